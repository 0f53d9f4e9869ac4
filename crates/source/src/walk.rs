//! Walking an archive's tree of directories, as far as a cover needs.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;

use bytes::Bytes;
use smalti_archive::{Cover, Entry, Extent, Face, TileId};

use crate::archive::Pyramid;
use crate::{Archive, Leaf, SourceError, TilesetError};

/// Compressed leaves that are fetched together.
const READ_AHEAD_BYTES: u64 = 512 << 10;

enum Step {
    Root,
    Tiles(Vec<Entry>),
    /// With its bytes, if they came with those of an earlier one.
    Leaf(Leaf, Option<Bytes>),
}

/// The runs of an archive within a cover. Each has a length, and bytes within the file.
pub struct Walk<'a> {
    archive: &'a Archive,
    cover: Cover,
    steps: VecDeque<Step>,
    empty_tiles: u64,
    stored_entries: u64,
}

impl Archive {
    /// The runs of tiles in a cover, in order.
    pub fn walk(&self, cover: Cover) -> Walk<'_> {
        Walk::new(self, cover.filtered(&self.filters))
    }

    /// Where its tiles lie on a face. Reads all the leaves there that its filters let through.
    pub(crate) async fn extent(&self, face: Face) -> Result<Extent, SourceError> {
        let (mut walk, mut extent) = (self.walk(Cover::everything(face)), Extent::default());
        while let Some(runs) = walk.next().await? {
            extent.include(&runs);
        }
        Ok(extent)
    }

    /// The zooms of its first and last entries, which a header may misstate. Reads one leaf a level.
    pub async fn zooms(&self) -> Result<Option<RangeInclusive<u8>>, SourceError> {
        let mut ends = Vec::new();
        for Pyramid { face, entries, .. } in &self.pyramids {
            let Some((first, last)) = entries.first().zip(entries.last()) else { continue };
            ends.push(first.id);
            let mut walk =
                Walk::new(self, Cover::everything(*face).within(&(last.id..TileId::END)));
            while let Some(runs) = walk.next().await? {
                ends.extend(runs.last().map(Entry::last_id));
            }
        }
        Ok(ends.iter().min().zip(ends.iter().max()).map(|(first, last)| first.zoom()..=last.zoom()))
    }
}

impl<'a> Walk<'a> {
    /// A walk that passes the archive's filters by.
    pub(crate) fn new(archive: &'a Archive, cover: Cover) -> Self {
        Self {
            archive,
            cover,
            steps: VecDeque::from([Step::Root]),
            empty_tiles: 0,
            stored_entries: 0,
        }
    }

    /// How many tiles of no length have been passed over.
    pub fn empty_tiles(&self) -> u64 {
        self.empty_tiles
    }

    /// How many runs the directories read so far hold, covered or not.
    pub fn stored_entries(&self) -> u64 {
        self.stored_entries
    }

    /// The next runs, at most one directory's worth and never none.
    pub async fn next(&mut self) -> Result<Option<Vec<Entry>>, SourceError> {
        let archive = self.archive;
        while let Some(step) = self.steps.pop_front() {
            let entered = match step {
                Step::Tiles(entries) => return Ok(Some(entries)),
                Step::Root => archive.pyramid(self.cover.face()).map_or(Ok(()), |pyramid| {
                    self.enter(&pyramid.entries, TileId::END, &Arc::from([pyramid.root.offset]))
                }),
                Step::Leaf(leaf, fetched) => {
                    let packed = match fetched {
                        Some(packed) => packed,
                        None => self.fetch(&leaf).await?,
                    };
                    let entries = archive.decode_leaf(&leaf, packed).await?;
                    self.enter(&entries, leaf.ids.end, &leaf.path())
                }
            };
            entered.map_err(|problem| problem.at(archive.location()))?;
        }
        Ok(None)
    }

    /// Fetches a leaf, and with it those that come next.
    async fn fetch(&mut self, first: &Leaf) -> Result<Bytes, SourceError> {
        let mut budget = READ_AHEAD_BYTES;
        let waiting = self.steps.iter_mut().filter_map(|step| {
            if let Step::Leaf(leaf, fetched) = step { Some((&*leaf, fetched)) } else { None }
        });
        let ahead: Vec<_> = waiting
            .take_while(|(leaf, fetched)| {
                budget = budget.saturating_sub(leaf.place.end - leaf.place.start);
                budget > 0 && fetched.is_none()
            })
            .collect();
        let places: Vec<_> =
            ahead.iter().map(|(leaf, _)| leaf.place.clone()).chain([first.place.clone()]).collect();
        let mut leaves = self.archive.fetch_leaves(&places).await?.into_iter();
        for ((_, fetched), leaf) in ahead.into_iter().zip(&mut leaves) {
            *fetched = Some(leaf);
        }
        Ok(leaves.next().unwrap_or_default())
    }

    /// Queues what the cover wants of a directory, ahead of all else.
    fn enter(
        &mut self,
        directory: &[Entry],
        end: TileId,
        path: &Arc<[u64]>,
    ) -> Result<(), TilesetError> {
        let (mut steps, mut rest) = (Vec::new(), directory);
        let mut wanted = self.cover.first_from(TileId(0));
        while let Some(first) = rest.first() {
            let runs = rest.iter().take_while(|entry| !entry.is_pointer()).count();
            if runs > 0 {
                steps.extend(self.tiles(&rest[..runs])?);
                rest = &rest[runs..];
                continue;
            }
            rest = &rest[1..];
            let ids = first.id..rest.first().map_or(end, |next| next.id);
            if wanted.is_some_and(|id| id < ids.start) {
                wanted = self.cover.first_from(ids.start);
            }
            if wanted.is_some_and(|id| id < ids.end) {
                let leaf = self.archive.leaf(self.cover.face(), first, ids, path)?;
                steps.push(Step::Leaf(leaf, None));
            }
        }
        steps.into_iter().rev().for_each(|step| self.steps.push_front(step));
        Ok(())
    }

    fn tiles(&mut self, runs: &[Entry]) -> Result<Option<Step>, TilesetError> {
        self.stored_entries += runs.len() as u64;
        let mut runs = self.cover.clip(runs);
        runs.retain(|run| {
            self.empty_tiles += if run.length == 0 { run.run.into() } else { 0 };
            run.length > 0
        });
        runs.iter().try_for_each(|run| self.archive.check_tile(run))?;
        Ok((!runs.is_empty()).then_some(Step::Tiles(runs)))
    }
}
