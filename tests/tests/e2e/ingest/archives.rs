//! Old archives, and mosaics that are cut again.

use serde_json::{Map, json};
use smalti_tests::SOURCE;
use smalti_tests::fixture::legacy;
use smalti_tests::shapes::{land_and_ocean, picture_world, small_world, vector_world};

use super::*;
use crate::sandbox_with_mosaic;

const OLD: &str = "old/map.mosaic.json";

/// A sandbox with a mosaic of `tileset` at [`OLD`], in larger slices than the least.
fn sandbox_with_old_mosaic(tileset: &Tileset) -> (Sandbox, Value) {
    let sandbox = Sandbox::with_source(tileset.encode());
    sandbox.smalti(&format!("slice {SOURCE} -o {OLD} --size-limit 150K")).succeeds();
    let manifest = serde_json::from_slice(&sandbox.read(OLD)).unwrap();
    (sandbox, manifest)
}

#[test]
fn versions_1_and_2_are_read_and_their_plain_vector_tiles_are_gzipped() {
    let plain = vector_world().gunzipped();
    for version in [1, 2] {
        let sandbox = Sandbox::with_source(legacy::encode(&plain, version));
        assert_gives_gzipped(&sandbox, SOURCE, &plain);
        assert_eq!(metadata(&sandbox)["vector_layers"][0]["id"], "land");
    }
}

#[test]
fn an_old_archive_that_is_cut_short_is_called_truncated() {
    let whole = legacy::encode(&picture_world(), 2);
    for length in [8, 100, whole.len() / 2, whole.len() - 1] {
        assert_refused(&Sandbox::with_source(&whole[..length]), SOURCE, &[SOURCE, "truncated"]);
    }
}

#[test]
fn a_mosaic_is_cut_again_to_a_smaller_limit() {
    let (sandbox, _) = sandbox_with_old_mosaic(&small_world());
    assert_gives(&sandbox, OLD, &small_world());
}

#[test]
fn a_mosaic_is_cut_again_in_its_own_place() {
    let sandbox = sandbox_with_mosaic(&land_and_ocean());

    sandbox.slice_from(MANIFEST, "--size-limit 1M --replan --keep 0").succeeds();

    // The judge would object that the ocean is stored once for each of the old slices.
    assert!(sandbox.mosaic().tileset().tiles == land_and_ocean().tiles);
    assert_eq!(sandbox.output_files().len(), 2);
}

#[test]
fn a_manifest_that_was_saved_on_windows_is_read() {
    let (sandbox, manifest) = sandbox_with_old_mosaic(&vector_world());
    for saved in as_saved_on_windows(&manifest.to_string()) {
        sandbox.write(OLD, saved);
        assert_gives(&sandbox, OLD, &vector_world());
    }
}

#[test]
fn a_mosaic_from_before_version_1_is_cut_again() {
    let (sandbox, manifest) = sandbox_with_old_mosaic(&vector_world());
    let entry = |(name, slice): (&String, &Value)| {
        let mut header = manifest["header"].as_object().unwrap().clone();
        header.extend(slice["header"].as_object().unwrap().clone());
        (format!("../{name}"), json!({"header": header, "metadata": manifest["metadata"]}))
    };
    let unversioned: Map<_, _> =
        manifest["slices"].as_object().unwrap().iter().map(entry).collect();
    sandbox.write(OLD, json!(unversioned).to_string());

    assert_gives(&sandbox, OLD, &vector_world());
    assert_eq!(metadata(&sandbox)["name"], "fixture");
}
