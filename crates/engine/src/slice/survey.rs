//! Stage one: reducing directories to the weights of squares of the grid.
//!
//! Squares are as large as they can be while they stay light beside the size limit, so a city is
//! seen in detail and an ocean is a few cells. A summary's size follows the number of slices, not
//! the number of tiles.

use std::cmp::Reverse;
use std::ops::Range;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use smalti_archive::{
    Blob, Cover, DirectoryOptions, Entry, Face, Placement, Quad, TileId, TileRect, encode_directory,
};
use smalti_source::{Source, compute};
use smalti_storage::Location;

use super::request::SliceOptions;
use crate::Error;
use crate::error::EngineError;

/// More cells than this mean far more slices than a manifest may have.
const MAX_CELLS: usize = 1 << 22;
const MAX_SHARED_PER_CELL: usize = 256;
/// Entries that are encoded to learn what one costs in a directory.
const SAMPLE_ENTRIES: usize = 1024;

/// What some of a source's tiles weigh, and where. Summaries of different tiles merge.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary {
    pub(crate) cells: Vec<Cell>,
    /// The length of the largest tile, and which it is.
    pub(crate) largest: Option<(u32, Reverse<(Face, TileId)>)>,
    pub(crate) empty_tiles: u64,
}

impl Summary {
    /// Takes in the summary of later tiles, and gives up before it outgrows any acceptable plan.
    pub(super) fn absorb(&mut self, later: Self, origin: &Location) -> Result<(), Error> {
        self.cells.extend(later.cells);
        self.largest = self.largest.max(later.largest);
        self.empty_tiles += later.empty_tiles;
        if self.cells.len() > MAX_CELLS {
            return Err(EngineError::TooManySlices(origin.clone()).into());
        }
        Ok(())
    }
}

/// A square of tiles, and what it adds to a slice.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Cell {
    pub(crate) face: Face,
    pub(crate) rect: TileRect,
    /// The bytes of its entries, and of the blobs that are not listed below.
    pub(crate) own: u64,
    /// Blobs that other cells may use too. A slice pays for each once.
    pub(crate) shared: Vec<Blob>,
}

/// How closely to look.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scale {
    /// The most that a cell weighs, unless it is one run.
    grain: u64,
    /// The most shared bytes in a cell, so that any one cell fits in a slice.
    max_shared: u64,
    directories: DirectoryOptions,
}

impl Scale {
    pub(crate) fn new(size_limit: u64, source_size: u64, directories: DirectoryOptions) -> Self {
        // With thousands of slices, a little accuracy is given up to keep the summary small.
        let grain = (source_size >> 16).clamp(size_limit / 128, size_limit / 16);
        Self { grain, max_shared: size_limit / 8 * 7, directories }
    }
}

/// Weighs the tiles in a cover, from the source's directories. Errors name `origin`.
pub(super) async fn survey(
    source: &Source,
    cover: &Cover,
    options: &SliceOptions,
    origin: &Location,
) -> Result<Summary, Error> {
    let scale = Scale::new(options.size_limit.bytes(), source.size(), options.directories);
    let (face, mut summary) = (cover.face(), Summary::default());
    let mut entries = source.entries(cover);
    let _reading = tracing::info_span!("read");
    while let Some(batch) = entries.next().await? {
        summary.absorb(compute(move || summarize(face, &batch, scale)).await?, origin)?;
    }
    summary.empty_tiles = entries.empty_tiles();
    Ok(summary)
}

pub(crate) fn summarize(face: Face, entries: &[Entry], scale: Scale) -> Result<Summary, Error> {
    let mut weighing = Weighing::new(face, entries, scale)?;
    Quad::worlds_of(entries).for_each(|world| weighing.visit(world, world.find(entries)));
    let largest = entries.iter().map(|entry| (entry.length, Reverse((face, entry.id)))).max();
    Ok(Summary { cells: weighing.cells, largest, empty_tiles: 0 })
}

struct Weighing<'a> {
    face: Face,
    entries: &'a [Entry],
    scale: Scale,
    /// Directory bytes for 1,024 entries.
    directory_rate: u64,
    /// For each entry, how many tiles use its blob.
    uses: Vec<u32>,
    /// Running totals of the entries' bytes, with each blob spread over its uses.
    totals: Vec<u64>,
    cells: Vec<Cell>,
}

impl<'a> Weighing<'a> {
    fn new(face: Face, entries: &'a [Entry], scale: Scale) -> Result<Self, Error> {
        let uses = count_uses(entries);
        let mut totals = vec![0; entries.len() + 1];
        for (at, entry) in entries.iter().enumerate() {
            totals[at + 1] = totals[at]
                + u64::from(if uses[at] == 1 { entry.length } else { entry.length / uses[at] });
        }
        let directory_rate = directory_rate(entries, scale.directories)?;
        Ok(Self { face, entries, scale, directory_rate, uses, totals, cells: Vec::new() })
    }

    fn directory_bytes(&self, inside: &Range<usize>) -> u64 {
        (inside.len() as u64 * self.directory_rate).div_ceil(1024)
    }

    fn visit(&mut self, quad: Quad, inside: Range<usize>) {
        match &self.entries[inside.clone()] {
            [] => return,
            [run] if quad.is_within(run) => return self.cells.push(self.cell(quad, inside)),
            _ => {}
        }
        let children = quad.children().map(|child| {
            let found = child.find(&self.entries[inside.clone()]);
            (child, inside.start + found.start..inside.start + found.end)
        });
        let is_tight = children.iter().filter(|(_, inside)| !inside.is_empty()).count() > 1;
        let weight =
            self.totals[inside.end] - self.totals[inside.start] + self.directory_bytes(&inside);
        if is_tight && weight <= self.scale.grain {
            let cell = self.cell(quad, inside);
            let shared: u64 = cell.shared.iter().map(|blob| u64::from(blob.length)).sum();
            if cell.own <= 2 * self.scale.grain && shared <= self.scale.max_shared {
                return self.cells.push(cell);
            }
        }
        for (child, inside) in children {
            self.visit(child, inside);
        }
    }

    fn cell(&self, quad: Quad, inside: Range<usize>) -> Cell {
        let mut own = self.directory_bytes(&inside);
        let mut shared = Vec::new();
        for (entry, &uses) in self.entries[inside.clone()].iter().zip(&self.uses[inside]) {
            if uses == 1 {
                own += u64::from(entry.length);
            } else if shared.last() != Some(&entry.blob()) {
                shared.push(entry.blob());
            }
        }
        shared.sort_unstable_by_key(|blob| (Reverse(blob.length), blob.offset));
        shared.dedup();

        // Counting the smallest as the cell's own errs by at most 1%, and keeps most lists empty.
        let negligible = own + own / 100;
        while let Some(smallest) = shared.last().map(|blob| u64::from(blob.length))
            && (own + smallest <= negligible || shared.len() > MAX_SHARED_PER_CELL)
        {
            own += smallest;
            shared.pop();
        }
        shared.shrink_to_fit();
        Cell { face: self.face, rect: quad.rect(), own, shared }
    }
}

fn count_uses(entries: &[Entry]) -> Vec<u32> {
    // A blob can only be a repeat where the offsets step backwards.
    let (mut repeats, mut frontier) = (HashMap::<Blob, u32>::default(), 0);
    for entry in entries {
        if entry.offset < frontier {
            repeats.insert(entry.blob(), 0);
        }
        frontier = frontier.max(entry.blob().range().end);
    }
    for entry in entries {
        if let Some(uses) = repeats.get_mut(&entry.blob()) {
            *uses = uses.saturating_add(entry.run);
        }
    }
    entries.iter().map(|entry| repeats.get(&entry.blob()).copied().unwrap_or(entry.run)).collect()
}

/// What 1,024 of these entries take once encoded, from a sample and with a tenth to spare.
fn directory_rate(entries: &[Entry], directories: DirectoryOptions) -> Result<u64, Error> {
    let count = entries.len().min(SAMPLE_ENTRIES).min(directories.leaf_size.max(8)).max(1);
    let sample =
        entries.get(entries.len().saturating_sub(count) / 2..).and_then(|rest| rest.get(..count));
    // With the offsets that a slice would give them, whatever order the source keeps.
    let mut placement = Placement::default();
    let placed = |entry: &Entry| Entry { offset: placement.place(entry.blob()), ..*entry };
    let sample: Vec<_> = sample.into_iter().flatten().map(placed).collect();
    let bytes = encode_directory(&sample, directories.compression)?.len();
    Ok((bytes * 1126 / count) as u64)
}
