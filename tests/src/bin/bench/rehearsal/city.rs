//! Patching one city of the planet.

use pmtiles::TileId;
use smalti_tests::{K, Sandbox, Tileset};

use crate::measure::{Cost, cost_of};
use crate::store::{MANIFEST, Store};

/// One tile of zoom 10, with all that is under it.
pub(super) fn tiles(max_zoom: u8) -> Tileset {
    let top = max_zoom.min(10);
    (top..=max_zoom).fold(Tileset::default(), |city, zoom| {
        let under = |at: u32| {
            let first = at >> (10 - top) << (zoom - top);
            first..=first + (1 << (zoom - top)) - 1
        };
        city.with_block(zoom, under(543), under(373), 20 * K)
    })
}

pub(super) fn ids(city: &Tileset) -> Vec<u64> {
    city.tiles.keys().copied().map(TileId::value).collect()
}

/// The cost of the update, and the bytes that it read and wrote.
pub(super) fn update(store: &Store, city: &Tileset) -> (Cost, [u64; 2]) {
    let (sandbox, before) = (Sandbox::with_source(city.encode()), store.traffic().count(|_| true));
    let cost = cost_of(
        &mut store.attach(sandbox.smalti(&format!("update {MANIFEST} source.pmtiles"))).command(),
    );
    let requests = store.traffic().matching(|_| true).split_off(before);
    let moved = requests.iter().fold([0; 2], |[read, written], request| {
        [read + request.bytes_out, written + request.bytes_in]
    });
    (cost, moved)
}
