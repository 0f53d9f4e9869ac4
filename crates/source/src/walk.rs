//! Walking an archive's tree of directories, as far as a cover needs.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use smalti_archive::limits::MAX_DEPTH;
use smalti_archive::{Cover, Entry, FormatError, TileId, decode_directory};

use crate::{Archive, Problem, SourceError, compute};

/// Compressed leaves that are fetched together.
const READ_AHEAD_BYTES: u64 = 512 << 10;
/// A smaller leaf is decoded sooner than it is handed to another thread.
const INLINE_DECODE_BYTES: usize = 64 << 10;

enum Step {
    Root,
    Tiles(Vec<Entry>),
    Leaf(Leaf),
}

struct Leaf {
    place: Range<u64>,
    /// The ids that its parent gave it. Holding it to them keeps the whole walk in order.
    ids: Range<TileId>,
    /// Where the directories above it lie.
    ancestors: Arc<[u64]>,
    fetched: Option<Bytes>,
}

/// The runs of an archive within a cover. Each has a length, and bytes within the file.
pub struct Walk<'a> {
    archive: &'a Archive,
    cover: Cover,
    steps: VecDeque<Step>,
    empty_tiles: u64,
    stored_entries: u64,
}

impl<'a> Walk<'a> {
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
                Step::Leaf(mut leaf) => {
                    let packed = match leaf.fetched.take() {
                        Some(packed) => packed,
                        None => self.fetch(&leaf).await?,
                    };
                    self.enter_leaf(&leaf, packed).await
                }
            };
            entered.map_err(|problem| problem.at(archive.location()))?;
        }
        Ok(None)
    }

    /// Fetches a leaf, and with it those that come next.
    async fn fetch(&mut self, first: &Leaf) -> Result<Bytes, SourceError> {
        let mut budget = READ_AHEAD_BYTES;
        let waiting = self
            .steps
            .iter_mut()
            .filter_map(|step| if let Step::Leaf(leaf) = step { Some(leaf) } else { None });
        let ahead: Vec<_> = waiting
            .take_while(|leaf| {
                budget = budget.saturating_sub(leaf.place.end - leaf.place.start);
                budget > 0 && leaf.fetched.is_none()
            })
            .collect();
        let places: Vec<_> =
            ahead.iter().map(|leaf| leaf.place.clone()).chain([first.place.clone()]).collect();
        let mut bytes = self.archive.object.gather(&places).await?;
        for leaf in ahead {
            leaf.fetched = Some(bytes.split_to(leaf.place.size_hint().0));
        }
        Ok(bytes)
    }

    async fn enter_leaf(&mut self, leaf: &Leaf, packed: Bytes) -> Result<(), Problem> {
        let (compression, inline) =
            (self.archive.directory_compression, packed.len() <= INLINE_DECODE_BYTES);
        let decode = move || decode_directory(&packed, compression);
        let entries = if inline { decode() } else { compute(decode).await }
            .and_then(|entries| match entries.first().zip(entries.last()) {
                None => Err(FormatError::Corrupt("it has no entries")),
                Some((first, last))
                    if first.id >= leaf.ids.start && last.last_id() < leaf.ids.end =>
                {
                    Ok(entries)
                }
                Some(_) => Err(FormatError::Corrupt(
                    "it has tiles outside the range that its parent gives it",
                )),
            })
            .map_err(|cause| Problem::Format {
                part: format!("the leaf directory at byte {}", leaf.place.start),
                cause,
            })?;
        self.enter(
            &entries,
            leaf.ids.end,
            &leaf.ancestors.iter().copied().chain([leaf.place.start]).collect(),
        )
    }

    /// Queues what the cover wants of a directory, ahead of all else.
    fn enter(
        &mut self,
        directory: &[Entry],
        end: TileId,
        path: &Arc<[u64]>,
    ) -> Result<(), Problem> {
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
                steps.push(self.leaf(first, ids, path)?);
            }
        }
        steps.into_iter().rev().for_each(|step| self.steps.push_front(step));
        Ok(())
    }

    fn tiles(&mut self, runs: &[Entry]) -> Result<Option<Step>, Problem> {
        self.stored_entries += runs.len() as u64;
        let mut runs = self.cover.clip(runs);
        runs.retain(|run| {
            self.empty_tiles += if run.length == 0 { run.run.into() } else { 0 };
            run.length > 0
        });
        runs.iter().try_for_each(|run| self.archive.check_tile(run))?;
        Ok((!runs.is_empty()).then_some(Step::Tiles(runs)))
    }

    fn leaf(
        &self,
        pointer: &Entry,
        ids: Range<TileId>,
        path: &Arc<[u64]>,
    ) -> Result<Step, Problem> {
        let place = self.archive.locate_leaf(self.cover.face(), pointer)?;
        if path.contains(&place.start) {
            Err(Problem::Cycle(place.start))
        } else if path.len() >= MAX_DEPTH {
            Err(Problem::TooDeep)
        } else {
            Ok(Step::Leaf(Leaf { place, ids, ancestors: path.clone(), fetched: None }))
        }
    }
}
