//! A selection opens only what it meets.

use pmtiles::TileCoord;
use smalti_tests::fixture::mbtiles;

use super::*;

/// Within tile 4/8/7.
const TOWN: &str = "--bbox 1,1,2,2 --min-zoom 4";

fn town_of(tileset: &Tileset) -> Tileset {
    tileset.filtered(|at: TileCoord| (at.z(), at.x(), at.y()) == (4, 8, 7))
}

#[test]
fn join_slice_and_verify_open_only_the_slice_that_a_box_meets() {
    let (world, mosaic) = (shapes::small_world(), format!("s3://{}", s3::MANIFEST));
    let cloud = cloud_with_mosaic(&world);
    for line in [
        format!("join {mosaic} -o town.pmtiles {TOWN}"),
        format!("slice {mosaic} -o {MANIFEST} {TOWN}"),
        format!("verify {MANIFEST} --against {mosaic}"),
        format!("verify {mosaic} {TOWN}"),
    ] {
        let requests = slice_requests(&cloud.s3, || cloud.smalti(&line).succeeds());
        assert_eq!(read_and_written(&requests), [1, 0], "{line}");
    }
    assert!(Tileset::decode(cloud.sandbox.read("town.pmtiles")).tiles == town_of(&world).tiles);
    cloud.sandbox.mosaic().assert_holds(&town_of(&world), LEAST);
}

#[test]
fn a_small_part_of_a_large_slice_is_read_by_itself() {
    let cloud = Cloud::with_source(&Tileset::default().with_zooms(0..=4, 20 * K));
    cloud.slice("").succeeds();
    let join = cloud.smalti(&format!("join s3://{} -o town.pmtiles {TOWN}", s3::MANIFEST));
    let requests = slice_requests(&cloud.s3, || join.succeeds());
    let read: u64 = requests.iter().map(|request| request.bytes_out).sum();
    assert!(read < 400 * K as u64, "read {read} of 7 MB");
}

#[test]
fn a_dry_run_of_join_gives_the_size_and_writes_nothing() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    let line = format!("join {MANIFEST} -o part.pmtiles --bbox 0,0,90,60 --json");
    let planned = sandbox.smalti(&format!("{line} --dry-run")).succeeds().json();
    assert_eq!(sandbox.files_in(""), ["out", SOURCE]);
    let made = sandbox.smalti(&line).succeeds().json();
    assert_eq!(planned["tiles"], made["tiles"]);
    let size = sandbox.read("part.pmtiles").len() as u64;
    assert!(planned["bytes"].as_u64().unwrap().abs_diff(size) < size / 50, "{planned} for {size}");
}

#[test]
fn an_indexed_mbtiles_is_asked_only_for_the_selected_rows() {
    let (sandbox, world) = (Sandbox::empty(), shapes::as_vectors(&shapes::small_world()));
    let database = mbtiles::write(&sandbox.path("world.mbtiles"), &world);
    // Reading this row gives a warning, so the warning shows whether it was read.
    let spoil = "UPDATE tiles SET tile_data = NULL WHERE zoom_level = 4 AND tile_column = 1 AND tile_row = 1";
    database.execute_batch(spoil).unwrap();
    let line = format!("join world.mbtiles -o town.pmtiles --force {TOWN}");
    sandbox.smalti(&line).succeeds().warns(&["4/1/14"]);
    let unindexed = sandbox.read("town.pmtiles");

    let index = "CREATE UNIQUE INDEX place ON tiles (zoom_level, tile_column, tile_row)";
    database.execute_batch(index).unwrap();
    sandbox.smalti(&line).succeeds().hides("4/1/14");
    let indexed = Tileset::decode(sandbox.read("town.pmtiles"));
    assert!(indexed.tiles == Tileset::decode(unindexed).tiles);
    assert!(indexed.tiles.keys().eq(town_of(&world).tiles.keys()));
}
