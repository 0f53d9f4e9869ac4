//! What tiles are, where they have no header to say so.

use serde_json::json;
use smalti_tests::fixture::{folder, mbtiles};
use smalti_tests::shapes::{picture_world, vector_world};
use smalti_tests::{K, SOURCE, tile};

use super::*;

fn as_jpeg(tileset: &Tileset) -> Tileset {
    Tileset { tile_type: 3, ..tileset.mapped(|png| [b"\xff\xd8\xff\xe0", &png[8..]].concat()) }
}

fn sandbox_with_database(tileset: &Tileset) -> Sandbox {
    let sandbox = Sandbox::empty();
    mbtiles::write(&sandbox.path("in.mbtiles"), tileset);
    sandbox
}

#[test]
fn opaque_tiles_pass_whole_however_some_of_them_start() {
    for (metadata, tile_type) in
        [(json!({}), 0), (json!({"format": "terrain"}), 0), (json!({"format": "mlt"}), 6)]
    {
        let mut opaque =
            Tileset { tile_type, metadata, ..Tileset::default().with_zooms(0..=3, 300) };
        for (x, start) in
            (0..).zip([&b"\x1a"[..], b"\x78\x9c", b"\x78\x01", b"\xff\xd8\xff", b"<h"])
        {
            opaque
                .tiles
                .insert(tile(3, x, 0), [start, &opaque.tiles[&tile(3, x, 0)]].concat().into());
        }
        assert_no_warning(&assert_gives(&sandbox_with_database(&opaque), "in.mbtiles", &opaque));
    }
}

#[test]
fn the_first_tiles_do_not_decide_the_type_for_all() {
    // Low zooms come first, and these fill more than one batch.
    let first = Tileset::default().with_zooms(0..=1, 3).mapped(|noise| [b"\x1a", noise].concat());
    let opaque = Tileset { tile_type: 0, metadata: json!({}), ..first.with_zooms(3..=3, 300) };
    let sandbox = Sandbox::empty();
    let database = mbtiles::write(&sandbox.path("in.mbtiles"), &opaque.filtered(|_| false));
    let mut expected = opaque.clone();
    for (id, bytes) in expected.tiles.iter_mut().take(5) {
        *bytes = [bytes, &smalti_tests::noise(id.value(), 300 * K)[..]].concat().into();
    }
    expected.tiles.iter().for_each(|(&id, bytes)| mbtiles::insert(&database, id, bytes));

    sandbox.slice_from("in.mbtiles", "--size-limit 4M").succeeds();

    sandbox.mosaic().assert_holds(&expected, 4096 * K);
}

#[test]
fn mixed_pictures_are_kept_under_the_commonest_type_in_any_kind_of_source() {
    let edge = picture_world().filtered(|at| at.x() == 0);
    let inside = as_jpeg(&picture_world());
    let mixed = Tileset { tile_type: 3, ..edge.over(&inside) };
    let sandbox = sandbox_with_database(&mixed);
    folder::write(&sandbox.path("files"), &edge, "png");
    folder::write(&sandbox.path("files"), &inside.filtered(|at| at.x() > 0), "jpg");
    sandbox.write(SOURCE, Tileset { tile_type: 2, ..mixed.clone() }.encode());
    sandbox.write("edge.pmtiles", edge.encode());
    sandbox.write("inside.pmtiles", inside.encode());

    for sources in ["in.mbtiles", "files", SOURCE, "edge.pmtiles inside.pmtiles"] {
        assert_gives(&sandbox, sources, &mixed).warns(&["mix of png and jpg", "type jpg"]);
    }
    sandbox.smalti("verify in.mbtiles --deep").succeeds();
}

#[test]
fn a_few_bad_records_are_a_warning_and_a_large_share_is_a_failure() {
    for bad in [&b"<html>Too many requests</html>"[..], b"\0\0\0\0"] {
        let spoil = |share: fn(pmtiles::TileCoord) -> bool| {
            sandbox_with_database(
                &picture_world().filtered(share).mapped(|_| bad.to_vec()).over(&picture_world()),
            )
        };
        let few = spoil(|at| at.x() == 7 && at.y() < 6);
        slice(&few, "in.mbtiles").warns(&["skipped", ": 6"]);
        let verified = few.smalti(&format!("verify {MANIFEST} --against in.mbtiles")).succeeds();
        verified.warns(&["in.mbtiles", "skipped", ": 6"]);

        assert_refused(&spoil(|at| at.x() > 4), "in.mbtiles", &["24 of its 85 tiles"]);
    }
}

#[test]
fn a_tileset_of_nothing_but_error_pages_is_refused() {
    let mut pages = picture_world().mapped(|_| b"<!DOCTYPE html>Forbidden".to_vec());
    pages.metadata["format"] = json!("png");
    assert_refused(&sandbox_with_database(&pages), "in.mbtiles", &["no tiles", "skipped"]);
}

#[test]
fn utfgrids_are_said_to_be_left_out_if_there_are_any() {
    let sandbox = Sandbox::empty();
    let database = mbtiles::write(&sandbox.path("in.mbtiles"), &vector_world());
    database.execute_batch("CREATE TABLE grids (zoom_level, tile_column, tile_row, grid)").unwrap();
    assert_no_warning(&slice(&sandbox, "in.mbtiles"));

    database.execute_batch("INSERT INTO grids VALUES (0, 0, 0, 'grid')").unwrap();
    slice(&sandbox, "in.mbtiles").warns(&["UTFGrids", "left out"]);
}
