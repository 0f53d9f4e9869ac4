//! `smalti update`, and `slice` of a patch onto its own mosaic.

use fastrand::Rng;
use pmtiles::TileCoord;
use smalti_tests::fixture::{Compression, mbtiles};
use smalti_tests::{Smalti, zxy};

use super::*;

fn update(sandbox: &Sandbox, options: &str) -> Smalti {
    sandbox.smalti(&format!("update {MANIFEST} {options}"))
}

#[test]
fn one_tile_reads_and_writes_one_slice_whichever_way_it_is_asked() {
    let mosaic = format!("s3://{}", s3::MANIFEST);
    for line in [
        format!("update {mosaic} patch.pmtiles"),
        format!("slice patch.pmtiles {mosaic} -o {mosaic} --size-limit 64K"),
    ] {
        let cloud = cloud_with_mosaic(&shapes::small_world());
        cloud.sandbox.write("patch.pmtiles", one_tile().encode());
        let requests = slice_requests(&cloud.s3, || cloud.smalti(&line).succeeds());
        assert_eq!(read_and_written(&requests), [1, 1], "{line}");
        cloud.s3.mosaic(s3::MANIFEST).assert_holds(&one_tile().over(&shapes::small_world()), LEAST);
    }
}

#[test]
fn the_mosaic_keeps_its_name_and_options_and_widens_to_the_patch() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    sandbox.slice("--size-limit 64K --bbox 0,0,90,60 --emit tilejson --leaf-size 16").succeeds();
    let before = sandbox.mosaic();
    let mut patch = Tileset::default().with_block(6, 3..=5, 40..=41, 500);
    patch.metadata = json!({"name": "patch", "vector_layers": [{"id": "new", "fields": {}}]});
    sandbox.write("patch.pmtiles", patch.encode());

    update(&sandbox, "patch.pmtiles").succeeds();

    let after = sandbox.mosaic();
    after.assert_holds(&patch.over(&before.tileset()), LEAST);
    let (header, metadata) = (&after.manifest["header"], &after.manifest["metadata"]);
    assert_eq!((&metadata["name"], &header["max_zoom"]), (&json!("fixture"), &json!(6)));
    assert!(header["min_lon_e7"].as_i64() < Some(-1_600_000_000), "{header}");
    let layers = metadata["vector_layers"].as_array().unwrap();
    assert_eq!(layers.iter().map(|layer| &layer["id"]).collect::<Vec<_>>(), ["land", "new"]);
    assert!(before.names().iter().all(|name| after.names().contains(name)));
    let document: Value = serde_json::from_slice(&sandbox.read("out/map.tilejson.json")).unwrap();
    assert_eq!(document["maxzoom"], 6);
    sandbox.smalti(&format!("verify {MANIFEST}")).succeeds();
}

#[test]
fn a_patch_of_another_format_gets_the_mosaics_compression() {
    let sandbox = sandbox_with_mosaic(&shapes::vector_world());
    let patch = shapes::vector_patch().gunzipped();
    mbtiles::write(&sandbox.path("patch.mbtiles"), &patch);
    update(&sandbox, "patch.mbtiles").succeeds();
    let held = sandbox.mosaic().tileset();
    assert_eq!(held.tile_compression, Compression::Gzip as u8);
    assert!(held.gunzipped().tiles == patch.over(&shapes::vector_world().gunzipped()).tiles);
}

#[test]
fn an_area_removes_the_tiles_that_lie_wholly_in_it() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    sandbox.write("area.geojson", rectangle([-1.0, -1.0, 91.0, 70.0]).to_string());
    update(&sandbox, "--remove area.geojson").succeeds();
    // That is tile 2/2/1 and all under it.
    let is_kept =
        |at: TileCoord| at.z() < 2 || [at.x(), at.y()].map(|n| n >> (at.z() - 2)) != [2, 1];
    sandbox.mosaic().assert_holds(&shapes::small_world().filtered(is_kept), LEAST);
}

#[test]
fn a_list_may_be_untidy_but_a_bad_line_is_named() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    sandbox.write("list.txt", "4/1/1\n4/16/0\n");
    update(&sandbox, "--remove-tiles list.txt").fails().reports(&["list.txt", "line 2"]);

    sandbox.write("list.txt", "\u{feff}# expired\r\n/4/1/1.pbf\r\n\r\n 0/0/0 \r\n4/1/1");
    update(&sandbox, "--remove-tiles list.txt").succeeds();
    let is_kept = |at: TileCoord| !["4/1/1", "0/0/0"].contains(&&*zxy(at.into()));
    sandbox.mosaic().assert_holds(&shapes::small_world().filtered(is_kept), LEAST);

    sandbox.write("list.txt", "9/1/1");
    update(&sandbox, "--remove-tiles list.txt").succeeds().warns(&["nothing was removed"]);
}

#[test]
fn metadata_alone_writes_only_the_manifest() {
    let cloud = cloud_with_mosaic(&shapes::small_world());
    let (long, line) = ("d".repeat(3 * K), format!("update s3://{}", s3::MANIFEST));
    let edit = cloud.smalti(&format!("{line} --unset name --set rank=3 --set description={long}"));
    assert_eq!(read_and_written(&slice_requests(&cloud.s3, || edit.succeeds()))[1], 0);
    let metadata = &cloud.s3.mosaic(s3::MANIFEST).manifest["metadata"];
    assert_eq!((&metadata["rank"], &metadata["description"]), (&json!(3), &json!(long)));
    assert_eq!(metadata.get("name"), None);

    cloud.smalti(&format!("{line} --set maxzoom=9")).is_wrong_usage().reports(&["maxzoom"]);
    cloud.smalti(&line).is_wrong_usage().reports(&["patch"]);
}

#[test]
fn bounds_that_would_hide_tiles_and_a_centre_off_the_map_are_not_taken_in_silence() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    let before = sandbox.mosaic().manifest["header"].clone();
    update(&sandbox, "--set bounds=0,0,10,10").succeeds().warns(&["bounds"]);
    assert_eq!(sandbox.mosaic().manifest["header"], before);
    update(&sandbox, "--set center=11,43,9").succeeds().warns(&["center", "11,43,4"]);
}

#[test]
fn another_tools_mosaic_needs_a_size_limit() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    let mut manifest = sandbox.mosaic().manifest;
    manifest.as_object_mut().unwrap().remove("smalti");
    sandbox.write(MANIFEST, manifest.to_string());
    sandbox.write("patch.pmtiles", one_tile().encode());
    update(&sandbox, "patch.pmtiles").is_wrong_usage().reports(&["--size-limit"]);
    update(&sandbox, "patch.pmtiles --size-limit 64K").succeeds().warns(&["cut again"]);
    sandbox.mosaic().assert_holds(&one_tile().over(&shapes::small_world()), LEAST);
}

#[test]
fn a_removal_does_not_guess_which_way_round_the_world_a_polygon_goes() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    sandbox.write("area.geojson", rectangle([-170.0, 0.0, 170.0, 60.0]).to_string());
    update(&sandbox, "--remove area.geojson").fails().reports(&["area.geojson", "antimeridian"]);
}

#[test]
fn slice_and_join_take_edits_too() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    sandbox.slice("--set name=Sliced").succeeds();
    assert_eq!(sandbox.mosaic().manifest["metadata"]["name"], "Sliced");
    sandbox.smalti(&format!("join {MANIFEST} -o one.pmtiles --set name=2026")).succeeds();
    assert_eq!(Tileset::decode(sandbox.read("one.pmtiles")).metadata["name"], "2026");
}

#[test]
fn a_dry_run_changes_nothing_and_a_rollback_undoes_an_update() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    sandbox.write("patch.pmtiles", one_tile().encode());
    let (before, files) = (sandbox.mosaic(), sandbox.output_files());
    update(&sandbox, "patch.pmtiles --dry-run").succeeds().prints(&["would write 1 slice"]);
    assert!(sandbox.mosaic() == before && sandbox.output_files() == files);

    update(&sandbox, "patch.pmtiles").succeeds();
    sandbox.smalti(&format!("rollback {MANIFEST}")).succeeds();
    assert!(sandbox.mosaic().slices == before.slices);
}

#[test]
fn what_cannot_be_done_leaves_the_mosaic_as_it_was() {
    let sandbox = sandbox_with_mosaic(&shapes::vector_world());
    let before = sandbox.mosaic();
    sandbox.write("pictures.pmtiles", shapes::picture_world().encode());
    update(&sandbox, "pictures.pmtiles").fails().reports(&["png"]);
    sandbox.write("all.geojson", rectangle([-180.0, -90.0, 180.0, 90.0]).to_string());
    update(&sandbox, "--remove all.geojson").fails().reports(&["every tile"]);
    sandbox.smalti(&format!("update out/other.json {SOURCE}")).fails().reports(&["other.json"]);
    assert!(sandbox.mosaic() == before);
}

#[test]
fn random_updates_give_the_tiles_of_a_fresh_build() {
    for seed in 0..4 {
        let (mut random, mut expected) = (Rng::with_seed(seed), shapes::small_world());
        let sandbox = sandbox_with_mosaic(&expected);
        for step in 0..6 {
            let mut patch = Tileset::default();
            for _ in 0..random.usize(1..4) {
                let zoom = random.u8(1..9);
                let [x, y] = [(); 2].map(|()| random.u32(..1 << zoom));
                for x in (x..1 << zoom).take(random.usize(1..9)) {
                    let length = random.choice([10, K, 20 * K]).unwrap();
                    patch.tiles.insert(tile(zoom, x, y), noise(random.u64(..), length));
                }
            }
            let count = random.usize(..40);
            let removed = random.choose_multiple(expected.tiles.keys().copied(), count);
            sandbox.write("patch.pmtiles", patch.encode());
            sandbox.write("list", removed.iter().map(|&id| zxy(id)).collect::<Vec<_>>().join("\n"));
            expected = patch.over(&expected.filtered(|at| !removed.contains(&at.into())));

            println!("seed {seed}, step {step}");
            update(&sandbox, "patch.pmtiles --remove-tiles list").succeeds();
            sandbox.mosaic().assert_holds(&expected, LEAST);
        }
        sandbox.write(SOURCE, expected.encode());
        sandbox.smalti(&format!("slice {SOURCE} -o fresh/map.json --size-limit 64K")).succeeds();
        sandbox.smalti(&format!("verify {MANIFEST} --against fresh/map.json")).succeeds();
    }
}
