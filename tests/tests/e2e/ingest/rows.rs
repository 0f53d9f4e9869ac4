//! Which way rows count, and grids other than Web Mercator's.

use serde_json::json;
use smalti_tests::fixture::folder::{self, in_tms_order};
use smalti_tests::fixture::mbtiles;
use smalti_tests::shapes::picture_world;
use smalti_tests::{SOURCE, tile};

use super::*;

/// Bounds, and the columns and rows that they cover at zoom 8.
const TASMANIA: (&str, [u32; 4]) = ("144.5,-43.7,148.5,-40.6", [230, 159, 233, 162]);
/// It reaches across the equator, so both ways up its tiles overlap its bounds.
const PERU: (&str, [u32; 4]) = ("-81,-18,-69,2", [70, 126, 78, 141]);

fn pictures_of((bounds, [west, north, east, south]): (&str, [u32; 4])) -> Tileset {
    let noise = Tileset::default().with_block(8, west..=east, north..=south, 30);
    let pictures = noise.mapped(|noise| [b"\x89PNG\r\n\x1a\n", noise].concat());
    Tileset { tile_type: 2, metadata: json!({"bounds": bounds}), ..pictures }
}

/// As gdal2tiles writes it.
fn tile_map_resource(crs: &str, profile: &str, [west, south, east, north]: [f64; 4]) -> String {
    format!(
        r#"<?xml version="1.0" encoding="utf-8"?>
    <TileMap version="1.0.0" tilemapservice="http://tms.osgeo.org/1.0.0">
      <SRS>{crs}</SRS>
      <BoundingBox minx="{west:.14}" miny="{south:.14}" maxx="{east:.14}" maxy="{north:.14}"/>
      <TileSets profile="{profile}"><TileSet href="8" order="8"/></TileSets>
    </TileMap>"#
    )
}

fn sandbox_with_folder(tiles: &Tileset, files: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::empty();
    folder::write(&sandbox.path("in"), tiles, "png");
    for (name, text) in files {
        sandbox.write(&format!("in/{name}"), text);
    }
    sandbox
}

#[test]
fn bounds_that_fit_only_one_way_up_overrule_every_claim() {
    for area in [TASMANIA, PERU] {
        let pictures = pictures_of(area);
        // mb-util's two habits: XYZ rows under a copied `tms`, and TMS rows under no word at all.
        let says_tms = json!({"bounds": area.0, "scheme": "tms"}).to_string();
        let sandbox = sandbox_with_folder(&pictures, &[("metadata.json", &says_tms)]);
        assert_gives(&sandbox, "in", &pictures).warns(&["from the north", "bounds"]);

        let silent = pictures.metadata.to_string();
        let sandbox = sandbox_with_folder(&in_tms_order(&pictures), &[("metadata.json", &silent)]);
        assert_gives(&sandbox, "in", &pictures).warns(&["from the south", "bounds"]);

        let sandbox = Sandbox::empty();
        mbtiles::write(&sandbox.path("xyz.mbtiles"), &in_tms_order(&pictures));
        assert_gives(&sandbox, "xyz.mbtiles", &pictures).warns(&["from the north", "--scheme tms"]);
    }
}

#[test]
fn lower_zooms_tell_where_the_deepest_tiles_fit_either_way() {
    let mut pictures = pictures_of(("-81,-18,-69,2", [75, 127, 75, 127]));
    pictures.tiles.insert(tile(7, 37, 70), pictures.tiles[&tile(8, 75, 127)].clone());
    let metadata = pictures.metadata.to_string();
    let sandbox = sandbox_with_folder(&in_tms_order(&pictures), &[("metadata.json", &metadata)]);
    assert_gives(&sandbox, "in", &pictures).warns(&["from the south", "bounds"]);
}

#[test]
fn gdal2tiles_resource_means_tms_unless_its_own_bounds_say_otherwise() {
    let pictures = pictures_of(TASMANIA);
    let resource = tile_map_resource("EPSG:3857", "mercator", [144.5, -43.7, 148.5, -40.6]);
    for (rows, way) in
        [(in_tms_order(&pictures), "from the south"), (pictures.clone(), "from the north")]
    {
        let sandbox = sandbox_with_folder(&rows, &[("tilemapresource.xml", &resource)]);
        assert_gives(&sandbox, "in", &pictures).warns(&[way, "tilemapresource.xml"]);
    }
}

#[test]
fn a_scheme_counts_in_any_case_and_is_not_passed_on() {
    for text in [r#"{"Scheme": "TMS"}"#, r#"{"json": "{\"scheme\": \" Tms\"}"}"#] {
        let sandbox =
            sandbox_with_folder(&in_tms_order(&picture_world()), &[("metadata.json", text)]);
        assert_gives(&sandbox, "in", &picture_world()).warns(&["from the south", "--scheme xyz"]);
        assert!(!metadata(&sandbox).to_string().to_lowercase().contains("scheme"));
        sandbox.smalti("verify in").succeeds();
    }
}

#[test]
fn metadata_that_may_speak_of_the_scheme_is_not_passed_over_until_the_flag_settles_it() {
    for text in ["{'scheme': 'tms'}", "scheme=TMS", "{scheme: south}", r#"{"scheme": ["tms"]}"#] {
        let sandbox =
            sandbox_with_folder(&in_tms_order(&picture_world()), &[("metadata.json", text)]);
        assert_refused(&sandbox, "in", &["metadata.json", "--scheme"]);

        sandbox.slice_from("in", "--scheme TMS --size-limit 64K").succeeds();
        sandbox.mosaic().assert_holds(&picture_world(), LEAST);
    }
}

#[test]
fn the_flag_wins_in_every_command_and_a_mosaic_remembers_it() {
    let pictures = pictures_of(TASMANIA);
    let (sandbox, upside_down) = (Sandbox::empty(), in_tms_order(&pictures));
    mbtiles::write(&sandbox.path("in.mbtiles"), &pictures);
    slice(&sandbox, "in.mbtiles");

    sandbox
        .slice_from("in.mbtiles", "--scheme xyz --size-limit 64K")
        .succeeds()
        .warns(&["--scheme says", "bounds"]);
    sandbox.mosaic().assert_holds(&upside_down, LEAST);

    let verify =
        |options| sandbox.smalti(&format!("verify {MANIFEST} --against in.mbtiles {options}"));
    verify("").succeeds();
    verify("--scheme tms").fails();
    sandbox.smalti("join in.mbtiles --scheme xyz -o all.pmtiles").succeeds();
    assert!(Tileset::decode(sandbox.read("all.pmtiles")).tiles == upside_down.tiles);
    let document = sandbox.smalti("export tilejson in.mbtiles --scheme xyz").succeeds().json();
    assert!(document["bounds"][1].as_f64().unwrap() > 0.0, "{document}");
}

#[test]
fn an_archive_is_never_flipped_but_its_doubts_are_told() {
    let sandbox = Sandbox::with_source(picture_world().encode());
    sandbox.slice("--scheme tms --size-limit 64K").succeeds().warns(&[SOURCE, "no effect"]);
    sandbox.mosaic().assert_holds(&picture_world(), LEAST);
}

#[test]
fn another_grid_is_named_and_is_refused_if_a_tile_would_be_lost() {
    let resource = tile_map_resource("EPSG:4326", "geodetic", [-180.0, -90.0, 180.0, 90.0]);
    let sandbox = sandbox_with_folder(&picture_world(), &[("tilemapresource.xml", &resource)]);
    slice(&sandbox, "in").warns(&["geodetic", "EPSG:4326", "not Web Mercator"]);
    sandbox.smalti(&format!("join {MANIFEST} -o all.pmtiles")).succeeds().warns(&["geodetic"]);

    sandbox.write("in/0/1/0.png", &picture_world().tiles[&tile(0, 0, 0)]);
    sandbox.slice_from("in", "").fails().reports(&["geodetic", "no address", ": 1"]);
}
