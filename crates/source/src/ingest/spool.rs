//! Writing an archive in one pass: each distinct tile as it comes, and the directories after them.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;

use bytes::Bytes;
use foldhash::HashMap;
use rayon::prelude::*;
use smalti_archive::limits::{ROOT_WINDOW, S2_ROOT_WINDOW};
use smalti_archive::{DirectoryOptions, Entry, Face, Section};
use tokio::sync::mpsc;

use super::appender::Appender;
use super::batch::{Batch, Hash, Record};
use super::context::{IngestContext, scratch_error};
use super::diagnostics::Diagnostics;
use super::format::{Conversion, TileFormat};
use super::index::{Index, Spooled};
use super::sorter::{ENTRIES_IN_MEMORY, Sorter};
use crate::{SourceError, TilesetError};

/// Distinct tiles in each of two generations of [`SeenTiles`]: just what a table of 2^20 slots holds.
const GENERATION: usize = 7 << 17;

/// What was done with some bytes when they were first seen.
#[derive(Clone, Copy)]
enum Verdict {
    Stored { offset: u64, length: u32 },
    Transparent,
    NotATile,
}

/// The tiles seen lately, by hash. One that recurs moves to the young generation, and so stays.
#[derive(Default)]
struct SeenTiles {
    young: HashMap<Hash, Verdict>,
    old: HashMap<Hash, Verdict>,
}

impl SeenTiles {
    #[inline]
    fn get(&mut self, hash: Hash) -> Option<Verdict> {
        self.young
            .get(&hash)
            .copied()
            .or_else(|| self.old.get(&hash).copied().inspect(|&verdict| self.insert(hash, verdict)))
    }

    #[inline]
    fn insert(&mut self, hash: Hash, verdict: Verdict) {
        if self.young.len() >= GENERATION {
            std::mem::swap(&mut self.young, &mut self.old);
            self.young.clear();
            self.young.reserve(GENERATION);
        }
        self.young.insert(hash, verdict);
    }
}

pub(super) struct Spool {
    context: IngestContext,
    path: PathBuf,
    appender: Appender,
    format: TileFormat,
    known: SeenTiles,
    sorters: BTreeMap<Face, Sorter>,
    data: Section,
    contents: u64,
    diagnostics: Diagnostics,
}

impl Spool {
    /// Takes batches until their sender is dropped. `None` if they held no record.
    pub(super) fn fill(
        context: IngestContext,
        format: impl FnOnce(&Batch) -> TileFormat,
        mut batches: mpsc::Receiver<Batch>,
    ) -> Result<Option<Self>, SourceError> {
        let mut batches = std::iter::from_fn(|| batches.blocking_recv())
            .filter(|batch| !batch.records.is_empty())
            .peekable();
        let Some(format) = batches.peek().map(format) else { return Ok(None) };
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

        let sorters = faces
            .iter()
            .map(|&face| (face, Sorter::new(ENTRIES_IN_MEMORY / faces.len())))
            .collect();
        let data = Section { offset: window as u64, length: 0 };
        let mut spool = Self {
            context,
            path,
            appender,
            format,
            known: SeenTiles::default(),
            sorters,
            data,
            contents: 0,
            diagnostics: Diagnostics::default(),
        };
        for batch in batches {
            let new_tiles = spool.add(&batch)?;
            if !spool.appender.append(new_tiles) {
                break;
            }
        }
        Ok(Some(spool))
    }

    /// Gives every tile a place, and returns the bytes that fill the new places.
    fn add(&mut self, batch: &Batch) -> Result<Vec<Bytes>, SourceError> {
        let (format, tile) = (self.format, |record: &Record| &batch.bytes[record.bytes.clone()]);
        let hashes = &batch.hashes;
        // In a loop of their own, these look-ups wait for memory together rather than in turn.
        let known: Vec<_> = hashes.iter().map(|&hash| self.known.get(hash)).collect();

        // Each distinct tile that needs work gets it once, and in parallel.
        let unknown =
            batch.records.iter().zip(hashes).zip(&known).filter(|(_, known)| known.is_none());
        let unready = unknown.filter(|((record, _), _)| !format.is_ready(tile(record)));
        let new: HashMap<_, _> = unready.rev().map(|((record, hash), _)| (*hash, record)).collect();
        let convert = |(hash, record): (Hash, &Record)| {
            (hash, format.convert(tile(record), || record.id.coord()))
        };
        let mut converted: HashMap<_, _> = new.into_par_iter().map(convert).collect();

        // New tiles that need no work mostly adjoin in the batch, and are written from there as one.
        let (mut pieces, mut unwritten) = (Vec::new(), 0..0);
        for ((record, &hash), known) in batch.records.iter().zip(hashes).zip(known) {
            let verdict = match known.or_else(|| self.known.get(hash)) {
                Some(verdict) => verdict,
                None if format.is_ready(tile(record)) => {
                    if unwritten.end != record.bytes.start {
                        pieces.push(batch.bytes.slice(unwritten));
                        unwritten = record.bytes.start..record.bytes.start;
                    }
                    unwritten.end = record.bytes.end;
                    self.place(hash, record.bytes.len())?
                }
                None => {
                    pieces.push(batch.bytes.slice(std::mem::take(&mut unwritten)));
                    let conversion =
                        converted.remove(&hash).unwrap_or_else(|| convert((hash, record)).1);
                    let conversion =
                        conversion.map_err(|problem| problem.at(&self.context.origin))?;
                    self.store(hash, conversion, &mut pieces)?
                }
            };
            match verdict {
                Verdict::Stored { offset, length } => {
                    let entry = Entry { id: record.id, offset, length, run: record.run };
                    self.sorters
                        .entry(batch.face)
                        .or_insert_with(|| Sorter::new(ENTRIES_IN_MEMORY))
                        .push(entry, &self.context.scratch)
                        .map_err(|error| scratch_error(&self.path, error))?;
                }
                Verdict::NotATile => (0..record.run).for_each(|_| {
                    self.diagnostics.skip("records that hold no tile", record.id.coord())
                }),
                Verdict::Transparent => {}
            }
        }
        pieces.push(batch.bytes.slice(unwritten));
        Ok(pieces)
    }

    fn store(
        &mut self,
        hash: Hash,
        conversion: Conversion,
        pieces: &mut Vec<Bytes>,
    ) -> Result<Verdict, SourceError> {
        let verdict = match conversion {
            Conversion::Stored(bytes) => {
                let verdict = self.place(hash, bytes.len());
                pieces.push(bytes.into_owned().into());
                return verdict;
            }
            Conversion::Transparent => Verdict::Transparent,
            Conversion::NotATile => Verdict::NotATile,
        };
        self.known.insert(hash, verdict);
        Ok(verdict)
    }

    /// Gives a tile the next place in the file. Its bytes must be the next that are written.
    #[inline]
    fn place(&mut self, hash: Hash, length: usize) -> Result<Verdict, SourceError> {
        let length = u32::try_from(length)
            .map_err(|error| scratch_error(&self.path, io::Error::other(error)))?;
        let verdict = Verdict::Stored { offset: self.data.length, length };
        self.data.length += u64::from(length);
        self.contents += 1;
        self.known.insert(hash, verdict);
        Ok(verdict)
    }

    /// Orders the entries and encodes the directories.
    pub(super) fn index(self, options: DirectoryOptions) -> Result<Spooled, SourceError> {
        let Self { context, path, appender, format, known, sorters, data, contents, diagnostics } =
            self;
        drop(known);
        let file = appender.finish().map_err(|error| scratch_error(&path, error))?;
        let mut index = Index::new(options, contents);
        for (face, sorter) in sorters {
            for entry in sorter.into_sorted().map_err(|error| scratch_error(&path, error))? {
                index
                    .push(entry.map_err(|error| scratch_error(&path, error))?)
                    .map_err(|problem| problem.at(&context.origin))?;
            }
            index.end_face(face).map_err(|problem| problem.at(&context.origin))?;
        }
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
