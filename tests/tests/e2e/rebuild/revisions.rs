//! Which revisions are kept, what is deleted, and going back.

use serde_json::json;
use smalti_tests::server::Fault;
use smalti_tests::{MANIFEST, SOURCE, Sandbox};

use super::*;
use crate::LEAST;
use crate::s3::{self, Cloud};

fn publish(sandbox: &Sandbox, revision: u64, options: &str) -> Mosaic {
    sandbox.write(SOURCE, world_at(revision).encode());
    sandbox.slice(&format!("--size-limit 64K {options}")).succeeds();
    sandbox.mosaic()
}

#[test]
fn keep_says_how_many_earlier_revisions_stay_readable() {
    for (options, kept) in [("--keep 0", 0), ("", 1), ("--keep 2", 2)] {
        let sandbox = Sandbox::empty();
        let revisions: Vec<_> =
            (1..=4).map(|revision| publish(&sandbox, revision, options)).collect();
        let latest: Vec<_> = revisions.iter().rev().take(1 + kept).collect();
        assert_eq!(sandbox.output_files(), files_of(&latest), "{options}");
    }
}

#[test]
fn a_lower_keep_takes_effect_though_nothing_else_changed() {
    let sandbox = Sandbox::empty();
    publish(&sandbox, 1, "");
    let latest = publish(&sandbox, 2, "");

    sandbox.slice("--size-limit 64K --keep 0 --dry-run").succeeds();
    assert_ne!(sandbox.output_files(), files_of(&[&latest]));

    sandbox.slice("--size-limit 64K --keep 0").succeeds();
    assert_eq!(sandbox.output_files(), files_of(&[&latest]));
}

#[test]
fn a_rebuild_that_changes_no_tile_does_not_use_up_a_kept_revision() {
    let sandbox = Sandbox::empty();
    let [first, second, _] = [1, 2, 2].map(|revision| publish(&sandbox, revision, ""));
    assert_eq!(sandbox.output_files(), files_of(&[&first, &second]));
}

#[test]
fn the_next_revision_deletes_what_a_failed_build_left() {
    let cloud = Cloud::with_source(&shapes::dense_city());
    cloud.s3.traffic().inject(Fault::Status(403), 1, |request| request.writes(s3::MANIFEST));
    cloud.slice("--size-limit 64K").fails();
    assert_ne!(cloud.s3.list("mosaics"), [""; 0]);

    cloud.s3.put(s3::SOURCE, world_at(1).encode());
    cloud.slice("--size-limit 64K").succeeds();

    assert_eq!(cloud.s3.list("mosaics"), files_of(&[&cloud.s3.mosaic(s3::MANIFEST)]));
}

#[test]
fn a_clean_up_that_fails_is_a_warning_and_the_next_run_makes_up_for_it() {
    let cloud = Cloud::with_source(&world_at(1));
    cloud.slice("--size-limit 64K").succeeds();
    cloud.s3.put(s3::SOURCE, world_at(2).encode());
    cloud.s3.traffic().inject(Fault::Status(403), 1, |request| request.query.contains("list-type"));

    cloud.slice("--size-limit 64K --keep 0").succeeds().warns(&["not deleted", "403"]);

    cloud.slice("--size-limit 64K --keep 0").succeeds();
    assert_eq!(cloud.s3.list("mosaics"), files_of(&[&cloud.s3.mosaic(s3::MANIFEST)]));
}

#[test]
fn files_of_others_are_never_deleted_whatever_the_manifest_says() {
    let sandbox = Sandbox::empty();
    let Mosaic { mut manifest, slices } = publish(&sandbox, 1, "");
    sandbox.smalti(&format!("slice {SOURCE} -o out/map.json --size-limit 64K")).succeeds();
    let mut foreign = Mosaic::open(&sandbox.path("out/map.json")).names();
    let ours = &slices[0].name;
    for name in [
        "index.html".into(),
        "map-part0000.pmtiles".into(),
        format!("map-part0000-000001{}.pmtiles", "0".repeat(18)),
        format!("{ours}.bak"),
        format!("backup/{ours}"),
        format!("../{ours}"),
    ] {
        sandbox.write(&format!("out/{name}"), &slices[0].bytes);
        foreign.push(name);
    }
    for name in &foreign {
        manifest["slices"][name] = manifest["slices"][ours].clone();
    }
    manifest["smalti"]["earlier"] =
        json!([{"header": manifest["header"], "slices": manifest["slices"], "smalti": {}}]);
    sandbox.write(MANIFEST, manifest.to_string());

    sandbox.write(SOURCE, shapes::dense_city().encode());
    sandbox.slice("--size-limit 64K --keep 0").succeeds();

    sandbox.mosaic().assert_holds(&shapes::dense_city(), LEAST);
    assert!(!sandbox.output_files().contains(ours));
    for name in foreign {
        assert!(sandbox.path(&format!("out/{name}")).exists(), "{name} was deleted");
    }
}

#[test]
fn rollback_restores_the_previous_revision_and_a_second_one_undoes_it() {
    let sandbox = Sandbox::empty();
    let first = publish(&sandbox, 1, "");
    let mut renamed = world_at(2);
    renamed.metadata["name"] = json!("renamed");
    sandbox.write(SOURCE, renamed.encode());
    sandbox.slice("--size-limit 64K").succeeds();
    let second = sandbox.mosaic();

    for expected in [&first, &second] {
        sandbox.smalti(&format!("rollback {MANIFEST}")).succeeds().prints(&["rolled", MANIFEST]);

        let restored = sandbox.mosaic();
        assert!(restored.slices == expected.slices);
        assert_eq!(restored.manifest["metadata"], expected.manifest["metadata"]);
        assert_eq!(sandbox.output_files(), files_of(&[&first, &second]));
    }
}

#[test]
fn a_build_after_a_rollback_publishes_its_source_again() {
    let sandbox = Sandbox::empty();
    let [first, _] = [1, 2].map(|revision| publish(&sandbox, revision, ""));
    sandbox.smalti(&format!("rollback {MANIFEST}")).succeeds();

    sandbox.slice("--size-limit 64K").succeeds();

    sandbox.mosaic().assert_holds(&world_at(2), LEAST);
    assert_eq!(sandbox.output_files(), files_of(&[&first, &sandbox.mosaic()]));
}

#[test]
fn rollback_is_refused_unless_a_whole_revision_is_kept() {
    let sandbox = Sandbox::empty();
    let rollback = || sandbox.smalti(&format!("rollback {MANIFEST}")).fails();
    rollback().reports(&[MANIFEST, "no mosaic"]);

    let first = publish(&sandbox, 1, "");
    rollback().reports(&[MANIFEST, "no earlier revision"]);

    let second = publish(&sandbox, 2, "");
    let lost = only_in(&first, &second).remove(0);
    std::fs::remove_file(sandbox.path(&format!("out/{lost}"))).unwrap();
    rollback().reports(&[&lost, "missing"]);
    assert!(sandbox.mosaic() == second);
}
