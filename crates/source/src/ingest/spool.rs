//! Writing an archive in one pass: each distinct tile as it comes, and the directories after them.
//!
//! A tile that is stored as it is counts as a duplicate only if its bytes equal the stored ones; a
//! fast hash says which those might be. Any other tile is known by its BLAKE3 digest: one that is
//! converted or dropped, or whose fast hash a different tile has taken.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::path::PathBuf;

use foldhash::HashMap;
use rayon::prelude::*;
use smalti_archive::limits::{ROOT_WINDOW, S2_ROOT_WINDOW};
use smalti_archive::{Blob, Entry, Face, Section};
use smalti_storage::Cancellation;

use super::appender::Appender;
use super::batch::{Batch, Hint, Record};
use super::context::{IngestContext, scratch_error};
use super::diagnostics::{Diagnostics, Skip};
use super::format::{Conversion, TileFormat};
use super::index::Spooled;
use super::indexer::{Indexer, Order};
use super::seen::{Digest, SeenTiles, digest};
use crate::{SourceError, TilesetError};

/// What was done with some bytes when they were first seen.
#[derive(Clone, Copy)]
enum Verdict {
    Stored { offset: u64, length: u32 },
    Transparent,
    NotATile,
}

impl From<Blob> for Verdict {
    fn from(Blob { offset, length }: Blob) -> Self {
        Self::Stored { offset, length }
    }
}

/// The work on a batch's distinct tiles that cannot be stored as they are.
struct Prepared<'a> {
    digests: HashMap<&'a [u8], Digest>,
    conversions: HashMap<Digest, Result<Conversion<'a>, TilesetError>>,
}

pub(super) struct Spool {
    context: IngestContext,
    path: PathBuf,
    appender: Appender,
    format: TileFormat,
    by_hint: SeenTiles<Hint, Blob>,
    by_digest: SeenTiles<Digest, Verdict>,
    /// New tiles that need no work mostly adjoin in their batch, and are written from there as one.
    unwritten: Range<usize>,
    indexer: Indexer,
    data: Section,
    contents: u64,
    diagnostics: Diagnostics,
    /// A tile of another kind than the others. It is no fault if the format was a wrong guess.
    stranger: Option<TilesetError>,
}

impl Spool {
    /// Stores the tiles of all batches, none of which is empty.
    pub(super) fn fill(
        context: IngestContext,
        format: TileFormat,
        order: Order,
        batches: impl Iterator<Item = Batch>,
        cancellation: &Cancellation,
    ) -> Result<Self, SourceError> {
        let mut batches = batches.peekable();
        let is_s2 = batches.peek().is_some_and(|first| first.face != Face::MERCATOR);
        let (faces, window) = if is_s2 {
            (&Face::CUBE[..], S2_ROOT_WINDOW)
        } else {
            (&[Face::MERCATOR][..], ROOT_WINDOW)
        };
        let path = context.scratch.new_path();
        let mut file = File::create_new(&path).map_err(|error| scratch_error(&path, error))?;
        file.write_all(&vec![0; window]).map_err(|error| scratch_error(&path, error))?;
        let appender = Appender::start(file).map_err(|error| scratch_error(&path, error))?;

        let indexer = Indexer::new(context.clone(), faces, order);
        let data = Section { offset: window as u64, length: 0 };
        let mut spool = Self {
            context,
            path,
            appender,
            format,
            by_hint: SeenTiles::new(),
            by_digest: SeenTiles::new(),
            unwritten: 0..0,
            indexer,
            data,
            contents: 0,
            diagnostics: Diagnostics::default(),
            stranger: None,
        };
        for batch in batches {
            spool.add(&batch, cancellation)?;
            if !spool.appender.send() {
                break;
            }
        }
        Ok(spool)
    }

    /// Whether it was filled as `format` would have it, which it then takes on.
    pub(super) fn confirm(&mut self, format: TileFormat) -> bool {
        std::mem::replace(&mut self.format, format).stores_as(format)
    }

    /// Frees its space for another attempt.
    pub(super) fn discard(self) {
        let _ = std::fs::remove_file(self.path);
    }

    /// Gives every tile a place, and the appender the bytes that fill the new places.
    fn add(&mut self, batch: &Batch, cancellation: &Cancellation) -> Result<(), SourceError> {
        // In a loop of their own, these look-ups wait for memory together rather than in turn.
        let hinted: Vec<_> = batch.hints.iter().map(|&hint| self.by_hint.get(hint)).collect();
        let mut prepared = self.prepare(batch, cancellation);
        cancellation.check().map_err(|error| scratch_error(&self.path, error))?;

        for ((record, &hint), hinted) in batch.records.iter().zip(&batch.hints).zip(hinted) {
            let verdict = if self.format.is_ready(batch.bytes_of(record)) {
                self.add_ready(batch, record, hint, hinted)
                    .map_err(|error| scratch_error(&self.path, error))?
            } else {
                self.add_converted(batch, record, &mut prepared)?
            };
            match verdict {
                Verdict::Stored { offset, length } => {
                    let entry = Entry { id: record.id, offset, length, run: record.run };
                    self.indexer.push(batch.face, entry)?;
                }
                Verdict::NotATile => {
                    self.diagnostics.skip_many(
                        Skip::NotATile,
                        record.run.into(),
                        record.id.coord(),
                    );
                }
                Verdict::Transparent => {}
            }
        }
        self.push_unwritten(batch);
        Ok(())
    }

    /// Each distinct tile that needs work gets it once, and in parallel.
    fn prepare<'a>(&self, batch: &'a Batch, cancellation: &Cancellation) -> Prepared<'a> {
        let (format, seen) = (self.format, &self.by_digest);
        let tiles = batch.records.iter().rev().map(|record| (batch.bytes_of(record), record.id));
        let unready: HashMap<_, _> = tiles.filter(|(tile, _)| !format.is_ready(tile)).collect();
        let digests: HashMap<_, _> =
            unready.par_iter().map(|(&tile, _)| (tile, digest(tile))).collect();
        let conversions = digests
            .par_iter()
            .filter(|&(_, &digest)| !seen.contains(digest) && !cancellation.is_requested())
            .map(|(&tile, &digest)| (digest, format.convert(tile, || unready[tile].coord())))
            .collect();
        Prepared { digests, conversions }
    }

    /// Adds a tile that is stored as it is. `hinted` is what had its hint before this batch.
    #[inline]
    fn add_ready(
        &mut self,
        batch: &Batch,
        record: &Record,
        hint: Hint,
        hinted: Option<Blob>,
    ) -> io::Result<Verdict> {
        let tile = batch.bytes_of(record);
        let Some(candidate) = hinted.or_else(|| self.by_hint.get(hint)) else {
            let blob = self.store_ready(batch, record)?;
            self.by_hint.insert(hint, blob);
            return Ok(blob.into());
        };
        if candidate.offset >= self.appender.length() {
            self.push_unwritten(batch);
        }
        if candidate.length as usize == tile.len() && self.appender.holds(candidate.offset, tile)? {
            return Ok(candidate.into());
        }
        let digest = digest(tile);
        if let Some(verdict) = self.by_digest.get(digest) {
            return Ok(verdict);
        }
        let verdict = self.store_ready(batch, record)?.into();
        self.by_digest.insert(digest, verdict);
        Ok(verdict)
    }

    #[inline]
    fn store_ready(&mut self, batch: &Batch, record: &Record) -> io::Result<Blob> {
        if self.unwritten.end != record.bytes.start {
            self.push_unwritten(batch);
            self.unwritten.start = record.bytes.start;
        }
        self.unwritten.end = record.bytes.end;
        self.place(record.bytes.len())
    }

    fn add_converted(
        &mut self,
        batch: &Batch,
        record: &Record,
        prepared: &mut Prepared,
    ) -> Result<Verdict, SourceError> {
        let tile = batch.bytes_of(record);
        let digest = prepared.digests[tile];
        if let Some(verdict) = self.by_digest.get(digest) {
            return Ok(verdict);
        }
        // It has no conversion if it was known when the batch began, and has since been forgotten.
        let conversion = (prepared.conversions.remove(&digest))
            .unwrap_or_else(|| self.format.convert(tile, || record.id.coord()));
        let verdict = match conversion.map_err(|problem| problem.at(&self.context.origin))? {
            Conversion::Stored(bytes) => {
                let blob =
                    self.place(bytes.len()).map_err(|error| scratch_error(&self.path, error))?;
                self.push_unwritten(batch);
                self.appender.push(bytes.into_owned().into());
                blob.into()
            }
            Conversion::Transparent => Verdict::Transparent,
            Conversion::NotATile => Verdict::NotATile,
            Conversion::OtherKind(found) => {
                let (tile, expected) = (record.id.coord(), self.format.tile_type);
                self.stranger.get_or_insert(TilesetError::MixedTypes { tile, found, expected });
                Verdict::NotATile
            }
        };
        self.by_digest.insert(digest, verdict);
        Ok(verdict)
    }

    fn push_unwritten(&mut self, batch: &Batch) {
        self.appender.push(batch.bytes.slice(std::mem::take(&mut self.unwritten)));
    }

    /// Gives a tile the next place in the file. Its bytes must be the next that are written.
    #[inline]
    fn place(&mut self, length: usize) -> io::Result<Blob> {
        let length = u32::try_from(length).map_err(io::Error::other)?;
        let blob = Blob { offset: self.data.length, length };
        self.data.length += u64::from(length);
        self.contents += 1;
        Ok(blob)
    }

    /// Waits for the last tiles, and encodes what is left of the directories.
    pub(super) fn index(self, cancellation: &Cancellation) -> Result<Spooled, SourceError> {
        let Self { context, path, appender, format, indexer, data, contents, diagnostics, .. } =
            self;
        drop((self.by_hint, self.by_digest));
        self.stranger.map_or(Ok(()), |problem| Err(problem.at(&context.origin)))?;
        let file = appender.finish().map_err(|error| scratch_error(&path, error))?;
        let mut index = indexer.finish(cancellation)?;
        index.counts.contents = contents;
        let Some(outline) = index.outline() else {
            let problem = if format.exclude_transparent {
                TilesetError::AllTransparent
            } else {
                diagnostics.why_no_tiles()
            };
            return Err(problem.at(&context.origin));
        };
        Ok(Spooled { format, outline, path, file, data, index, diagnostics })
    }
}
