use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use smalti_archive::{Blob, Cover, Extent, Face, Shard, TileId};
use smalti_manifest::Selection;
use smalti_storage::{Location, Object, Scratch};

use crate::examine::{examine, find_layers};
use crate::majority::Pictures;
use crate::tileset::ensure_timeless;
use crate::{Archive, Entries, MosaicFile, SourceError, Target, Tileset, TilesetError};

/// Compressed directory bytes in a shard: about 200,000 entries.
const SHARD_BYTES: u64 = 512 << 10;
const MAX_SHARDS: u64 = 256;
const CONCURRENT_FILES: usize = 32;

/// An archive or a mosaic in a stack.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Layer {
    /// Where it is read from.
    pub location: Location,
    /// Whether it is an archive that we made by ingest.
    pub is_ingested: bool,
}

/// A tileset, pinned to the version of each of its files.
///
/// A blob's offset says which archive holds it: see [`Blob::LAYER_SHIFT`].
pub struct Source {
    archives: Vec<Archive>,
    /// Pinned files that hold no tiles.
    manifests: Vec<Object>,
    layers: Vec<Layer>,
    origin: Location,
    tileset: Tileset,
    warnings: Vec<String>,
    /// Those warnings that tell of a fault in the files, rather than of an ordinary habit.
    repairs: Vec<String>,
    /// Keeps ingested archives on disk.
    scratch: Option<Arc<Scratch>>,
}

impl Source {
    /// Opens the rest of a target, and looks at a few tiles to see that it is what it says.
    pub async fn from_target(target: Target) -> Result<Self, SourceError> {
        Self::as_stated(target).await?.examined().await
    }

    /// Opens a layer again, as it was when another process opened it.
    pub async fn reopen(target: Target, layer: &Layer) -> Result<Self, SourceError> {
        let source = Self::as_stated(target).await?;
        if layer.is_ingested { source.with_layers_listed().await } else { source.examined().await }
    }

    /// Believes all that a target says. A mosaic's slices must have the sizes that it states.
    pub async fn as_stated(target: Target) -> Result<Self, SourceError> {
        match target {
            Target::Archive(archive) => {
                let (mut warnings, origin) = (Vec::new(), archive.location().clone());
                let tileset = archive.stated_tileset(&mut warnings).await?;
                Ok(Self { warnings, ..Self::new(origin, vec![archive], tileset) })
            }
            Target::Mosaic(mosaic) => {
                let slices = mosaic.manifest().slices.iter();
                let opening: Vec<_> =
                    slices.map(|(key, entry)| mosaic.open_whole_slice(key, entry)).collect();
                let archives =
                    stream::iter(opening).buffered(CONCURRENT_FILES).try_collect().await?;
                Self::from_slices(mosaic, archives)
            }
        }
    }

    /// Opens a mosaic's slices as they are, for a caller that has compared them with the manifest.
    pub async fn from_unchecked(mosaic: MosaicFile) -> Result<Self, SourceError> {
        let opening: Vec<_> =
            mosaic.manifest().slices.keys().map(|key| mosaic.open_slice(key)).collect();
        let archives = stream::iter(opening).buffered(CONCURRENT_FILES).try_collect().await?;
        Self::from_slices(mosaic, archives)
    }

    pub(crate) async fn examined(mut self) -> Result<Self, SourceError> {
        let warnings = examine(&self.archives, &mut self.tileset, &self.origin).boxed().await?;
        Ok(self.with_warnings(warnings))
    }

    async fn with_layers_listed(mut self) -> Result<Self, SourceError> {
        let mut warn = |warning| self.warnings.push(format!("{}: {warning}", self.origin));
        find_layers(&self.archives, &mut self.tileset, &mut warn).boxed().await?;
        Ok(self)
    }

    fn new(origin: Location, archives: Vec<Archive>, tileset: Tileset) -> Self {
        let layers = vec![Layer { location: origin.absolute(), is_ingested: false }];
        Self {
            archives,
            manifests: Vec::new(),
            layers,
            origin,
            tileset,
            warnings: Vec::new(),
            repairs: Vec::new(),
            scratch: None,
        }
    }

    pub(crate) fn from_slices(
        mosaic: MosaicFile,
        archives: Vec<Archive>,
    ) -> Result<Self, SourceError> {
        let (manifest, origin) = (mosaic.manifest(), mosaic.object.location().clone());
        let first = archives.first().ok_or_else(|| TilesetError::NoTiles.at(&origin))?;
        archives.iter().try_for_each(|other| ensure_alike(first, other))?;

        let (slice, whole) = (first.header(), &manifest.header);
        let tileset = Tileset::new(
            slice.tile_type,
            slice.tile_compression,
            whole.coverage.bounds,
            whole.center,
            manifest.metadata.clone(),
        )
        .on_cube(slice.cube.is_some());
        let warnings = mosaic.warnings().to_vec();
        Ok(Self {
            manifests: vec![mosaic.object],
            warnings,
            ..Self::new(origin, archives, tileset)
        })
    }

    pub(crate) async fn ingested(
        object: Object,
        origin: Location,
        scratch: Arc<Scratch>,
        warnings: Vec<String>,
        repairs: Vec<String>,
    ) -> Result<Self, SourceError> {
        let mut source = Self::as_stated(Target::Archive(Archive::open(object).await?)).await?;
        source.layers[0].is_ingested = true;
        Self { origin, warnings, repairs, scratch: Some(scratch), ..source }
            .with_layers_listed()
            .await
    }

    /// One source of several, which have one kind of tile and one compression. The first is on top.
    pub fn stack(sources: Vec<Self>) -> Option<Self> {
        let mut types = Pictures::default();
        sources
            .iter()
            .for_each(|source| types.add(source.tileset.tile_type, source.stated_tiles()));
        let mut stack = sources.into_iter().reduce(|mut all, lower| {
            all.archives.extend(lower.archives);
            all.manifests.extend(lower.manifests);
            all.layers.extend(lower.layers);
            all.tileset.merge(lower.tileset);
            all.warnings.extend(lower.warnings);
            all.repairs.extend(lower.repairs);
            all.scratch = all.scratch.or(lower.scratch);
            all
        })?;
        stack.tileset.set_type(types.commonest()?);
        Some(stack)
    }

    /// How many tiles the headers count.
    pub(crate) fn stated_tiles(&self) -> u64 {
        self.archives
            .iter()
            .map(|archive| archive.header().counts.tiles)
            .fold(0, u64::saturating_add)
    }

    /// What the stack is made of, from the top.
    pub fn layers(&self) -> &[Layer] {
        &self.layers
    }

    /// The location that the user gave for the top layer.
    pub fn origin(&self) -> &Location {
        &self.origin
    }

    /// What an error about the archive at `index` should name. A scratch file means nothing to a user.
    pub(crate) fn origin_of(&self, index: usize) -> &Location {
        let location = self.archives[index].location();
        let is_scratch = self
            .layers
            .iter()
            .any(|layer| layer.is_ingested && layer.location == location.absolute());
        if is_scratch { &self.origin } else { location }
    }

    /// What the tileset says of itself.
    pub fn tileset(&self) -> &Tileset {
        &self.tileset
    }

    /// What was overruled or left out on opening.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// What had to be repaired or skipped to ingest it.
    pub fn repairs(&self) -> &[String] {
        &self.repairs
    }

    pub(crate) fn with_warnings(mut self, more: Vec<String>) -> Self {
        self.warnings.extend(more);
        self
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
        self.faces().iter().flat_map(|&face| self.shards_of(face)).collect()
    }

    fn shards_of(&self, face: Face) -> Vec<Shard> {
        let mut landmarks: Vec<_> =
            self.archives.iter().flat_map(|archive| archive.landmarks(face)).collect();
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
        edges.windows(2).map(|edge| Shard { face, ids: edge[0]..edge[1] }).collect()
    }

    /// The faces that its tiles can be on.
    pub fn faces(&self) -> &'static [Face] {
        self.tileset.faces()
    }

    /// The archives, from the top.
    pub fn archives(&self) -> &[Archive] {
        &self.archives
    }

    /// The runs of tiles in a cover, in order.
    pub fn entries(&self, cover: &Cover) -> Entries<'_> {
        Entries::new(&self.archives, cover)
    }

    /// How many of the tiles are selected, and where they lie on each face.
    pub async fn measure(
        &self,
        selection: &Selection,
    ) -> Result<(u64, BTreeMap<Face, Extent>), SourceError> {
        let (mut tiles, mut extents) = (0, BTreeMap::<_, Extent>::new());
        for &face in self.faces() {
            let mut entries = self.entries(&Cover::new(face, selection.rects()));
            while let Some(runs) = entries.next().await? {
                extents.entry(face).or_default().include(&runs);
                tiles += runs.iter().map(|run| u64::from(run.run)).sum::<u64>();
            }
        }
        Ok((tiles, extents))
    }

    /// Fails if these tiles cannot be cut, or not by this selection.
    pub fn ensure_sliceable(&self, selection: &Selection) -> Result<(), SourceError> {
        ensure_timeless(&self.tileset.metadata, &self.origin)?;
        if self.tileset.is_s2 && selection.bbox.is_some() {
            Err(TilesetError::BboxOnCube.at(&self.origin))
        } else {
            Ok(())
        }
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
            ("grid", if header.cube.is_some() { "S2" } else { "Web Mercator" }.to_owned()),
            ("tile type", header.tile_type.to_string()),
            ("tile compression", header.tile_compression.to_string()),
        ]
    };
    match traits(first).into_iter().zip(traits(other)).find(|(expected, found)| expected != found) {
        None => Ok(()),
        Some(((what, expected), (_, found))) => {
            Err(TilesetError::Mismatch { what, found, first: first.location().clone(), expected }
                .at(other.location()))
        }
    }
}
