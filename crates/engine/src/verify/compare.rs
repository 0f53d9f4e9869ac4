//! Comparing two tilesets tile by tile, a run at a time.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use smalti_archive::{Blob, Cover, Entry, Face, Shard, TileId};
use smalti_source::{Entries, MAX_TILE_BYTES, Source, SourceError};

use crate::tasks::{cores, spawn};

/// Tiles that are named for each kind of difference. The rest are counted.
const EXAMPLES: usize = 20;
const BATCH_BYTES: u64 = 4 << 20;

#[derive(Default)]
struct Tiles {
    count: u64,
    examples: Vec<(Face, TileId)>,
}

impl Tiles {
    fn add(&mut self, face: Face, ids: Range<TileId>) {
        self.merge(Self {
            count: ids.end - ids.start,
            examples: (ids.start.0..ids.end.0)
                .take(EXAMPLES)
                .map(|id| (face, TileId(id)))
                .collect(),
        });
    }

    fn merge(&mut self, later: Self) {
        self.count += later.count;
        self.examples.extend(later.examples);
        self.examples.truncate(EXAMPLES);
    }

    fn describe(self, what: &str) -> impl Iterator<Item = String> {
        let unnamed = self.count - self.examples.len() as u64;
        let named = self
            .examples
            .into_iter()
            .map(move |(face, id)| format!("tile {} {what}", face.label(id.coord())));
        named.chain((unnamed > 0).then(|| format!("each of {unnamed} more tiles {what}")))
    }
}

#[derive(Default)]
struct Differences {
    missing: Tiles,
    extra: Tiles,
    changed: Tiles,
}

/// How `held` differs from `wanted`, and how many differences those lines stand for.
pub(super) async fn differences(
    held: Source,
    wanted: Source,
    may_lack_tiles: bool,
) -> Result<(Vec<String>, u64), SourceError> {
    if held.faces() != wanted.faces() {
        return Ok((vec!["only one of it and the source is on the S2 cube".into()], 1));
    }
    let shards = wanted.shards();
    let sources = Arc::new([held, wanted]);
    let compare = |shard: Shard| {
        let sources = sources.clone();
        spawn(async move { compare_shard(&sources, &shard).await })
    };
    let mut found = stream::iter(shards).map(compare).buffered(2 * cores());
    let mut all = Differences::default();
    while let Some(Differences { missing, extra, changed }) = found.try_next().await? {
        all.missing.merge(if may_lack_tiles { Tiles::default() } else { missing });
        all.extra.merge(extra);
        all.changed.merge(changed);
    }
    let count = all.missing.count + all.extra.count + all.changed.count;
    let lines = all
        .missing
        .describe("is missing")
        .chain(all.extra.describe("is extra: the source does not have it"));
    Ok((lines.chain(all.changed.describe("differs from the source")).collect(), count))
}

async fn compare_shard(sources: &[Source; 2], shard: &Shard) -> Result<Differences, SourceError> {
    let mut held = Cursor::new(&sources[0], &Cover::everything(shard.face).within(&shard.ids));
    let mut wanted = Cursor::new(&sources[1], &Cover::everything(shard.face).within(&shard.ids));
    let (mut found, mut pairs, mut done) = (Differences::default(), Pairs::default(), TileId(0));
    loop {
        let start_of = |run: Option<Entry>| run.map_or(TileId::END, |run| run.id);
        done = match (held.first_from(done).await?, wanted.first_from(done).await?) {
            (Some(ours), Some(theirs)) if ours.id == theirs.id => {
                let ids = ours.id..ours.end().min(theirs.end());
                pairs.push(ids.clone(), [ours.blob(), theirs.blob()]);
                ids.end
            }
            (Some(ours), theirs) if ours.id < start_of(theirs) => {
                note(shard.face, &mut found.extra, &ours, start_of(theirs))
            }
            (ours, Some(theirs)) => note(shard.face, &mut found.missing, &theirs, start_of(ours)),
            (_, None) => break,
        };
        if pairs.bytes >= BATCH_BYTES {
            std::mem::take(&mut pairs).compare(shard.face, sources, &mut found.changed).await?;
        }
    }
    pairs.compare(shard.face, sources, &mut found.changed).await?;
    Ok(found)
}

/// Records the tiles of a run that come before `until`, and returns where they end.
fn note(face: Face, tiles: &mut Tiles, run: &Entry, until: TileId) -> TileId {
    let end = run.end().min(until);
    tiles.add(face, run.id..end);
    end
}

struct Cursor<'a> {
    entries: Entries<'a>,
    runs: VecDeque<Entry>,
}

impl<'a> Cursor<'a> {
    fn new(source: &'a Source, cover: &Cover) -> Self {
        Self { entries: source.entries(cover), runs: VecDeque::new() }
    }

    async fn first_from(&mut self, from: TileId) -> Result<Option<Entry>, SourceError> {
        loop {
            match self.runs.front() {
                Some(run) if run.end() > from => return Ok(Some(run.clip(&(from..TileId::END)))),
                Some(_) => drop(self.runs.pop_front()),
                None => match self.entries.next().await? {
                    Some(runs) => self.runs = runs.into(),
                    None => return Ok(None),
                },
            }
        }
    }
}

/// Tiles that both sides have, waiting for their bytes to be read.
#[derive(Default)]
struct Pairs {
    pairs: Vec<(Range<TileId>, [Blob; 2])>,
    bytes: u64,
}

impl Pairs {
    fn push(&mut self, ids: Range<TileId>, blobs: [Blob; 2]) {
        // Tiny tiles are charged for their bookkeeping, to bound the batch.
        self.bytes += u64::from(blobs[0].length.max(blobs[1].length).max(64));
        self.pairs.push((ids, blobs));
    }

    async fn compare(
        self,
        face: Face,
        sources: &[Source; 2],
        changed: &mut Tiles,
    ) -> Result<(), SourceError> {
        let [ours, theirs] = [0, 1].map(|side| {
            self.pairs.iter().map(|(_, blobs)| blobs[side].range()).collect::<Vec<_>>()
        });
        let (mut ours, mut theirs) =
            tokio::try_join!(sources[0].gather(&ours), sources[1].gather(&theirs))?;
        for (ids, [our, their]) in self.pairs {
            let tiles =
                [ours.split_to(our.length as usize), theirs.split_to(their.length as usize)];
            if tiles[0] != tiles[1] && !decode_alike(&tiles, sources) {
                changed.add(face, ids);
            }
        }
        Ok(())
    }
}

/// No two compressors agree on their bytes, and a source may have had to be converted.
fn decode_alike(tiles: &[bytes::Bytes; 2], sources: &[Source; 2]) -> bool {
    let decode = |side: usize| {
        sources[side].tileset().tile_compression.decompress(&tiles[side], MAX_TILE_BYTES).ok()
    };
    decode(0).is_some_and(|ours| Some(ours) == decode(1))
}
