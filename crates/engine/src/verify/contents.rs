//! Looking inside tiles: do they decompress, and do they start as the type that the header names?
//!
//! This is a second opinion, so it shares nothing with the code that decides a source's type.

use std::collections::BTreeMap;

use bytes::Bytes;
use smalti_archive::{Compression, Cover, Entry, Face, TileType};
use smalti_source::{Archive, MAX_TILE_BYTES, SourceError, compute};
use smalti_storage::Location;

/// A sample has between half this many tiles of each archive and this many.
const SAMPLE: usize = 128;
const BATCH_BYTES: u64 = 4 << 20;
/// What a tile costs beside its bytes, which bounds a batch of tiny ones.
const TILE_BYTES: u64 = 64;

/// What is wrong with a tile.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Flaw {
    Undecodable,
    /// It is recognisably something else.
    Is(&'static str),
    Unlike,
}

/// Looks into the selected tiles of an archive. Returns the faults and the warnings.
pub(super) async fn inspect_selected(
    archive: &Archive,
    name: &Location,
    is_deep: bool,
) -> Result<[Vec<String>; 2], SourceError> {
    let mut inspector = Inspector::new(archive, is_deep);
    for (face, ..) in archive.header().faces() {
        let mut walk = archive.walk(Cover::everything(face));
        while let Some(runs) = walk.next().await? {
            for run in runs {
                inspector.note(face, run);
            }
            inspector.catch_up().await?;
        }
    }
    inspector.finish(name).await
}

/// Takes an archive's runs in order, and looks into all of them or a sample.
pub(super) struct Inspector<'a> {
    archive: &'a Archive,
    is_deep: bool,
    waiting: Vec<(Face, Entry)>,
    waiting_bytes: u64,
    /// One run is sampled in two to the power of this.
    thinnings: u32,
    runs: u64,
    inspected: u64,
    /// How many tiles have each flaw, and the first.
    flawed: BTreeMap<Flaw, (u64, String)>,
}

impl<'a> Inspector<'a> {
    pub(super) fn new(archive: &'a Archive, is_deep: bool) -> Self {
        let (waiting, flawed) = Default::default();
        Self {
            archive,
            is_deep,
            waiting,
            waiting_bytes: 0,
            thinnings: 0,
            runs: 0,
            inspected: 0,
            flawed,
        }
    }

    /// Notes a run whose blob has not come before.
    pub(super) fn note(&mut self, face: Face, run: Entry) {
        if self.runs.trailing_zeros() >= self.thinnings {
            self.waiting.push((face, run));
            self.waiting_bytes += u64::from(run.length) + TILE_BYTES;
        }
        self.runs += 1;
        if !self.is_deep && self.waiting.len() > SAMPLE {
            self.waiting = self.waiting.iter().copied().step_by(2).collect();
            self.thinnings += 1;
        }
    }

    /// Looks into what has gathered, if that is much and no sample has to be kept even.
    pub(super) async fn catch_up(&mut self) -> Result<(), SourceError> {
        if self.is_deep && self.waiting_bytes >= BATCH_BYTES {
            self.inspect().await
        } else {
            Ok(())
        }
    }

    /// The faults, and the warnings.
    pub(super) async fn finish(mut self, name: &Location) -> Result<[Vec<String>; 2], SourceError> {
        self.inspect().await?;
        let (header, mut lines) = (self.archive.header(), [Vec::new(), Vec::new()]);
        let (tile_type, compression) = (header.tile_type, header.tile_compression);
        for (flaw, (count, first)) in self.flawed {
            let what = match flaw {
                Flaw::Undecodable => format!("do not decompress as {compression}"),
                Flaw::Is(found) => format!(
                    "are {found}, although the header says {tile_type} with the compression {compression}"
                ),
                Flaw::Unlike => format!("do not start as {tile_type} tiles do"),
            };
            // Vector tiles have no signature, only a usual first byte.
            let is_only_odd = flaw == Flaw::Unlike && tile_type == TileType::MVT && !self.is_deep;
            lines[usize::from(is_only_odd)].push(format!(
                "{name}: {count} of the {} tiles that were looked into {what}, such as {first}",
                self.inspected
            ));
        }
        Ok(lines)
    }

    async fn inspect(&mut self) -> Result<(), SourceError> {
        let (waiting, header, mut bytes) =
            (std::mem::take(&mut self.waiting), *self.archive.header(), 0);
        self.waiting_bytes = 0;
        let ends_batch = |(_, run): &(Face, Entry)| {
            bytes = if bytes >= BATCH_BYTES { 0 } else { bytes } + u64::from(run.length);
            bytes >= BATCH_BYTES
        };
        let batches: Vec<_> = waiting.split_inclusive(ends_batch).collect();
        for batch in batches {
            let ranges: Vec<_> = batch.iter().map(|(_, run)| run.blob().range()).collect();
            let mut bytes = self.archive.gather(ranges.into_iter()).await?;
            let tiles: Vec<Bytes> =
                batch.iter().map(|(_, run)| bytes.split_to(run.length as usize)).collect();
            let flaws = compute(move || {
                tiles
                    .iter()
                    .map(|tile| flaw_of(tile, header.tile_type, header.tile_compression))
                    .collect::<Vec<_>>()
            });
            for (flaw, (face, run)) in flaws.await.into_iter().zip(batch) {
                self.inspected += 1;
                if let Some(flaw) = flaw {
                    self.flawed.entry(flaw).or_insert_with(|| (0, face.label(run.id.coord()))).0 +=
                        1;
                }
            }
        }
        Ok(())
    }
}

fn flaw_of(tile: &[u8], tile_type: TileType, compression: Compression) -> Option<Flaw> {
    let Ok(plain) = compression.decompress(tile, MAX_TILE_BYTES) else {
        return Some(Flaw::Undecodable);
    };
    let has_at = |offset: usize, signature: &[u8]| {
        plain.get(offset..).is_some_and(|rest| rest.starts_with(signature))
    };
    let is_picture = has_at(0, b"\x89PNG")
        || has_at(0, b"\xff\xd8\xff") && tile_type != TileType::MLT
        || has_at(0, b"RIFF") && has_at(8, b"WEBP")
        || has_at(4, b"ftypavi");
    let is_page = plain.iter().take(16).all(u8::is_ascii)
        && ["<!doctype", "<html", "<?xml", "{\""].iter().any(|start| {
            plain
                .trim_ascii_start()
                .get(..start.len())
                .is_some_and(|found| found.eq_ignore_ascii_case(start.as_bytes()))
        });
    match tile_type {
        // Browsers go by a picture's bytes, so any type will do.
        _ if tile_type.format().is_none() || tile_type.is_raster() && is_picture => None,
        _ if has_at(0, b"\x1f\x8b\x08") || has_at(0, b"\x28\xb5\x2f\xfd") => {
            Some(Flaw::Is("compressed once more"))
        }
        _ if is_picture => Some(Flaw::Is("pictures")),
        _ if is_page => Some(Flaw::Is("text, such as error pages")),
        TileType::MLT => None,
        TileType::MVT if plain.first().is_none_or(|&first| first == 0x1a) => None,
        _ => Some(Flaw::Unlike),
    }
}
