//! What a run says is what happened.

use smalti_tests::server::Fault;

use super::*;
use crate::s3::{self, Cloud};

#[test]
fn a_document_that_fails_after_the_swap_is_a_warning_and_the_next_run_writes_it() {
    let cloud = Cloud::with_source(&shapes::small_world());
    cloud.s3.traffic().inject(Fault::Status(403), 1, |request| request.writes("map.tilejson.json"));
    let slice = || cloud.slice("--size-limit 64K --emit tilejson").succeeds();

    slice().warns(&["was published", "map.tilejson.json", "403"]);
    cloud.s3.mosaic(s3::MANIFEST).assert_holds(&shapes::small_world(), LEAST);

    slice();
    assert!(cloud.s3.list("mosaics").contains(&"map.tilejson.json".to_owned()));
}

#[test]
fn the_default_limit_replaces_another_only_with_a_warning() {
    let forgetful = sandbox_with_mosaic(&shapes::small_world());
    forgetful.slice("--dry-run").succeeds().warns(&["default", "--size-limit 65536"]);
    forgetful.slice("").succeeds().warns(&["default", "--size-limit 65536"]);

    let deliberate = sandbox_with_mosaic(&shapes::small_world());
    let outcome = deliberate.slice("--size-limit github_release").succeeds();
    assert!(!outcome.stderr.contains("warning"), "{outcome}");
}

#[test]
fn slices_that_are_left_from_a_deleted_manifest_are_named() {
    let sandbox = sandbox_with_mosaic(&edited_world(1));
    for edition in 2..=3 {
        sandbox.write(SOURCE, edited_world(edition).encode());
        sandbox.slice("--size-limit 64K").succeeds();
    }
    fs::remove_file(sandbox.path(MANIFEST)).unwrap();

    sandbox.slice("--size-limit 64K").succeeds().warns(&["deleted manifest", ": 2,", "map-part"]);
}

#[test]
fn no_name_of_an_output_makes_a_slice_key_that_looks_like_a_url() {
    for name in ["12:30.mosaic.json", "http:.json", "a:b#c?d.json"] {
        let sandbox = Sandbox::with_source(shapes::small_world().encode());
        sandbox.smalti(&format!("slice {SOURCE} -o out/{name} --size-limit 64K")).succeeds();

        let base = reqwest::Url::parse("https://example.com/maps/").unwrap();
        for key in Mosaic::open(&sandbox.path(&format!("out/{name}"))).names() {
            assert_eq!(base.join(&key).unwrap().path(), format!("/maps/{key}"));
        }
    }
}
