//! Reads a whole archive through the `pmtiles` crate.

use std::error::Error;
use std::sync::Arc;

use bytes::Bytes;
use futures::TryStreamExt;
use pmtiles::{AsyncBackend, AsyncPmTilesReader, BackendResponse, HashMapCache, PmtResult, TileId};
use serde_json::Value;

use crate::fixture::Header;
use crate::{RUNTIME, zxy};

/// Everything that an independent reader finds in an archive.
pub struct ReadBack {
    /// The header.
    pub header: Header,
    /// The JSON metadata.
    pub metadata: Value,
    /// The number of directory entries that address tiles.
    pub entries: u64,
    /// Every tile, in order of id.
    pub tiles: Vec<StoredTile>,
}

/// A tile as an archive holds it.
pub struct StoredTile {
    /// Its address.
    pub id: TileId,
    /// The position of its blob in the file.
    pub position: u64,
    /// Its blob.
    pub bytes: Bytes,
}

impl ReadBack {
    /// Lists the directories and then looks up each tile, as a client would.
    pub fn new(file: &Bytes) -> Result<Self, Box<dyn Error>> {
        RUNTIME.block_on(async {
            let (backend, cache) = (InMemory(file.clone()), HashMapCache::default());
            let reader =
                Arc::new(AsyncPmTilesReader::try_from_cached_source(backend, cache).await?);
            let entries: Vec<_> = Arc::clone(&reader).entries().try_collect().await?;

            let mut tiles = Vec::new();
            for id in entries.iter().flat_map(pmtiles::DirEntry::iter_coords) {
                let unreachable = || format!("{} is listed but cannot be looked up", zxy(id));
                let bytes = reader.get_tile(id).await?.ok_or_else(unreachable)?;
                // The crate hides offsets, but the blob that it returns is a view into `file`.
                let position = (bytes.as_ptr().addr() - file.as_ptr().addr()) as u64;
                tiles.push(StoredTile { id, position, bytes });
            }
            tiles.sort_by_key(|tile| tile.id);

            let metadata = serde_json::from_str(&reader.get_metadata().await?)?;
            Ok(Self { header: Header::of(file), metadata, entries: entries.len() as u64, tiles })
        })
    }
}

struct InMemory(Bytes);

impl AsyncBackend for InMemory {
    async fn read(&self, offset: u64, length: usize) -> PmtResult<BackendResponse> {
        let start = usize::try_from(offset).unwrap().min(self.0.len());
        let end = (start + length).min(self.0.len());
        Ok(BackendResponse::new(self.0.slice(start..end)))
    }
}
