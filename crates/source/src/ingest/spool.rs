//! Writing an archive in one pass: each distinct tile as it comes, and the directories after them.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use foldhash::HashMap;
use rayon::prelude::*;
use smalti_archive::limits::ROOT_WINDOW;
use smalti_archive::{
    Blob, Counts, DirectoryOptions, Entry, Extent, FormatError, Header, Section, TileId, Tree,
    TreeWriter,
};
use smalti_storage::Fault;
use tokio::sync::mpsc;
use xxhash_rust::xxh3::xxh3_128;

use super::form::{Fate, Form};
use super::sorter::{ENTRIES_IN_MEMORY, Sorter};
use super::{Batch, Record, Remarks, Workshop};
use crate::{Problem, SourceError, Tileset};

/// Distinct tiles in each of two generations of [`Known`]: just what a table of 2^20 slots holds.
const GENERATION: usize = 7 << 17;
const WRITE_BUFFER: usize = 1 << 20;
const ENTRIES_PER_EXTENT: usize = 1 << 15;

/// What was done with some bytes when they were first seen.
#[derive(Clone, Copy)]
enum Verdict {
    Stored { offset: u64, length: u32 },
    Transparent,
    NotATile,
}

/// The tiles seen lately, by hash. One that recurs moves to the young generation, and so stays.
#[derive(Default)]
struct Known {
    young: HashMap<[u64; 2], Verdict>,
    old: HashMap<[u64; 2], Verdict>,
}

impl Known {
    #[inline]
    fn get(&mut self, hash: [u64; 2]) -> Option<Verdict> {
        self.young
            .get(&hash)
            .copied()
            .or_else(|| self.old.get(&hash).copied().inspect(|&verdict| self.insert(hash, verdict)))
    }

    #[inline]
    fn insert(&mut self, hash: [u64; 2], verdict: Verdict) {
        if self.young.len() >= GENERATION {
            std::mem::swap(&mut self.young, &mut self.old);
            self.young.clear();
            self.young.reserve(GENERATION);
        }
        self.young.insert(hash, verdict);
    }
}

pub(super) struct Spool {
    workshop: Workshop,
    path: PathBuf,
    file: BufWriter<File>,
    form: Form,
    known: Known,
    sorter: Sorter,
    data: Section,
    contents: u64,
    remarks: Remarks,
}

impl Spool {
    /// Takes batches until their sender is dropped. `None` if they held no record.
    pub(super) fn fill(
        workshop: Workshop,
        form: impl FnOnce(&Batch) -> Form,
        mut batches: mpsc::Receiver<Batch>,
    ) -> Result<Option<Self>, SourceError> {
        let mut batches = std::iter::from_fn(|| batches.blocking_recv())
            .filter(|batch| !batch.records.is_empty())
            .peekable();
        let Some(form) = batches.peek().map(form) else { return Ok(None) };
        let path = workshop.scratch.new_path();
        let mut file = BufWriter::with_capacity(
            WRITE_BUFFER,
            File::create_new(&path).map_err(|error| failed(&path, error))?,
        );
        file.write_all(&vec![0; ROOT_WINDOW]).map_err(|error| failed(&path, error))?;

        let (sorter, data) =
            (Sorter::new(ENTRIES_IN_MEMORY), Section { offset: ROOT_WINDOW as u64, length: 0 });
        let mut spool = Self {
            workshop,
            path,
            file,
            form,
            known: Known::default(),
            sorter,
            data,
            contents: 0,
            remarks: Remarks::default(),
        };
        batches.try_for_each(|batch| spool.add(&batch))?;
        Ok(Some(spool))
    }

    fn add(&mut self, batch: &Batch) -> Result<(), SourceError> {
        let (form, tile) = (self.form, |record: &Record| &batch.bytes[record.bytes.clone()]);
        let hashes: Vec<_> = batch.records.iter().map(|record| hash(tile(record))).collect();

        // Each distinct tile that needs work gets it once, and in parallel.
        let unready =
            batch.records.iter().zip(&hashes).filter(|(record, _)| !form.is_ready(tile(record)));
        let new: HashMap<_, _> = unready
            .rev()
            .filter(|(_, hash)| self.known.get(**hash).is_none())
            .map(|(record, hash)| (*hash, record))
            .collect();
        let convert = |(hash, record): ([u64; 2], &Record)| {
            (hash, form.convert(tile(record), || record.id.coord()))
        };
        let mut converted: HashMap<_, _> = new.into_par_iter().map(convert).collect();

        for (record, hash) in batch.records.iter().zip(hashes) {
            let verdict = match self.known.get(hash) {
                Some(verdict) => verdict,
                None if form.is_ready(tile(record)) => {
                    self.store(hash, Fate::Stored(tile(record).into()))?
                }
                None => {
                    let fate = converted.remove(&hash).unwrap_or_else(|| convert((hash, record)).1);
                    self.store(hash, fate.map_err(|problem| problem.at(&self.workshop.origin))?)?
                }
            };
            match verdict {
                Verdict::Stored { offset, length } => {
                    let entry = Entry { id: record.id, offset, length, run: record.run };
                    self.sorter
                        .push(entry, &self.workshop.scratch)
                        .map_err(|error| failed(&self.path, error))?;
                }
                Verdict::NotATile => (0..record.run).for_each(|_| {
                    self.remarks.skip("records that hold no tile", record.id.coord())
                }),
                Verdict::Transparent => {}
            }
        }
        Ok(())
    }

    #[inline]
    fn store(&mut self, hash: [u64; 2], fate: Fate) -> Result<Verdict, SourceError> {
        let verdict = match fate {
            Fate::Stored(bytes) => {
                let length = u32::try_from(bytes.len())
                    .map_err(|error| failed(&self.path, io::Error::other(error)))?;
                self.file.write_all(&bytes).map_err(|error| failed(&self.path, error))?;
                self.data.length += u64::from(length);
                self.contents += 1;
                Verdict::Stored { offset: self.data.length - u64::from(length), length }
            }
            Fate::Transparent => Verdict::Transparent,
            Fate::NotATile => Verdict::NotATile,
        };
        self.known.insert(hash, verdict);
        Ok(verdict)
    }

    /// Orders the entries and encodes the directories.
    pub(super) fn index(self, options: DirectoryOptions) -> Result<Spooled, SourceError> {
        let Self { workshop, path, file, form, known, sorter, data, contents, remarks } = self;
        drop(known);
        let mut index = Index::new(options);
        for entry in sorter.into_sorted().map_err(|error| failed(&path, error))? {
            index
                .push(entry.map_err(|error| failed(&path, error))?)
                .map_err(|problem| problem.at(&workshop.origin))?;
        }
        index.extent.include(&index.recent);
        let counts = Counts { tiles: index.tiles, entries: index.tree.entries(), contents };
        if counts.tiles == 0 {
            let problem = if form.exclude_transparent {
                Problem::AllTransparent
            } else {
                remarks.why_no_tiles()
            };
            return Err(problem.at(&workshop.origin));
        }
        let tree = index
            .tree
            .finish()
            .and_then(|tree| tree.ok_or(FormatError::TooLarge(options.root_size)));
        let tree = tree.map_err(|cause| unencodable(cause).at(&workshop.origin))?;
        Ok(Spooled {
            path,
            file,
            form,
            data,
            counts,
            extent: index.extent,
            clustered: index.clustered,
            tree,
            options,
            remarks,
        })
    }
}

/// Takes entries in order of their first tile.
struct Index {
    tree: TreeWriter,
    extent: Extent,
    /// Not yet in the extent, which is quicker with many at once.
    recent: Vec<Entry>,
    last: Option<(TileId, Blob)>,
    tiles: u64,
    data_end: u64,
    clustered: bool,
}

impl Index {
    fn new(options: DirectoryOptions) -> Self {
        Self {
            tree: TreeWriter::new(options),
            extent: Extent::default(),
            recent: Vec::new(),
            last: None,
            tiles: 0,
            data_end: 0,
            clustered: true,
        }
    }

    #[inline]
    fn push(&mut self, mut entry: Entry) -> Result<(), Problem> {
        if let Some((end, blob)) = self.last.filter(|&(end, _)| entry.id < end) {
            // The same tile twice is harmless. Two different ones leave no way to choose.
            if blob != entry.blob() {
                return Err(Problem::Ambiguous(entry.id.coord()));
            }
            if entry.end() <= end {
                return Ok(());
            }
            entry = entry.clip(&(end..TileId::END));
        }
        self.last = Some((entry.end(), entry.blob()));
        self.tiles += u64::from(entry.run);
        self.clustered &= entry.offset <= self.data_end;
        self.data_end = self.data_end.max(entry.blob().range().end);
        if self.recent.len() == ENTRIES_PER_EXTENT {
            self.extent.include(&self.recent);
            self.recent.clear();
        }
        self.recent.push(entry);
        self.tree.push(entry).map_err(unencodable)
    }
}

/// An archive that lacks only its header and metadata.
pub(super) struct Spooled {
    pub(super) form: Form,
    pub(super) extent: Extent,
    path: PathBuf,
    file: BufWriter<File>,
    data: Section,
    counts: Counts,
    clustered: bool,
    tree: Tree,
    options: DirectoryOptions,
    remarks: Remarks,
}

impl Spooled {
    pub(super) fn seal(mut self, tileset: &Tileset) -> Result<(PathBuf, Remarks), SourceError> {
        self.write_rest(tileset).map_err(|error| failed(&self.path, error))?;
        Ok((self.path, self.remarks))
    }

    fn write_rest(&mut self, tileset: &Tileset) -> io::Result<()> {
        let metadata = self
            .options
            .compression
            .compress(tileset.metadata.to_json().as_bytes())
            .map_err(io::Error::other)?;
        let zooms = self.extent.zooms().unwrap_or(0..=0);
        let after_data = self.data.followed_by(metadata.len() as u64);
        let header = Header {
            root: Section { offset: Header::SIZE as u64, length: self.tree.root.len() as u64 },
            metadata: after_data,
            leaves: after_data.followed_by(self.tree.leaves.len() as u64),
            data: self.data,
            counts: self.counts,
            clustered: self.clustered,
            directory_compression: self.options.compression,
            tile_compression: self.form.compression,
            tile_type: self.form.tile_type,
            min_zoom: *zooms.start(),
            max_zoom: *zooms.end(),
            bounds: tileset.bounds.unwrap_or_default(),
            center: tileset.center,
        };
        self.file.write_all(&metadata)?;
        self.file.write_all(&self.tree.leaves)?;
        self.file.flush()?;
        self.file
            .get_ref()
            .write_all_at(&[header.encode(), std::mem::take(&mut self.tree.root)].concat(), 0)
    }
}

/// As two words, because a `u128`'s alignment would make the table a third larger.
#[inline]
#[expect(clippy::cast_possible_truncation, reason = "two halves of one hash")]
fn hash(tile: &[u8]) -> [u64; 2] {
    let hash = xxh3_128(tile);
    [hash as u64, (hash >> 64) as u64]
}

fn failed(path: &std::path::Path, error: io::Error) -> SourceError {
    Fault::Io(error).at(&path.to_owned().into()).into()
}

fn unencodable(cause: FormatError) -> Problem {
    Problem::Format { part: "the tiles into directories of this shape".into(), cause }
}
