//! Tilesets whose shapes are ordinary, or hard for a planner.

use pmtiles::TileCoord;

use crate::fixture::Compression;
use crate::{K, M, Tileset, noise, tile};

/// Zooms 0 to 4 in 341 distinct tiles: a handful of slices at the least limit.
pub fn small_world() -> Tileset {
    Tileset::default().with_zooms(0..=4, K)
}

/// Gives noise the first byte of a vector tile, for formats whose tiles are judged by their bytes.
pub fn as_vectors(tileset: &Tileset) -> Tileset {
    tileset.mapped(|noise| [b"\x1a", noise].concat())
}

/// Zooms 0 to 3 in 85 distinct gzipped vector tiles: a few slices at the least limit.
pub fn vector_world() -> Tileset {
    as_vectors(&Tileset::default().with_zooms(0..=3, 2 * K)).compressed(Compression::Gzip)
}

/// Gzipped vector tiles that cover a part of [`vector_world`] with other bytes, and reach past it.
pub fn vector_patch() -> Tileset {
    let patch = Tileset::default().with_block(3, 2..=5, 1..=2, 700).with_tile(tile(4, 9, 3), 700);
    as_vectors(&patch).compressed(Compression::Gzip)
}

/// As [`vector_world`], in tiles that start as PNG does.
pub fn picture_world() -> Tileset {
    let noise = Tileset::default().with_zooms(0..=3, 2 * K);
    let pictures = noise.mapped(|noise| [b"\x89PNG\r\n\x1a\n", noise].concat());
    Tileset { tile_type: 2, metadata: serde_json::json!({"name": "pictures"}), ..pictures }
}

/// 5 MiB in 85 tiles that start as PNG does, which is more than SQLite sorts in memory.
pub fn heavy_pictures() -> Tileset {
    let noise = Tileset::default().with_zooms(0..=3, 60 * K);
    let pictures = noise.mapped(|noise| [b"\x89PNG\r\n\x1a\n", noise].concat());
    Tileset { tiles: pictures.tiles, ..picture_world() }
}

/// 21 MiB in 21 tiles: enough for a multipart upload, and for many reads.
pub fn heavy_world() -> Tileset {
    Tileset::default().with_zooms(0..=2, M)
}

/// Zooms 0 to 6, with distinct land in diagonal stripes and one ocean tile in runs between them.
pub fn land_and_ocean() -> Tileset {
    let mut tileset = Tileset::default().with_zooms(0..=6, 200);
    let ocean = noise(u64::MAX, 60);
    for (&id, bytes) in &mut tileset.tiles {
        let coord = TileCoord::from(id);
        if (coord.x() + coord.y()) / 8 % 3 != 0 {
            bytes.clone_from(&ocean);
        }
    }
    tileset
}

/// A light world, and nearly all of the weight under one tile of zoom 12.
pub fn dense_city() -> Tileset {
    let (x, y) = (2176, 1493);
    let ancestors = (3..12).fold(Tileset::default().with_zooms(0..=2, 100), |tileset, zoom| {
        tileset.with_tile(tile(zoom, x >> (12 - zoom), y >> (12 - zoom)), 100)
    });
    (0..=4).fold(ancestors, |tileset, depth| {
        let under = |n: u32| n << depth..=((n + 1) << depth) - 1;
        tileset.with_block(12 + depth, under(x), under(y), 3 * K)
    })
}

/// Every tile of zooms 0 to 6 is one of five blobs, which together exceed the least limit.
pub fn repeated_blobs() -> Tileset {
    let blobs: Vec<_> = (0..5).map(|seed| noise(seed, 14 * K)).collect();
    let mut random = fastrand::Rng::with_seed(5);
    let mut tileset = Tileset::default().with_zooms(0..=6, 1);
    for (&id, bytes) in &mut tileset.tiles {
        // Four blobs would fit in one slice anywhere; the rare fifth forces the cuts.
        let choice = if id.value() % 701 == 0 { 4 } else { random.usize(..4) };
        bytes.clone_from(&blobs[choice]);
    }
    tileset
}

/// Tiny tiles strewn over zoom 20, so that directories compress badly and outweigh the data.
pub fn dust(count: usize) -> Tileset {
    let mut random = fastrand::Rng::with_seed(20);
    (0..count).fold(Tileset::default(), |tileset, _| {
        tileset
            .with_tile(tile(20, random.u32(..1 << 20), random.u32(..1 << 20)), random.usize(4..8))
    })
}
