//! Open slices and leaf directories, which share one budget of memory.

use std::sync::Arc;

use bytes::Bytes;
use smalti_archive::{Entry, Face, TileCoord, TileId};
use smalti_source::{Archive, Leaf, Lookup, MAX_TILE_BYTES, MosaicFile, SourceError};
use tracing::Instrument;

use crate::error::ReadError;
use crate::single_flight::SingleFlightCache;

/// Stands for the bytes of one file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct FileId(u128);

impl FileId {
    /// The same for the same name and version. With no version, it is never the same again.
    pub(crate) fn new(name: &str, version: Option<&str>) -> Self {
        let versioned = |version: &str| {
            let digest = blake3::hash(format!("{} {version} {name}", version.len()).as_bytes());
            u128::from_le_bytes(std::array::from_fn(|index| digest.as_bytes()[index]))
        };
        Self(version.map_or_else(|| fastrand::u128(..), versioned))
    }
}

/// An archive with its root in memory.
pub(crate) struct Opened {
    pub(crate) archive: Archive,
    id: FileId,
}

impl From<Archive> for Opened {
    fn from(archive: Archive) -> Self {
        let id =
            FileId::new(&archive.location().to_string(), archive.object().version().as_deref());
        Self { archive, id }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Key {
    Slice(FileId),
    Leaf(FileId, (u64, TileId)),
}

#[derive(Clone)]
enum Item {
    Slice(Arc<Opened>),
    Leaf(Arc<[Entry]>),
}

impl Item {
    fn memory(&self) -> usize {
        match self {
            Self::Slice(slice) => slice.archive.memory(),
            Self::Leaf(entries) => size_of_val(&**entries),
        }
    }
}

pub(crate) struct Cache(SingleFlightCache<Key, Item>);

impl Cache {
    pub(crate) fn new(bytes: u64) -> Self {
        Self(SingleFlightCache::new(bytes, Item::memory))
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.0.cells().bytes()
    }

    pub(crate) async fn slice(
        &self,
        mosaic: &MosaicFile,
        key: &str,
        id: FileId,
    ) -> Result<Arc<Opened>, SourceError> {
        let open = || async { Ok(Item::Slice(Arc::new(mosaic.open_slice(key).await?.into()))) };
        match self.get_or_read(Key::Slice(id), open).await? {
            Item::Slice(slice) => Ok(slice),
            Item::Leaf(_) => unreachable!("a slice's key holds a slice"),
        }
    }

    /// Has the slice opened again when it is next needed.
    pub(crate) fn forget_slice(&self, id: FileId) {
        self.0.cells().remove(&Key::Slice(id));
    }

    /// One tile's bytes, as they are stored.
    pub(crate) async fn tile(
        &self,
        opened: &Opened,
        face: Face,
        tile: TileCoord,
    ) -> Result<Option<Bytes>, ReadError> {
        let (archive, id) = (&opened.archive, tile.id());
        let mut lookup = archive.look_in_root(face, id)?;
        loop {
            lookup = match lookup {
                Lookup::Found(blob) if blob.length as usize > MAX_TILE_BYTES => {
                    return Err(ReadError::TooLarge(archive.location().clone()));
                }
                Lookup::Found(blob) => return Ok(Some(archive.read_blob(blob).await?)),
                Lookup::Absent => return Ok(None),
                Lookup::Below(leaf) => {
                    archive.look_in_leaf(face, id, &leaf, &self.leaf(opened, &leaf).await?)?
                }
            };
        }
    }

    async fn leaf(&self, opened: &Opened, leaf: &Leaf) -> Result<Arc<[Entry]>, SourceError> {
        let read = || async { Ok(Item::Leaf(opened.archive.read_leaf(leaf).await?.into())) };
        match self.get_or_read(Key::Leaf(opened.id, leaf.key()), read).await? {
            Item::Leaf(entries) => Ok(entries),
            Item::Slice(_) => unreachable!("a leaf's key holds a leaf"),
        }
    }

    async fn get_or_read<F>(&self, key: Key, read: impl FnOnce() -> F) -> Result<Item, SourceError>
    where
        F: Future<Output = Result<Item, SourceError>>,
    {
        // Boxed, so that a hit does not pay for the size of a miss.
        self.0.get_or_fetch(key, || Box::pin(read().instrument(tracing::info_span!("read")))).await
    }
}
