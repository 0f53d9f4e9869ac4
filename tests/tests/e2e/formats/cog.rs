//! `smalti cog`, on GeoTIFFs that rasterio writes.

use serde_json::json;
use smalti_tests::Smalti;

use super::*;

fn python(script: &str) -> Command {
    let mut command = Command::new(installed("venv/bin/python"));
    command.env_clear().arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("python").join(script));
    command
}

/// A sandbox with a GeoTIFF for each `NAME:EPSG:LON:LAT[:KIND]`.
fn sandbox_with(geotiffs: &str) -> Sandbox {
    let sandbox = Sandbox::empty();
    run_helper(&sandbox, python("geotiffs.py"), geotiffs);
    sandbox
}

#[test]
fn zooms_quadkeys_and_assets_are_those_of_cogeo_mosaic() {
    let sandbox = sandbox_with(
        "mercator.tif:3857:11.2:43.8 degrees.tif:4326:11.3:43.7:bigtiff north.tif:32632:11.1:43.9 \
         south.tif:32756:151.1:-33.8:bigtiff lambert.tif:2154:2.3:48.9 albers.tif:5070:-105.1:39.8",
    );
    let all = "mercator.tif degrees.tif north.tif south.tif lambert.tif albers.tif";
    for geotiffs in [all, "degrees.tif", "south.tif"] {
        let name = format!("{}.json", geotiffs.len());
        sandbox.smalti(&format!("cog create {geotiffs} -o {name}")).succeeds();

        let mut compare = python("compare_mosaics.py");
        compare.arg(Smalti::binary());
        run_helper(&sandbox, compare, &format!("{name} {geotiffs}"));
    }
}

#[test]
fn a_glob_and_a_list_give_the_same_mosaic_and_the_prefix_comes_back() {
    let sandbox = sandbox_with("x-a.tif:3857:11.2:43.8 x-b.tif:32632:11.2:43.8");
    sandbox.write("files.txt", "x-a.tif\nx-b.tif\n");

    sandbox.smalti("cog create *.tif -o glob.json --asset-prefix x-").succeeds();
    sandbox.smalti("cog create --list files.txt -o list.json.gz --asset-prefix x-").succeeds();

    let mosaic = json_in(&sandbox, "glob.json");
    assert!(!mosaic["tiles"].to_string().contains("x-"), "{mosaic}");
    assert_eq!(sandbox.read("list.json.gz")[..2], [0x1f, 0x8b]);
    assert_eq!(sandbox.smalti("show list.json.gz --json").succeeds().json()["document"], mosaic);
    let assets = sandbox.smalti("cog assets glob.json --point 11.25,43.77").succeeds();
    assert_eq!(assets.text(), "x-a.tif\nx-b.tif\n");
}

#[test]
fn update_lists_new_assets_first_and_raises_the_minor_version() {
    let sandbox = sandbox_with("old.tif:3857:11.2:43.8 new.tif:3857:11.2:43.8");
    sandbox.smalti("cog create old.tif -o map.json").succeeds();

    sandbox.smalti("cog update map.json new.tif").succeeds();

    assert_eq!(json_in(&sandbox, "map.json")["version"], "1.1.0");
    let assets = sandbox.smalti("cog assets map.json 0 0 0").succeeds();
    assert_eq!(assets.text(), "new.tif\nold.tif\n");
}

#[test]
fn a_palette_becomes_the_colormap() {
    let sandbox = sandbox_with("cover.tif:3857:11.2:43.8:palette");
    sandbox.smalti("cog create cover.tif -o map.json").succeeds();
    let mosaic = json_in(&sandbox, "map.json");
    assert_eq!(mosaic["data_type"], "uint8");
    assert_eq!(mosaic["colormap"]["1"], json!([10, 120, 250, 255]));
}

#[test]
fn a_file_across_the_antimeridian_is_on_both_sides_and_not_between() {
    let sandbox = sandbox_with("fiji.tif:32760:179.9:-16.7");
    sandbox.smalti("cog create fiji.tif -o map.json").succeeds();
    for (lon, expected) in [("179.95", "fiji.tif\n"), ("-179.95", "fiji.tif\n"), ("0", "")] {
        let line = format!("cog assets map.json --point={lon},-16.8");
        assert_eq!(sandbox.smalti(&line).succeeds().text(), expected, "at {lon}");
    }
}

#[test]
fn a_file_that_cannot_be_placed_is_named() {
    let sandbox = sandbox_with("good.tif:3857:0:0 plain.tif:0:0:0 odd.tif:32632:11:43");
    // The GeoKey of the projected system, with a code that EPSG has not given out.
    let key = |code: u16| [3072, 0, 1, code].map(u16::to_le_bytes).concat();
    let mut odd = sandbox.read("odd.tif");
    let start = odd.windows(8).position(|bytes| bytes == key(32632)).unwrap();
    odd[start..start + 8].copy_from_slice(&key(1111));
    sandbox.write("odd.tif", odd);

    for words in [["plain.tif", "georeference"], ["odd.tif", "1111"]] {
        let line = format!("cog create good.tif {} -o map.json", words[0]);
        sandbox.smalti(&line).fails().reports(&words);
    }
    assert!(!sandbox.path("map.json").exists());
}
