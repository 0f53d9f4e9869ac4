use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use smalti_archive::{Blob, Cover, Extent, Face, Shard, TileId};
use smalti_manifest::{Metadata, MetadataEdits};
use smalti_storage::{Location, Object, Scratch};

use crate::archive::share_leaf_cache;
use crate::majority::Pictures;
use crate::overview::{Overview, measure_extents};
use crate::tileset::ensure_timeless;
use crate::{Archive, Entries, Layer, Role, Scope, SourceError, Tileset};

/// Compressed directory bytes in a shard: about 200,000 entries.
const SHARD_BYTES: u64 = 512 << 10;
const MAX_SHARDS: u64 = 256;
pub(crate) const CONCURRENT_FILES: usize = 32;

/// A tileset, pinned to the version of each of its files.
///
/// A blob's offset says which archive holds it: see [`Blob::LAYER_SHIFT`].
#[derive(Clone)]
pub struct Source {
    pub(crate) archives: Vec<Archive>,
    /// Of `archives`. It must be reset when they are replaced.
    pub(crate) overview: Arc<OnceLock<Overview>>,
    /// Pinned files from which no tiles are read.
    pub(crate) manifests: Vec<Object>,
    pub(crate) layers: Vec<Layer>,
    pub(crate) origin: Location,
    pub(crate) tileset: Tileset,
    /// The tiles that its archives let through.
    pub(crate) scope: Scope,
    /// The zooms of mosaics, of which only some slices may be open.
    pub(crate) stated_zooms: Vec<u8>,
    pub(crate) warnings: Vec<String>,
    /// Those warnings that tell of a fault in the files, rather than of an ordinary habit.
    pub(crate) repairs: Vec<String>,
    /// Keeps ingested archives on disk.
    pub(crate) scratch: Vec<Arc<Scratch>>,
}

impl Source {
    pub(crate) fn new(origin: Location, mut archives: Vec<Archive>, tileset: Tileset) -> Self {
        share_leaf_cache(&mut archives);
        let layers = vec![Layer {
            location: origin.absolute(),
            is_ingested: false,
            slices: None,
            role: Role::Selected,
        }];
        Self {
            archives,
            overview: Arc::default(),
            manifests: Vec::new(),
            layers,
            origin,
            tileset,
            warnings: Vec::new(),
            repairs: Vec::new(),
            scope: Scope::default(),
            stated_zooms: Vec::new(),
            scratch: Vec::new(),
        }
    }

    /// One source of several, which have one kind of tile and one compression. The first is on top.
    pub async fn stack(sources: Vec<Self>) -> Result<Option<Self>, SourceError> {
        let Some(mut stack) = Self::piled(sources) else { return Ok(None) };
        measure_extents(&mut stack.archives).await?;
        Ok(Some(stack))
    }

    fn piled(sources: Vec<Self>) -> Option<Self> {
        let types = Self::tiles_by_type(&sources);
        let mut stack = sources.into_iter().reduce(|mut all, lower| {
            all.archives.extend(lower.archives);
            all.manifests.extend(lower.manifests);
            all.layers.extend(lower.layers);
            all.tileset.merge(lower.tileset);
            all.warnings.extend(lower.warnings);
            all.repairs.extend(lower.repairs);
            all.stated_zooms.extend(lower.stated_zooms);
            all.scratch.extend(lower.scratch);
            all
        })?;
        stack.overview = Arc::default();
        share_leaf_cache(&mut stack.archives);
        stack.tileset.set_type(types.commonest()?);
        Some(stack)
    }

    /// The same source, read from copies of its archives.
    pub(crate) fn with_archives(self, archives: Vec<Archive>) -> Self {
        Self { archives, overview: Arc::default(), ..self }
    }

    fn overview(&self) -> &Overview {
        self.overview.get_or_init(|| Overview::of(&self.archives))
    }

    /// How many tiles of each type the headers of some sources count.
    pub(crate) fn tiles_by_type(sources: &[Self]) -> Pictures {
        let mut types = Pictures::default();
        for source in sources {
            types.add(source.tileset.tile_type, source.stated_tiles());
        }
        types
    }

    /// How many tiles the headers count.
    fn stated_tiles(&self) -> u64 {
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

    /// The same source, with more to say of it.
    #[must_use]
    pub fn with_warnings(mut self, more: Vec<String>) -> Self {
        self.warnings.extend(more);
        self
    }

    /// Every file that the tiles and the metadata come from.
    pub fn files(&self) -> impl Iterator<Item = &Object> {
        self.manifests.iter().chain(self.archives.iter().map(Archive::object))
    }

    /// The size of the archives in bytes.
    pub fn size(&self) -> u64 {
        self.overview().size
    }

    /// Whether every read is from a local file.
    pub fn is_local(&self) -> bool {
        self.overview().is_local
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
        Entries::new(&self.archives, self.overview().archives_in(cover), cover)
    }

    /// How many tiles there are, and where they lie on each face.
    pub async fn measure(&self) -> Result<(u64, BTreeMap<Face, Extent>), SourceError> {
        let (mut tiles, mut extents) = (0, BTreeMap::<_, Extent>::new());
        for &face in self.faces() {
            let mut entries = self.entries(&Cover::everything(face));
            while let Some(runs) = entries.next().await? {
                extents.entry(face).or_default().include(&runs);
                tiles += runs.iter().map(|run| u64::from(run.run)).sum::<u64>();
            }
        }
        Ok((tiles, extents))
    }

    /// Fails if these tiles cannot be cut.
    pub fn ensure_sliceable(&self) -> Result<(), SourceError> {
        ensure_timeless(&self.tileset.metadata, &self.origin)
    }

    /// Applies a user's changes to the metadata, and to the bounds and centre if those are among them.
    pub fn edit_metadata(&mut self, edits: &MetadataEdits) {
        let (tileset, mut stated) = (&mut self.tileset, Metadata::default());
        stated.edit(edits);
        tileset.metadata.edit(edits);
        tileset.bounds = stated.bounds().or(tileset.bounds);
        tileset.center = stated.center().unwrap_or(tileset.center);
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
