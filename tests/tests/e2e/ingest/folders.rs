//! z/x/y folders, on disk and under a bucket prefix.

use std::os::unix::fs::symlink;

use serde_json::json;
use smalti_tests::fixture::folder;
use smalti_tests::server::S3;
use smalti_tests::shapes::{picture_world, vector_world};
use smalti_tests::tile;

use super::*;

fn sandbox_with(tileset: &Tileset, extension: &str) -> Sandbox {
    let sandbox = Sandbox::empty();
    folder::write(&sandbox.path("in"), tileset, extension);
    sandbox
}

#[test]
fn the_tiles_say_what_they_are_whatever_their_extension() {
    for extension in ["pbf", "MVT", "pbf.gz", "vector.pbf", "png"] {
        assert_gives(&sandbox_with(&vector_world(), extension), "in/", &vector_world());
    }
}

#[test]
fn litter_is_skipped_and_counted() {
    let sandbox = sandbox_with(&picture_world(), "png");
    let litter = [
        ".DS_Store",
        "leaflet.html",
        "3/1/Thumbs.db",
        "3/1/._2.png",
        "3/1/2.png.aux.xml",
        "3/1/2 (copy).png",
        "3/1/2.png:Zone.Identifier",
        "__MACOSX/3/1/._2.png",
    ];
    for name in litter.into_iter().chain(["3/8/0.png"]) {
        sandbox.write(&format!("in/{name}"), b"\x89PNG litter");
    }
    sandbox.write("in/4/0/0.png", "");

    assert_gives(&sandbox, "in", &picture_world())
        .warns(&[&format!("not tiles: {}", litter.len())])
        .warns(&["off the grid: 1", "3/8/0.png"])
        .warns(&["empty tiles: 1", "4/0/0.png"]);
}

#[test]
fn links_to_tiles_are_followed_and_broken_ones_are_skipped() {
    let mut expected = picture_world();
    let sandbox = sandbox_with(&expected, "png");
    sandbox.write("in/4/0/.keep", "");
    symlink("../../0/0/0.png", sandbox.path("in/4/0/0.png")).unwrap();
    symlink("nowhere.png", sandbox.path("in/4/0/1.png")).unwrap();
    expected.tiles.insert(tile(4, 0, 0), expected.tiles[&tile(0, 0, 0)].clone());

    assert_gives(&sandbox, "in", &expected).warns(&["broken links", "4/0/1.png"]);
}

#[test]
fn metadata_that_says_tms_turns_the_rows_over_in_any_encoding() {
    let layers = json!({"vector_layers": [{"id": "roads", "fields": {}}]}).to_string();
    let text = json!({"name": "Zürich", "scheme": "TMS", "json": layers}).to_string();
    for saved in as_saved_on_windows(&text) {
        let sandbox = sandbox_with(&folder::in_tms_order(&vector_world()), "pbf");
        sandbox.write("in/metadata.json", saved);

        assert_gives(&sandbox, "in", &vector_world()).warns(&["from the south"]);

        let metadata = metadata(&sandbox);
        assert_eq!([&metadata["name"], &metadata["vector_layers"][0]["id"]], ["Zürich", "roads"]);
        assert_eq!(metadata.get("scheme"), None);
    }
}

#[test]
fn metadata_in_a_code_page_gets_a_warning() {
    let sandbox = sandbox_with(&vector_world(), "pbf");
    sandbox.write("in/metadata.json", b"{\"name\": \"Z\xfcrich\"}");
    slice(&sandbox, "in").warns(&["Windows-1252", "UTF-8"]);
    assert_eq!(metadata(&sandbox)["name"], "Zürich");
}

#[test]
fn broken_metadata_is_left_out_unless_it_may_turn_the_map_over() {
    let sandbox = sandbox_with(&vector_world(), "pbf");
    sandbox.write("in/metadata.json", r#"{"scheme": "tms", "name": "#);
    assert_refused(&sandbox, "in", &["metadata.json", "tms"]);

    sandbox.write("in/metadata.json", r#"{"name": "#);
    assert_gives(&sandbox, "in", &vector_world()).warns(&["metadata"]);
}

#[test]
fn two_files_for_one_tile_are_refused() {
    let sandbox = sandbox_with(&vector_world(), "pbf");
    sandbox.write("in/2/1/3.mvt", b"\x1aanother");
    assert_refused(&sandbox, "in", &["2/1/3", "more than once"]);
}

#[test]
fn a_folder_without_tiles_is_refused_with_what_it_has_instead() {
    let sandbox = Sandbox::empty();
    sandbox.write("in/0/0/0.tiff", "II*");
    assert_refused(&sandbox, "in", &["no tiles", "0/0/0.tiff"]);
}

#[test]
fn a_mosaic_can_be_published_into_the_folder_that_it_is_made_of() {
    let sandbox = sandbox_with(&vector_world(), "pbf");
    let run =
        || sandbox.smalti("slice in -o in/map.mosaic.json --size-limit 64K --json").succeeds();

    assert_no_warning(&run());

    assert_eq!(run().json()["slices_written"], 0);
    let mosaic = smalti_tests::Mosaic::open(&sandbox.path("in/map.mosaic.json"));
    mosaic.assert_holds(&vector_world(), LEAST);
}

#[test]
fn a_bucket_prefix_is_a_folder_with_or_without_its_slash() {
    let (s3, expected) = (S3::start(), picture_world().filtered(|at| at.z() < 3));
    for (name, bytes) in folder::files(&expected, "png") {
        s3.put(&format!("sources/tiles/{name}"), bytes.into());
    }
    s3.put("sources/tiles/metadata.json", br#"{"name": "in a bucket"}"#.into());
    s3.put("sources/tiles-old/3/0/0.png", b"\x89PNG of a neighbour".into());

    for source in ["s3://sources/tiles", "s3://sources/tiles/"] {
        let sandbox = Sandbox::empty();
        assert_no_warning(&sandbox.slice_from(source, "--size-limit 64K").using(&s3).succeeds());
        sandbox.mosaic().assert_holds(&expected, LEAST);
        assert_eq!(metadata(&sandbox)["name"], "in a bucket");
    }
}

#[test]
fn a_tile_that_changes_while_its_folder_is_read_fails_the_run() {
    let (s3, sandbox) = (S3::start(), Sandbox::empty());
    s3.put("sources/tiles/0/0/0.png", b"\x89PNG before".into());
    let gate = s3.traffic().hold(|request| request.path.ends_with("0.png"));
    let mut running = sandbox.slice_from("s3://sources/tiles", "").using(&s3).start();
    running.wait_at(&gate);

    s3.put("sources/tiles/0/0/0.png", b"\x89PNG and after".into());
    gate.release();

    running.exits_with(1).reports(&["s3://sources/tiles", "changed"]);
    assert_eq!(sandbox.output_files(), [""; 0]);
}

#[test]
fn many_files_of_an_unknown_extension_are_a_failure_unless_the_metadata_names_a_format() {
    let (sandbox, world) = (Sandbox::empty(), smalti_tests::shapes::picture_world());
    folder::write(&sandbox.path("tiles"), &world.filtered(|at| at.z() < 2), "png");
    folder::write(&sandbox.path("tiles"), &world.filtered(|at| at.z() == 2), "png.aux.xml");
    slice(&sandbox, "tiles");
    folder::write(&sandbox.path("tiles"), &world.filtered(|at| at.z() == 2), "jpe");
    sandbox.slice_from("tiles", "").fails().reports(&["unknown extension", "16"]);

    let mesh = Tileset::default().with_zooms(0..=1, 100);
    folder::write(&sandbox.path("mesh"), &mesh, "terrain");
    sandbox.write("mesh/metadata.json", r#"{"format": "quantized-mesh-1.0", "scheme": "osgeo"}"#);
    slice(&sandbox, "mesh").warns(&["osgeo", "--scheme"]);
    assert!(sandbox.mosaic().tileset().tiles == mesh.tiles);
}

#[test]
fn rows_of_an_exported_mbtiles_are_in_doubt_where_its_bounds_cannot_tell() {
    let sandbox = Sandbox::empty();
    folder::write(&sandbox.path("tiles"), &smalti_tests::shapes::picture_world(), "png");
    sandbox.write("tiles/metadata.json", r#"{"bounds": "-180,-85,180,85"}"#);
    slice(&sandbox, "tiles").warns(&["upside down", "--scheme tms"]);
}
