use std::collections::BTreeMap;
use std::ops::Range;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use smalti_archive::{Blob, Cover, Face, Shard, TileId};
use smalti_storage::{Location, Object, Storage};

use crate::{Archive, Entries, MosaicFile, Problem, SourceError, Target, Tileset};

/// Compressed directory bytes in a shard: about 200,000 entries.
const SHARD_BYTES: u64 = 512 << 10;
const MAX_SHARDS: u64 = 256;
const CONCURRENT_FILES: usize = 32;

/// A tileset, pinned to the version of each of its files.
///
/// A blob's offset says which archive holds it: see [`Blob::LAYER_SHIFT`].
pub struct Source {
    archives: Vec<Archive>,
    /// Pinned files that hold no tiles.
    manifests: Vec<Object>,
    tileset: Tileset,
    warnings: Vec<String>,
}

impl Source {
    /// Opens an archive or a mosaic.
    pub async fn open(storage: &Storage, location: &Location) -> Result<Self, SourceError> {
        Self::from_target(Target::open(storage, location).await?).await
    }

    /// Opens the rest of a target.
    pub async fn from_target(target: Target) -> Result<Self, SourceError> {
        match target {
            Target::Archive(archive) => {
                let mut warnings = Vec::new();
                let tileset = archive.tileset(&mut warnings).await?;
                Ok(Self { archives: vec![archive], manifests: Vec::new(), tileset, warnings })
            }
            Target::Mosaic(mosaic) => Self::from_mosaic(mosaic).await,
        }
    }

    async fn from_mosaic(mosaic: MosaicFile) -> Result<Self, SourceError> {
        let manifest = mosaic.manifest();
        let opening: Vec<_> = manifest.slices.keys().map(|key| mosaic.open_slice(key)).collect();
        let archives: Vec<_> =
            stream::iter(opening).buffered(CONCURRENT_FILES).try_collect().await?;
        let first =
            archives.first().ok_or_else(|| Problem::NoTiles.at(mosaic.object.location()))?;
        archives.iter().try_for_each(|other| ensure_alike(first, other))?;

        let (slice, whole) = (first.header(), &manifest.header);
        let tileset = Tileset::new(
            slice.tile_type,
            slice.tile_compression,
            whole.coverage.bounds,
            whole.center,
            manifest.metadata.clone(),
        );
        Ok(Self { archives, manifests: vec![mosaic.object], tileset, warnings: Vec::new() })
    }

    /// What the tileset says of itself.
    pub fn tileset(&self) -> &Tileset {
        &self.tileset
    }

    /// What was overruled or left out on opening.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Every file that the tiles and the metadata come from.
    pub fn files(&self) -> impl Iterator<Item = &Object> {
        self.manifests.iter().chain(self.archives.iter().map(Archive::object))
    }

    /// The size of the archives in bytes.
    pub fn size(&self) -> u64 {
        self.archives.iter().map(|archive| archive.object().size()).sum()
    }

    /// Whether every read is from a local file.
    pub fn is_local(&self) -> bool {
        self.archives.iter().all(|archive| archive.location().as_path().is_some())
    }

    /// Divides all ids into ranges of about equal work. The result depends on the source alone.
    pub fn shards(&self) -> Vec<Shard> {
        let mut landmarks: Vec<_> = self.archives.iter().flat_map(Archive::landmarks).collect();
        landmarks.sort_unstable();
        let share = SHARD_BYTES
            .max(landmarks.iter().map(|(_, bytes)| bytes).sum::<u64>().div_ceil(MAX_SHARDS));
        let (mut edges, mut filled) = (vec![TileId(0)], 0);
        for (id, bytes) in landmarks {
            if filled >= share && edges.last() < Some(&id) {
                edges.push(id);
                filled = 0;
            }
            filled += bytes;
        }
        edges.push(TileId::END);
        edges.windows(2).map(|edge| Shard { face: Face::FIRST, ids: edge[0]..edge[1] }).collect()
    }

    /// The runs of tiles in a cover, in order.
    pub fn entries(&self, cover: &Cover) -> Entries<'_> {
        Entries::new(&self.archives, cover)
    }

    /// Reads blobs, or stretches of adjoining blobs, and returns them end to end.
    pub async fn gather(&self, ranges: &[Range<u64>]) -> Result<Bytes, SourceError> {
        let layer_of = |range: &Range<u64>| (range.start >> Blob::LAYER_SHIFT) as usize;
        let mut by_layer = BTreeMap::<_, Vec<_>>::new();
        for range in ranges {
            let base = range.start >> Blob::LAYER_SHIFT << Blob::LAYER_SHIFT;
            by_layer.entry(layer_of(range)).or_default().push(range.start - base..range.end - base);
        }
        let mut fetched: BTreeMap<usize, Bytes> = stream::iter(by_layer)
            .map(|(layer, ranges)| async move {
                self.archives[layer].gather(ranges.into_iter()).await.map(|bytes| (layer, bytes))
            })
            .buffer_unordered(CONCURRENT_FILES)
            .try_collect()
            .await?;
        if fetched.len() <= 1 {
            return Ok(fetched.into_values().next().unwrap_or_default());
        }
        let mut result = Vec::with_capacity(fetched.values().map(Bytes::len).sum());
        for range in ranges {
            result.extend_from_slice(
                &fetched.entry(layer_of(range)).or_default().split_to(range.size_hint().0),
            );
        }
        Ok(result.into())
    }

    /// Fails if any file is no longer the version that was opened.
    pub async fn ensure_unchanged(&self) -> Result<(), SourceError> {
        let checks: Vec<_> = self.files().map(Object::ensure_unchanged).collect();
        Ok(stream::iter(checks).buffer_unordered(CONCURRENT_FILES).try_collect().await?)
    }
}

fn ensure_alike(first: &Archive, other: &Archive) -> Result<(), SourceError> {
    let traits = |archive: &Archive| {
        let header = archive.header();
        [
            ("tile type", header.tile_type.to_string()),
            ("tile compression", header.tile_compression.to_string()),
        ]
    };
    match traits(first).into_iter().zip(traits(other)).find(|(expected, found)| expected != found) {
        None => Ok(()),
        Some(((what, expected), (_, found))) => {
            Err(Problem::Mismatch { what, found, first: first.location().clone(), expected }
                .at(other.location()))
        }
    }
}
