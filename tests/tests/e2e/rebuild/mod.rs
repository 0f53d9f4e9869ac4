//! Slicing onto a mosaic that is already published.

mod incremental;
mod publishing;
mod revisions;

use smalti_tests::{K, Mosaic, Tileset, noise, shapes, tile};

/// A world in which one tile, always of the same length, tells the revisions apart.
fn world_at(revision: u64) -> Tileset {
    let mut tileset = shapes::small_world().filtered(|at| at.z() < 3 || at.y() < 4);
    tileset.tiles.insert(tile(4, 3, 2), noise(u64::MAX - revision, K));
    tileset
}

/// The names of the slices that `mosaic` has and `other` lacks.
fn only_in(mosaic: &Mosaic, other: &Mosaic) -> Vec<String> {
    mosaic.names().into_iter().filter(|name| !other.names().contains(name)).collect()
}

/// What a folder holds if it keeps just these revisions.
fn files_of(revisions: &[&Mosaic]) -> Vec<String> {
    let slices = revisions.iter().flat_map(|mosaic| mosaic.names());
    let names: std::collections::BTreeSet<_> = slices.chain(["map.mosaic.json".into()]).collect();
    names.into_iter().collect()
}
