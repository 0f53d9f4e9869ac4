//! Merging the runs of stacked archives: what is on top, or all that lies at each address.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::ops::Range;

use futures::{StreamExt, TryStreamExt, stream};
use smalti_archive::{Blob, Cover, Entry, TileId};

use crate::{Archive, SourceError, Walk};

/// Runs in a batch: enough to be worth a thread's while, few enough to stay in its cache.
const BATCH_ENTRIES: usize = 1 << 15;
const CONCURRENT_STARTS: usize = 32;

struct Layer<'a> {
    /// What the offsets of its blobs start from, by its archive's place in the source.
    base: u64,
    walk: Walk<'a>,
    runs: VecDeque<Entry>,
}

impl Layer<'_> {
    /// Drops what lies before `from`, and returns the first tile that is left.
    async fn advance(&mut self, from: TileId) -> Result<Option<TileId>, SourceError> {
        loop {
            self.runs.drain(..self.runs.partition_point(|run| run.end() <= from));
            if let Some(first) = self.runs.front_mut() {
                *first = first.clip(&(from..TileId::END));
                return Ok(Some(first.id));
            }
            let Some(runs) = self.walk.next().await? else {
                self.runs = VecDeque::new();
                return Ok(None);
            };
            self.runs = runs.into();
        }
    }
}

/// Consecutive tiles, and the blob of every archive that has them, from the top.
pub(crate) struct Pile {
    pub(crate) ids: Range<TileId>,
    pub(crate) blobs: Vec<Blob>,
}

/// The place in its source of the archive that holds a blob.
pub(crate) fn archive_of(blob: Blob) -> usize {
    (blob.offset >> Blob::LAYER_SHIFT) as usize
}

/// The runs of a source within a cover, in order. Where archives overlap, the first one wins.
pub struct Entries<'a> {
    layers: Vec<Layer<'a>>,
    /// Each unfinished layer by its next tile. Absent until the first call.
    queue: Option<BinaryHeap<Reverse<(TileId, usize)>>>,
    /// Every tile before this has been given out.
    done: TileId,
}

impl<'a> Entries<'a> {
    /// Reads the archives at `places`, which are in order.
    pub(crate) fn new(
        archives: &'a [Archive],
        places: impl IntoIterator<Item = usize>,
        cover: &Cover,
    ) -> Self {
        let layer = |at: usize| Layer {
            base: (at as u64) << Blob::LAYER_SHIFT,
            walk: archives[at].walk(cover.clone()),
            runs: VecDeque::new(),
        };
        Self { layers: places.into_iter().map(layer).collect(), queue: None, done: TileId(0) }
    }

    /// How many tiles of no length have been passed over.
    pub fn empty_tiles(&self) -> u64 {
        self.layers.iter().map(|layer| layer.walk.empty_tiles()).sum()
    }

    /// The next batch, which is never empty. Batches fall the same way on every call.
    pub async fn next(&mut self) -> Result<Option<Vec<Entry>>, SourceError> {
        let mut queue = match self.queue.take() {
            Some(queue) => queue,
            None => self.start().await?,
        };
        let mut batch = Vec::new();
        while batch.len() < BATCH_ENTRIES
            && let Some(Reverse((first, index))) = queue.pop()
        {
            if first >= self.done {
                self.take_runs(index, &queue, &mut batch);
            }
            queue.extend(
                self.layers[index].advance(self.done).await?.map(|first| Reverse((first, index))),
            );
        }
        self.queue = Some(queue);
        Ok((!batch.is_empty()).then_some(batch))
    }

    /// The next tiles that the same archives have, in place of [`next`](Self::next).
    pub(crate) async fn next_pile(&mut self) -> Result<Option<Pile>, SourceError> {
        let mut queue = match self.queue.take() {
            Some(queue) => queue,
            None => self.start().await?,
        };
        let start = queue.peek().map_or(TileId::END, |Reverse((first, _))| *first);
        let mut pile = Pile { ids: start..TileId::END, blobs: Vec::new() };
        let mut piled = Vec::new();
        while let Some(&Reverse((first, index))) = queue.peek() {
            if first > start {
                pile.ids.end = pile.ids.end.min(first);
                break;
            }
            queue.pop();
            piled.push(index);
            let run = self.layers[index].runs[0];
            pile.ids.end = pile.ids.end.min(run.end());
            pile.blobs
                .push(Blob { offset: self.layers[index].base + run.offset, length: run.length });
        }
        for index in piled {
            let next = self.layers[index].advance(pile.ids.end).await?;
            queue.extend(next.map(|first| Reverse((first, index))));
        }
        self.queue = Some(queue);
        Ok((!pile.blobs.is_empty()).then_some(pile))
    }

    async fn start(&mut self) -> Result<BinaryHeap<Reverse<(TileId, usize)>>, SourceError> {
        let starts: Vec<_> = self.layers.iter_mut().map(|layer| layer.advance(TileId(0))).collect();
        let firsts: Vec<_> = stream::iter(starts).buffered(CONCURRENT_STARTS).try_collect().await?;
        Ok(firsts
            .into_iter()
            .enumerate()
            .filter_map(|(index, first)| Some(Reverse((first?, index))))
            .collect())
    }

    /// Takes runs from the layer that has the next tile, until another layer may have one.
    fn take_runs(
        &mut self,
        index: usize,
        others: &BinaryHeap<Reverse<(TileId, usize)>>,
        batch: &mut Vec<Entry>,
    ) {
        let contested = others.peek().map_or(TileId::END, |Reverse((first, _))| *first);
        let base = self.layers[index].base;
        let runs = self.layers[index].runs.make_contiguous();
        let clear = runs.partition_point(|run| run.end() <= contested).min(BATCH_ENTRIES);
        if clear > 0 {
            batch.extend(
                runs[..clear].iter().map(|run| Entry { offset: base + run.offset, ..*run }),
            );
        } else {
            let above = others
                .iter()
                .filter(|Reverse((_, other))| *other < index)
                .map(|Reverse((first, _))| *first);
            let run = runs[0].clip(&(TileId(0)..above.min().unwrap_or(TileId::END)));
            batch.push(Entry { offset: base + run.offset, ..run });
        }
        self.done = batch.last().map_or(self.done, Entry::end);
    }
}
