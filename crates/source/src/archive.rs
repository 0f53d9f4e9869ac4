use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use smalti_archive::limits::{MAX_DIRECTORY_BYTES, MAX_METADATA_BYTES};
use smalti_archive::{
    Blob, Compression, Entry, Extent, Face, Filter, FormatError, Header, Section, TileId,
    decode_directory,
};
use smalti_manifest::SliceEntry;
use smalti_storage::{Location, Object};

use crate::tileset::parse_metadata;
use crate::{LruCache, SourceError, Tileset, TilesetError};

/// Packed leaves by their archive and their place in it.
pub(crate) type LeafCache = Arc<Mutex<LruCache<(usize, Range<u64>), Bytes>>>;

const LEAF_CACHE_BYTES: u64 = 16 << 20;

/// Makes remote archives keep their leaves, since a survey and a layout both read them.
pub(crate) fn share_leaf_cache(archives: &mut [Archive]) {
    let cache = Arc::new(Mutex::new(LruCache::new(LEAF_CACHE_BYTES)));
    for (id, archive) in archives.iter_mut().enumerate() {
        archive.leaf_cache = (!archive.is_local()).then(|| (id, cache.clone()));
    }
}

/// The directories of one face.
#[derive(Clone)]
pub(crate) struct Pyramid {
    pub(crate) face: Face,
    pub(crate) root: Section,
    pub(crate) leaves: Section,
    /// The root directory's entries.
    pub(crate) entries: Vec<Entry>,
    /// Where the tiles that pass the archive's filters lie, if its leaves have been read for that.
    pub(crate) extent: Option<Extent>,
}

/// An open PMTiles 3 or S2-PMTiles archive.
#[derive(Clone)]
pub struct Archive {
    /// What is read, which may be a local copy of the file at `location`.
    pub(crate) object: Object,
    pub(crate) location: Location,
    header: Header,
    /// The header's, or a guess if it gives none.
    pub(crate) directory_compression: Compression,
    pub(crate) pyramids: Vec<Pyramid>,
    /// The bytes from the start of the tiles to the next section or the end of the file.
    data_room: u64,
    /// What a manifest says of it, if it is a slice whose digest is still to be checked.
    pub(crate) stated: Option<SliceEntry>,
    /// What every walk passes through.
    pub(crate) filters: Vec<Filter>,
    /// Keeps the leaves that were fetched, with this archive's place among those that share it.
    pub(crate) leaf_cache: Option<(usize, LeafCache)>,
}

impl Archive {
    /// Reads the header and the root directory.
    pub async fn open(object: Object) -> Result<Self, SourceError> {
        let header = Header::decode(object.start()).map_err(|cause| {
            TilesetError::Format { part: "the header".into(), cause }.at(object.location())
        })?;
        let (mut pyramids, mut directory_compression) = (Vec::new(), header.directory_compression);
        for (face, root, leaves) in header.faces() {
            let packed =
                read_section(&object, root, "the root directory", MAX_DIRECTORY_BYTES).await?;
            if directory_compression == Compression::Unknown && Compression::is_gzip(&packed) {
                directory_compression = Compression::Gzip;
            }
            let is_unused = face != Face::MERCATOR && packed.is_empty();
            let entries = if is_unused {
                Ok(Vec::new())
            } else {
                decode_directory(&packed, directory_compression)
            };
            let entries = entries.map_err(|cause| {
                TilesetError::Format { part: "the root directory".into(), cause }
                    .at(object.location())
            })?;
            pyramids.push(Pyramid { face, root, leaves, entries, extent: None });
        }

        // Some writers get the length of the tile section wrong, so its neighbours decide.
        let others = pyramids
            .iter()
            .flat_map(|pyramid| [pyramid.root, pyramid.leaves])
            .chain([header.metadata]);
        let later =
            others.filter(|section| section.length > 0 && section.offset > header.data.offset);
        let data_end = later.map(|section| section.offset).fold(object.size(), u64::min);
        let data_room = data_end.saturating_sub(header.data.offset).min(1 << Blob::LAYER_SHIFT);
        Ok(Self {
            location: object.location().clone(),
            object,
            header,
            directory_compression,
            pyramids,
            data_room,
            stated: None,
            filters: Vec::new(),
            leaf_cache: None,
        })
    }

    pub(crate) fn pyramid(&self, face: Face) -> Option<&Pyramid> {
        self.pyramids.iter().find(|pyramid| pyramid.face == face)
    }

    /// The file.
    pub fn object(&self) -> &Object {
        &self.object
    }

    /// Where it was opened, even if it has since been fetched.
    pub fn location(&self) -> &Location {
        &self.location
    }

    /// Whether it is read from a local file.
    pub(crate) fn is_local(&self) -> bool {
        self.object.location().as_path().is_some()
    }

    /// The header, as it is stored.
    pub fn header(&self) -> &Header {
        &self.header
    }

    /// The metadata's text.
    pub async fn metadata(&self) -> Result<Vec<u8>, SourceError> {
        if self.header.metadata.length == 0 {
            return Ok(Vec::new());
        }
        let packed =
            read_section(&self.object, self.header.metadata, "the metadata", MAX_METADATA_BYTES)
                .await?;
        let plain = self.directory_compression.decompress(&packed, MAX_METADATA_BYTES);
        plain.map_err(|cause| {
            TilesetError::Format { part: "the metadata".into(), cause }.at(self.location())
        })
    }

    /// What the archive says of itself. Metadata that is not JSON is left out, with a warning.
    pub(crate) async fn stated_tileset(
        &self,
        warnings: &mut Vec<String>,
    ) -> Result<Tileset, SourceError> {
        let mut warn = |warning| warnings.push(format!("{}: {warning}", self.location()));
        let mut metadata = parse_metadata(&self.metadata().await?, &mut warn);
        // Converters from MBTiles often leave the layers inside a `json` string.
        if metadata.get("vector_layers").is_none() && metadata.text("json").is_some() {
            metadata.unpack(&mut warn);
        }
        let Header { tile_type, tile_compression, bounds, center, .. } = self.header;
        Ok(Tileset::new(tile_type, tile_compression, bounds, center, metadata)
            .on_cube(self.header.cube.is_some()))
    }

    /// Reads ranges of the tile section, end to end.
    pub async fn gather(
        &self,
        ranges: impl Iterator<Item = Range<u64>>,
    ) -> Result<Bytes, SourceError> {
        let ranges: Vec<_> = ranges.map(|range| self.in_file(range)).collect();
        Ok(self.object.gather(&ranges).await?)
    }

    /// Reads packed leaves, each as its own bytes.
    pub(crate) async fn fetch_leaves(
        &self,
        places: &[Range<u64>],
    ) -> Result<Vec<Bytes>, SourceError> {
        let cache = || {
            self.leaf_cache
                .as_ref()
                .map(|(id, cache)| (*id, cache.lock().unwrap_or_else(PoisonError::into_inner)))
        };
        let cached = |place: &Range<u64>| {
            cache().and_then(|(id, mut cache)| cache.get(&(id, place.clone())).cloned())
        };
        let known: Vec<_> = places.iter().map(|place| (place, cached(place))).collect();
        let missing: Vec<_> = known
            .iter()
            .filter(|(_, leaf)| leaf.is_none())
            .map(|&(place, _)| place.clone())
            .collect();
        let mut fetched = self.object.gather(&missing).await?;
        let mut take = |place: &Range<u64>| {
            let leaf = fetched.split_to(place.size_hint().0);
            if let Some((id, mut cache)) = cache() {
                cache.insert((id, place.clone()), Bytes::copy_from_slice(&leaf), leaf.len());
            }
            leaf
        };
        Ok(known.into_iter().map(|(place, leaf)| leaf.unwrap_or_else(|| take(place))).collect())
    }

    /// Where in the file a range of the tile section lies.
    pub fn in_file(&self, range: Range<u64>) -> Range<u64> {
        self.header.data.offset + range.start..self.header.data.offset + range.end
    }

    /// About how many bytes of memory it holds.
    pub fn memory(&self) -> usize {
        let roots = self.pyramids.iter().map(|pyramid| size_of_val(&*pyramid.entries));
        size_of::<Self>() + self.object.start().len() + roots.sum::<usize>()
    }

    /// Where the directories under the root start, each with its rough share of their bytes.
    pub(crate) fn landmarks(&self, face: Face) -> Vec<(TileId, u64)> {
        let Some(Pyramid { root, leaves, entries, .. }) = self.pyramid(face) else {
            return Vec::new();
        };
        let starts: Vec<_> = entries
            .iter()
            .enumerate()
            .filter(|(at, entry)| *at == 0 || entry.is_pointer())
            .collect();
        let share = (root.length + leaves.length.min(self.object.size()))
            .div_ceil(starts.len().max(1) as u64);
        starts.into_iter().map(|(_, entry)| (entry.id, share)).collect()
    }

    /// Fails if a run's bytes are not in the file.
    #[inline]
    pub(crate) fn check_tile(&self, entry: &Entry) -> Result<(), TilesetError> {
        let end = entry.blob().range().end;
        if end <= self.data_room {
            return Ok(());
        }
        let (tile, in_file) = (entry.id.coord(), self.header.data.offset.saturating_add(end));
        Err(if end <= self.header.data.length && in_file > self.object.size() {
            TilesetError::Truncated {
                part: format!("tile {tile}"),
                end: in_file,
                size: self.object.size(),
            }
        } else {
            TilesetError::TileOutOfRange { tile, end, length: self.data_room }
        })
    }
}

pub(crate) async fn read_section(
    object: &Object,
    section: Section,
    part: &str,
    limit: usize,
) -> Result<Bytes, SourceError> {
    let range =
        locate(object, section, &part, limit).map_err(|problem| problem.at(object.location()))?;
    Ok(object.read(range).await?)
}

pub(crate) fn locate(
    object: &Object,
    section: Section,
    part: &dyn std::fmt::Display,
    limit: usize,
) -> Result<Range<u64>, TilesetError> {
    let range = section.range();
    if section.length > limit as u64 {
        Err(TilesetError::Format { part: part.to_string(), cause: FormatError::TooLarge(limit) })
    } else if range.end > object.size() {
        Err(TilesetError::Truncated { part: part.to_string(), end: range.end, size: object.size() })
    } else {
        Ok(range)
    }
}
