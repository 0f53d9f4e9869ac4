//! Several sources at once, named one by one or by a pattern.

use serde_json::json;
use smalti_tests::fixture::{folder, mbtiles};
use smalti_tests::server::S3;
use smalti_tests::shapes::{picture_world, vector_patch, vector_world};
use smalti_tests::{SOURCE, tile};

use super::*;

#[test]
fn the_first_source_that_has_a_tile_wins_whatever_their_kinds() {
    let (patch, world) = (vector_patch(), vector_world());
    let middle = world.gunzipped().filtered(|at| at.x() == 2).mapped(|tile| tile[..99].to_vec());
    let middle = middle.compressed(Compression::Gzip);
    let sandbox = Sandbox::with_source(world.encode());
    mbtiles::write(&sandbox.path("patch.mbtiles"), &patch);
    folder::write(&sandbox.path("middle"), &middle, "pbf");

    assert_gives(
        &sandbox,
        "patch.mbtiles middle source.pmtiles",
        &patch.over(&middle).over(&world),
    );

    let reversed = format!("verify {MANIFEST} --against {SOURCE} --against patch.mbtiles");
    sandbox.smalti(&reversed).fails().prints(&["3/2/"]);
}

#[test]
fn the_first_source_that_has_a_key_wins_and_layers_merge_by_id() {
    let (mut upper, mut lower) = (vector_patch(), vector_world());
    upper.metadata = json!({"name": "upper", "vector_layers": [
        {"id": "roads", "fields": {"kind": "String"}, "minzoom": 3, "maxzoom": 4},
    ]});
    lower.metadata = json!({"name": "lower", "attribution": "© lower", "vector_layers": [
        {"id": "water", "fields": {}, "minzoom": 0, "maxzoom": 3},
        {"id": "roads", "fields": {"kind": "Number", "lanes": "Number"}, "minzoom": 1, "maxzoom": 3},
    ]});
    let sandbox = Sandbox::with_source(lower.encode());
    mbtiles::write(&sandbox.path("upper.mbtiles"), &upper);

    assert_gives(&sandbox, "upper.mbtiles source.pmtiles", &upper.over(&lower));

    let metadata = metadata(&sandbox);
    assert_eq!([&metadata["name"], &metadata["attribution"]], ["upper", "© lower"]);
    let merged = json!([
        {"id": "roads", "fields": {"kind": "String", "lanes": "Number"}, "minzoom": 1, "maxzoom": 4},
        {"id": "water", "fields": {}, "minzoom": 0, "maxzoom": 3},
    ]);
    assert_eq!(metadata["vector_layers"], merged);
}

#[test]
fn mixed_tile_types_are_refused_by_name() {
    let sandbox = Sandbox::with_source(vector_world().encode());
    folder::write(&sandbox.path("photos"), &picture_world(), "png");
    assert_refused(&sandbox, "source.pmtiles photos", &[SOURCE, "mvt", "photos", "png"]);
}

#[test]
fn mixed_compression_is_converted() {
    let (patch, world) = (vector_patch().gunzipped(), vector_world().gunzipped());
    let sandbox = Sandbox::with_source(world.encode());
    sandbox.write("patch.pmtiles", patch.compressed(Compression::Zstd).encode());
    assert_gives_gzipped(&sandbox, "patch.pmtiles source.pmtiles", &patch.over(&world));
}

#[test]
fn a_large_stack_of_overlapping_archives_with_leaves_keeps_every_tile() {
    let (sandbox, mut expected) = (Sandbox::empty(), Tileset::default());
    for number in 0..40 {
        let [x, y] = [number % 8, number / 8].map(|at| at * 3);
        let part = Tileset::default().with_block(6, x..=x + 3, y..=y + 3, 500 + number as usize);
        let part = part.with_tile(tile(8, 255 - number, 255), 100);
        sandbox.write(&format!("parts/{number:02}.pmtiles"), part.encode());
        expected = expected.over(&part);
    }
    sandbox.slice_from("parts/*.pmtiles", "--size-limit 64K").succeeds();
    sandbox.mosaic().assert_holds(&expected, LEAST);
}

#[test]
fn a_pattern_stacks_its_matches_in_order_of_name_and_passes_over_hidden_files() {
    for pattern in ["in/*/*.pmtiles", "in/**/?.pmtiles", "in/[a-b]/[0-9].pmtiles"] {
        let sandbox = Sandbox::empty();
        sandbox.write("in/b/1.pmtiles", vector_world().encode());
        sandbox.write("in/a/2.pmtiles", vector_patch().encode());
        sandbox.write("in/a/._2.pmtiles", "what macOS leaves on a memory stick");
        assert_gives(&sandbox, pattern, &vector_patch().over(&vector_world()));
    }
}

#[test]
fn a_pattern_matches_folders_of_tiles() {
    let sandbox = Sandbox::empty();
    folder::write(&sandbox.path("tiles-a"), &vector_patch(), "pbf");
    folder::write(&sandbox.path("tiles-b"), &vector_world(), "pbf");
    for pattern in ["tiles-*", "tiles-*/"] {
        assert_gives(&sandbox, pattern, &vector_patch().over(&vector_world()));
    }
}

#[test]
fn a_path_that_exists_is_taken_literally() {
    let sandbox = Sandbox::empty();
    sandbox.write("maps[1]/map[1].pmtiles", vector_patch().encode());
    sandbox.write("maps[1]/map1.pmtiles", vector_world().encode());
    sandbox.write("maps1/map1.pmtiles", picture_world().encode());

    assert_gives(&sandbox, "maps[1]/map[1].pmtiles", &vector_patch());

    sandbox.slice_from("maps[1]/map?.pmtiles", "--size-limit 64K").succeeds();
    sandbox.mosaic().assert_holds(&vector_world(), LEAST);
}

#[test]
fn a_pattern_that_matches_nothing_is_refused() {
    assert_refused(&Sandbox::empty(), "in/*.mbtiles", &["in/*.mbtiles", "matches nothing"]);
}

#[test]
fn a_pattern_is_matched_in_a_bucket() {
    let s3 = S3::start();
    s3.put("sources/maps/a.pmtiles", vector_patch().encode());
    s3.put("sources/maps/b.pmtiles", vector_world().encode());
    s3.put("sources/maps/old/c.pmtiles", picture_world().with_tile(tile(5, 0, 0), 9).encode());

    for pattern in ["s3://sources/maps/*.pmtiles", "s3://sources/m*/?.pmtiles"] {
        let sandbox = Sandbox::empty();
        sandbox.slice_from(pattern, "--size-limit 64K").using(&s3).succeeds();
        sandbox.mosaic().assert_holds(&vector_patch().over(&vector_world()), LEAST);
    }
}
