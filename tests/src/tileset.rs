//! A tileset as plain data: what goes into a source and must come out of a mosaic.

use std::collections::BTreeMap;
use std::io::Read;
use std::ops::RangeInclusive;

use bytes::Bytes;
use flate2::read::GzDecoder;
use pmtiles::{TileCoord, TileId};
use serde_json::{Value, json};

use crate::ReadBack;
use crate::fixture::{Archive, Compression, Layout};

/// Tiles and their description, apart from any file format.
#[derive(Clone)]
pub struct Tileset {
    /// The stored bytes of every tile.
    pub tiles: BTreeMap<TileId, Bytes>,
    /// The JSON metadata.
    pub metadata: Value,
    /// The PMTiles code of the tile type.
    pub tile_type: u8,
    /// The PMTiles code of the tile compression.
    pub tile_compression: u8,
}

impl Default for Tileset {
    /// No tiles yet, described as uncompressed vector tiles.
    fn default() -> Self {
        let layer = json!({"id": "land", "fields": {}, "minzoom": 0, "maxzoom": 26});
        Self {
            tiles: BTreeMap::new(),
            metadata: json!({"name": "fixture", "vector_layers": [layer]}),
            tile_type: 1,
            tile_compression: 1,
        }
    }
}

impl Tileset {
    /// Reads the tileset that an archive holds.
    pub fn decode(archive: impl Into<Bytes>) -> Self {
        let archive = ReadBack::new(&archive.into()).unwrap();
        Self {
            tiles: archive.tiles.into_iter().map(|tile| (tile.id, tile.bytes)).collect(),
            metadata: archive.metadata,
            tile_type: archive.header.tile_type,
            tile_compression: archive.header.tile_compression,
        }
    }

    /// Writes an archive in the usual layout.
    pub fn encode(&self) -> Vec<u8> {
        Archive::new(self, &Layout::default()).to_bytes()
    }

    /// Adds a tile of `length` bytes that are like no other tile's.
    #[must_use]
    pub fn with_tile(mut self, id: TileId, length: usize) -> Self {
        self.tiles.insert(id, noise(id.value(), length));
        self
    }

    /// Adds a rectangle of distinct tiles.
    #[must_use]
    pub fn with_block(
        self,
        zoom: u8,
        columns: RangeInclusive<u32>,
        rows: RangeInclusive<u32>,
        length: usize,
    ) -> Self {
        columns
            .flat_map(|x| rows.clone().map(move |y| tile(zoom, x, y)))
            .fold(self, |tileset, id| tileset.with_tile(id, length))
    }

    /// Covers the world with distinct tiles at each of `zooms`.
    #[must_use]
    pub fn with_zooms(self, zooms: RangeInclusive<u8>, length: usize) -> Self {
        zooms.fold(self, |tileset, zoom| {
            let side = 0..=(1 << zoom) - 1;
            tileset.with_block(zoom, side.clone(), side, length)
        })
    }

    /// The same tileset with every tile's bytes passed through `change`.
    #[must_use]
    pub fn mapped(&self, change: impl Fn(&[u8]) -> Vec<u8>) -> Self {
        let tiles = self.tiles.iter().map(|(&id, bytes)| (id, change(bytes).into())).collect();
        Self { tiles, ..self.clone() }
    }

    /// The same plain tiles, compressed.
    #[must_use]
    pub fn compressed(&self, compression: Compression) -> Self {
        Self { tile_compression: compression as u8, ..self.mapped(|tile| compression.apply(tile)) }
    }

    /// The same gzipped tiles, plain.
    #[must_use]
    pub fn gunzipped(&self) -> Self {
        let gunzip = |tile: &[u8]| {
            let mut plain = Vec::new();
            GzDecoder::new(tile).read_to_end(&mut plain).expect("a gzipped tile");
            plain
        };
        Self { tile_compression: Compression::None as u8, ..self.mapped(gunzip) }
    }

    /// This tileset's tiles, and those of `lower` where it has none.
    #[must_use]
    pub fn over(&self, lower: &Self) -> Self {
        let tiles = lower.tiles.clone().into_iter().chain(self.tiles.clone()).collect();
        Self { tiles, ..self.clone() }
    }

    /// The same tileset with only the tiles that `keep` accepts.
    #[must_use]
    pub fn filtered(&self, keep: impl Fn(TileCoord) -> bool) -> Self {
        let mut kept = self.clone();
        kept.tiles.retain(|&id, _| keep(id.into()));
        kept
    }
}

/// The id of the tile at `z/x/y`.
pub fn tile(z: u8, x: u32, y: u32) -> TileId {
    TileCoord::new(z, x, y).unwrap().into()
}

/// A tile's address as messages spell it.
pub fn zxy(id: TileId) -> String {
    let coord = TileCoord::from(id);
    format!("{}/{}/{}", coord.z(), coord.x(), coord.y())
}

/// Incompressible bytes that depend only on `seed`.
pub fn noise(seed: u64, length: usize) -> Bytes {
    let mut bytes = vec![0; length];
    blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes.into()
}
