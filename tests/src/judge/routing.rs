//! Both published clients reach every tile, given only the boxes in the manifest.

use std::f64::consts::PI;

use pmtiles::TileCoord;

use super::require;
use crate::{Extent, Mosaic, ReadBack, zxy};

/// West, south, east and north in E7.
type Edges = [f64; 4];

/// The faults of the slice at `index`, whose content is `archive`.
pub(super) fn faults(mosaic: &Mosaic, index: usize, archive: &ReadBack) -> Vec<String> {
    let own = &mosaic.slices[index].extent;
    let extents: Vec<_> = mosaic.slices.iter().map(|slice| slice.extent).collect();
    let mut faults = Vec::new();
    for tile in &archive.tiles {
        let coord = TileCoord::from(tile.id);
        let exact = edges(coord.z(), coord.x(), coord.y());

        // This client goes on to the next slice when one lacks the tile, so others do no harm.
        let touched = own.has_zoom(coord.z()) && touches(own, exact.map(f64::trunc));
        require!(faults, touched, "the touching rule misses {}", zxy(tile.id));

        // This one takes whichever match its spatial index yields first, so there must be only one.
        let alone = single_matches(&extents, coord) == [index];
        require!(faults, alone, "the single-match rule misses {}", zxy(tile.id));
    }

    let (stated, expected) = (own.bounds().map(f64::from), box_of_ancestors(archive, own.min_zoom));
    let agree =
        stated.iter().zip(expected).all(|(stated, expected)| (stated - expected).abs() < 0.5);
    require!(faults, agree, "the box is {stated:?}, not {expected:?}");
    faults
}

/// The places of the slices to which the single-match rule sends a tile.
pub fn single_matches(extents: &[Extent], coord: TileCoord) -> Vec<usize> {
    let rounded = edges(coord.z(), coord.x(), coord.y()).map(round);
    let matches =
        |at: &usize| extents[*at].has_zoom(coord.z()) && is_single_match(&extents[*at], rounded);
    (0..extents.len()).filter(matches).collect()
}

fn touches(extent: &Extent, [w, s, e, n]: Edges) -> bool {
    let [west, south, east, north] = extent.bounds().map(f64::from);
    west <= e && w <= east && south <= n && s <= north
}

fn is_single_match(extent: &Extent, [w, s, e, n]: Edges) -> bool {
    let [west, south, east, north] = extent.bounds().map(f64::from);
    west <= w && e <= east && s <= north && south <= n
}

/// The box that a manifest must give a slice: that of its tiles' ancestors at `zoom`, with the
/// latitudes one unit inward.
fn box_of_ancestors(archive: &ReadBack, zoom: u8) -> Edges {
    let ancestors = archive.tiles.iter().map(|tile| {
        let coord = TileCoord::from(tile.id);
        let up = coord.z().saturating_sub(zoom);
        edges(zoom, coord.x() >> up, coord.y() >> up)
    });
    let union =
        |a: Edges, b: Edges| [a[0].min(b[0]), a[1].min(b[1]), a[2].max(b[2]), a[3].max(b[3])];
    let [west, south, east, north] = ancestors.reduce(union).unwrap().map(round);
    [west, south + 1.0, east, north - 1.0]
}

fn edges(zoom: u8, x: u32, y: u32) -> Edges {
    let side = f64::from(1_u32 << zoom);
    let lon = |x| f64::from(x) / side * 360.0 - 180.0;
    let lat = |y| (PI * (1.0 - 2.0 * f64::from(y) / side)).sinh().atan().to_degrees();
    [lon(x), lat(y + 1), lon(x + 1), lat(y)].map(|degrees| degrees * 1e7)
}

/// JavaScript's `Math.round`, which sends halves up where Rust sends them away from zero.
fn round(value: f64) -> f64 {
    (value + 0.5).floor()
}
