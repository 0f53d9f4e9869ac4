//! Bounds, centres and hashes that would stop being true, and selections that miss.

use serde_json::json;
use smalti_tests::SOURCE;
use smalti_tests::fixture::{Archive, Layout, mbtiles};
use smalti_tests::shapes::as_vectors;

use super::*;

const ICELAND: [i32; 4] = [-25, 63, -13, 67];

fn iceland() -> Tileset {
    as_vectors(&Tileset::default().with_zooms(0..=0, 50).with_block(7, 55..=59, 31..=34, 50))
}

/// An archive whose header has these bounds in degrees, and their middle as its centre.
fn archive(tileset: &Tileset, bounds: [i32; 4]) -> Vec<u8> {
    let mut archive = Archive::new(tileset, &Layout::default());
    let [west, south, east, north] = bounds.map(|edge| edge * 10_000_000);
    archive.header.bounds = [west, south, east, north];
    archive.header.center = [west.midpoint(east), south.midpoint(north)];
    archive.to_bytes()
}

/// West, south, east and north, and then the centre's longitude and latitude.
fn view(sandbox: &Sandbox) -> [f64; 6] {
    let header = &sandbox.mosaic().manifest["header"];
    let keys = ["min_lon", "min_lat", "max_lon", "max_lat", "center_lon", "center_lat"];
    keys.map(|key| header[format!("{key}_e7")].as_f64().unwrap() / 1e7)
}

#[test]
fn bounds_that_fit_stand_and_stale_ones_are_widened_over_tiles_of_any_zoom() {
    let sandbox = Sandbox::with_source(archive(&iceland(), ICELAND));
    assert_no_warning(&slice(&sandbox, SOURCE));
    assert_eq!(view(&sandbox)[..4], ICELAND.map(f64::from));

    // Japan, at a zoom that is neither the lowest nor the deepest.
    let merged =
        iceland().over(&as_vectors(&Tileset::default().with_block(5, 28..=28, 12..=12, 50)));
    sandbox.write(SOURCE, archive(&merged, ICELAND));
    slice(&sandbox, SOURCE).warns(&[SOURCE, "bounds", "widened"]);
    let [west, south, east, north, ..] = view(&sandbox);
    assert!(west <= -25.0 && south < 35.0 && east > 140.0 && north >= 67.0, "{:?}", view(&sandbox));
    sandbox.smalti(&format!("join {SOURCE} -o all.mbtiles")).succeeds().warns(&["widened"]);
}

#[test]
fn across_the_antimeridian_both_sides_are_in_bounds_and_the_centre_is_on_one() {
    let east = Tileset::default().with_zooms(0..=0, 50).with_block(7, 126..=127, 31..=33, 50);
    let mut chukotka = as_vectors(&east.with_block(7, 0..=3, 31..=33, 50));
    let sandbox = Sandbox::with_source(archive(&chukotka, [-180, 64, 180, 67]));
    chukotka.metadata["bounds"] = json!("175,64,191,67");
    mbtiles::write(&sandbox.path("in.mbtiles"), &chukotka);

    for source in [SOURCE, "in.mbtiles"] {
        slice(&sandbox, source);

        let [west, _, east, _, lon, lat] = view(&sandbox);
        assert!(
            west < -179.0 && east > 179.0 && lon.abs() > 168.0 && lat > 64.0,
            "{:?}",
            view(&sandbox)
        );
    }
}

#[test]
fn a_hash_of_the_whole_file_is_in_no_manifest_and_no_slice() {
    let mut hashed = iceland();
    hashed.metadata["agg_tiles_hash"] = json!("D41D8CD9");
    hashed.metadata["agg_tiles_hash_after_apply"] = json!("8F00B204");
    let sandbox = Sandbox::with_source(hashed.encode());

    slice(&sandbox, SOURCE);

    for metadata in [metadata(&sandbox), sandbox.mosaic().tileset().metadata] {
        assert!(!metadata.to_string().contains("hash"), "{metadata}");
    }
}

#[test]
fn metadata_in_shift_jis_gets_the_warning_of_any_old_encoding() {
    let sandbox = Sandbox::empty();
    smalti_tests::fixture::folder::write(
        &sandbox.path("in"),
        &iceland().compressed(Compression::Gzip),
        "pbf",
    );
    // The second byte of the first character is a backslash's.
    sandbox
        .write("in/metadata.json", b"{\"name\": \"\x95\x5c\x8e\xa6\", \"attribution\": \"GSI\"}");

    slice(&sandbox, "in").warns(&["not Unicode"]);

    assert_eq!(metadata(&sandbox)["attribution"], "GSI");
}

#[test]
fn an_empty_selection_says_what_the_source_does_hold() {
    let sandbox = Sandbox::with_source(archive(&iceland(), ICELAND));
    for command in ["slice -o map.json", "join -o all.pmtiles", "join -o all.mbtiles"] {
        let run = |options| sandbox.smalti(&format!("{command} {SOURCE} {options}")).fails();
        run("--min-zoom 9").reports(&["no tiles", "zooms 0 to 7", "-25,63,-13,67"]);
        run("--min-zoom 5 --bbox 64,-22,65,-21").reports(&["no tiles", "swapped"]);
    }
}

#[test]
fn a_box_outside_the_bounds_gets_a_warning_with_a_hint_only_if_swapping_would_fit() {
    let sandbox = Sandbox::with_source(archive(&iceland(), ICELAND));
    sandbox.slice("--bbox 64,-22,65,-21").succeeds().warns(&[
        "outside",
        "-25,63,-13,67",
        "swapped",
    ]);
    let elsewhere = sandbox.slice("--bbox 10,10,11,11").succeeds();
    assert!(!elsewhere.warns(&["outside"]).stderr.contains("swapped"));
    assert_no_warning(&sandbox.slice("--bbox -22,64,-21,65").succeeds());
}
