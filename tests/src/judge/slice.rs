//! A slice is a tidy archive and a valid map by itself.

use std::collections::HashSet;

use pmtiles::TileCoord;

use super::{frames, require};
use crate::{ReadBack, StoredTile, Tileset, zxy};

/// Clients fetch this much and expect the root within it.
const FIRST_READ: u64 = 16_384;

pub(super) fn faults(archive: &ReadBack, source: &Tileset) -> Vec<String> {
    [layout_faults(archive), description_faults(archive, source)].concat()
}

fn layout_faults(ReadBack { header, entries, tiles, .. }: &ReadBack) -> Vec<String> {
    let mut faults = Vec::new();
    require!(faults, header.root.range().end <= FIRST_READ, "the root ends past the first read");
    require!(faults, header.clustered, "is not marked as clustered");

    let (mut positions, mut blobs) = (HashSet::new(), HashSet::new());
    let mut end = header.tiles.offset;
    for tile in tiles.iter().filter(|tile| positions.insert(tile.position)) {
        require!(faults, tile.position == end, "the blob of {} is out of order", zxy(tile.id));
        require!(faults, blobs.insert(&tile.bytes), "the blob of {} is a repeat", zxy(tile.id));
        end = tile.position + tile.bytes.len() as u64;
    }
    require!(faults, end == header.tiles.range().end, "the tile data has unused bytes");

    let continues = |a: &StoredTile, b: &StoredTile| {
        a.position == b.position && a.id.value() + 1 == b.id.value()
    };
    let runs = tiles.chunk_by(continues).count() as u64;
    require!(faults, *entries == runs, "has {entries} entries for {runs} runs");

    let stated = [header.addressed_tiles, header.tile_entries, header.tile_contents];
    let counted = [tiles.len() as u64, *entries, positions.len() as u64];
    require!(faults, stated == counted, "the header's counts are {stated:?}, not {counted:?}");
    faults
}

fn description_faults(archive: &ReadBack, source: &Tileset) -> Vec<String> {
    let ReadBack { header, metadata, tiles, .. } = archive;
    let mut faults = Vec::new();
    require!(
        faults,
        (header.tile_type, header.tile_compression) == (source.tile_type, source.tile_compression),
        "the tile type or compression is not the source's"
    );

    let zoom_of = |tile: &StoredTile| TileCoord::from(tile.id).z();
    let zooms = zoom_of(&tiles[0])..=zoom_of(&tiles[tiles.len() - 1]);
    let stated = header.min_zoom..=header.max_zoom;
    require!(faults, stated == zooms, "the header's zooms are {stated:?}, not {zooms:?}");
    require!(
        faults,
        frames(header.bounds, header.center) && zooms.contains(&header.center_zoom),
        "the centre is outside the slice: {header:?}"
    );

    for layer in metadata["vector_layers"].as_array().into_iter().flatten() {
        let within = |key| {
            let zoom = layer[key].as_u64().and_then(|zoom| u8::try_from(zoom).ok());
            zoom.is_some_and(|zoom| zooms.contains(&zoom))
        };
        require!(faults, within("minzoom") && within("maxzoom"), "{layer} is outside {zooms:?}");
    }
    faults
}
