//! `--min-zoom`, `--max-zoom` and `--bbox`.

use pmtiles::TileCoord;
use smalti_tests::{Sandbox, Tileset, shapes};

use crate::{LEAST, sliced_from};

#[track_caller]
fn assert_keeps(tileset: &Tileset, options: &str, keep: impl Fn(TileCoord) -> bool) {
    sliced_from(&tileset.encode(), &tileset.filtered(keep), LEAST, options);
}

/// Whether `coord` is one of these tiles of zoom 6, or an ancestor of one.
fn covers(coord: TileCoord, [west, east]: [u32; 2], [north, south]: [u32; 2]) -> bool {
    let up = 6 - coord.z();
    (west >> up..=east >> up).contains(&coord.x())
        && (north >> up..=south >> up).contains(&coord.y())
}

#[test]
fn zoom_filters_keep_only_their_zooms() {
    let tileset = shapes::small_world();
    assert_keeps(&tileset, "--min-zoom 3", |coord| coord.z() >= 3);
    assert_keeps(&tileset, "--max-zoom 2", |coord| coord.z() <= 2);
    assert_keeps(&tileset, "--min-zoom 3 --max-zoom 3", |coord| coord.z() == 3);
    assert_keeps(&tileset, "--max-zoom 20", |_| true);
}

#[test]
fn a_box_keeps_the_tiles_that_it_overlaps_and_cuts_runs_at_its_edge() {
    let atlantic = |coord| covers(coord, [14, 35], [21, 35]);
    assert_keeps(&shapes::land_and_ocean(), "--bbox -100,-20,20,50", atlantic);
}

#[test]
fn a_box_on_tile_edges_leaves_out_the_tiles_that_it_only_touches() {
    let north_east = |coord| covers(coord, [32, 47], [0, 31]);
    assert_keeps(&shapes::small_world(), "--bbox 0,0,90,90", north_east);
}

#[test]
fn a_box_may_cross_the_antimeridian() {
    let pacific = |coord| covers(coord, [62, 63], [33, 35]) || covers(coord, [0, 1], [33, 35]);
    assert_keeps(&shapes::land_and_ocean(), "--bbox 170,-20,-170,-10", pacific);
}

#[test]
fn a_box_and_zooms_combine() {
    let wanted = |coord: TileCoord| coord.z() >= 5 && covers(coord, [14, 35], [21, 35]);
    assert_keeps(&shapes::land_and_ocean(), "--bbox -100,-20,20,50 --min-zoom 5", wanted);
}

#[test]
fn a_tile_that_is_filtered_out_need_not_fit() {
    let tileset = shapes::small_world().with_zooms(0..=0, 2 * LEAST);
    assert_keeps(&tileset, "--min-zoom 1", |coord| coord.z() >= 1);
}

#[test]
fn filters_that_leave_no_tile_publish_nothing() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    sandbox.slice("--min-zoom 9").fails().reports(&["no tile"]);
    assert_eq!(sandbox.output_files(), [""; 0]);
}

#[test]
fn filters_that_make_no_sense_are_wrong_usage() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    sandbox.slice("--min-zoom 4 --max-zoom 2").is_wrong_usage().reports(&["zoom"]);
    for bbox in ["1,2,3", "a,b,c,d", "0,50,10,40", "0,0,200,10", "0,0,10,NaN"] {
        sandbox.slice(&format!("--bbox {bbox}")).is_wrong_usage().reports(&["bbox"]);
    }
}
