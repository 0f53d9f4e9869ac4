//! Mosaics that a release published stay usable.

use smalti_tests::release::Release;
use smalti_tests::release::database::SOURCE;
use smalti_tests::release::mosaics::{FIRST, OPTIONS, SECOND};
use smalti_tests::server::S3;
use smalti_tests::{MANIFEST, Sandbox};

/// Runs `test` on a copy of each stored mosaic, with the options that it was sliced with.
fn for_each_mosaic(test: impl Fn(&Sandbox, &str)) {
    for release in Release::all() {
        for folder in ["mosaics/mercator", "mosaics/s2"] {
            eprintln!("{folder} of {}", release.version);
            let sandbox = Sandbox::empty();
            for (name, bytes) in release.files(folder) {
                sandbox.write(&name, bytes);
            }
            test(&sandbox, &release.text(&format!("{folder}/{OPTIONS}")));
        }
    }
}

#[track_caller]
fn assert_holds(sandbox: &Sandbox, source: &str) {
    sandbox.smalti(&format!("verify {MANIFEST} --against {source}")).succeeds();
}

/// The files beside the manifest that are not its published slices.
fn spare_files(sandbox: &Sandbox) -> Vec<String> {
    let (published, mut files) = (sandbox.mosaic().names(), sandbox.output_files());
    files.retain(|name| !published.contains(name) && !MANIFEST.ends_with(name));
    files
}

#[test]
fn they_verify_against_their_source_and_no_other() {
    for_each_mosaic(|sandbox, _| {
        assert_holds(sandbox, SECOND);
        sandbox.smalti(&format!("verify {MANIFEST} --against {FIRST}")).fails();
    });
}

#[test]
fn they_roll_back_and_forth() {
    for_each_mosaic(|sandbox, _| {
        let files = sandbox.output_files();
        for source in [FIRST, SECOND] {
            sandbox.smalti(&format!("rollback {MANIFEST}")).succeeds();
            assert_holds(sandbox, source);
            assert_eq!(sandbox.output_files(), files);
        }
    });
}

#[test]
fn slicing_the_same_tiles_onto_them_writes_no_slice() {
    for_each_mosaic(|sandbox, options| {
        let (before, files) = (sandbox.mosaic(), sandbox.output_files());

        let report = sandbox.slice_from(SECOND, options).arg("--json").succeeds().json();

        assert_eq!(report["slices_written"], 0, "{report:#}");
        assert_eq!(sandbox.output_files(), files);
        assert!(sandbox.mosaic().slices == before.slices, "the slices have changed");
        sandbox.smalti(&format!("rollback {MANIFEST}")).succeeds();
        assert_holds(sandbox, FIRST);
    });
}

/// A copied file has a new version, but an object keeps its `ETag`. So only here is the digest of
/// inputs that the release stored still the right one.
#[test]
fn slicing_an_unchanged_object_onto_them_writes_not_even_a_manifest() {
    let manifest = "mosaics/succeeded/map.mosaic.json";
    for release in Release::all() {
        let (sandbox, s3) = (Sandbox::empty(), S3::start());
        for (object, bytes) in release.files("cluster/buckets") {
            s3.put(&object, bytes);
        }
        let manifests_written_with = |options: &str| {
            let line = format!("slice s3://{SOURCE} -o s3://{manifest} --size-limit 64K {options}");
            sandbox.smalti(&line).using(&s3).succeeds();
            s3.traffic().count(|request| request.writes(manifest))
        };

        assert_eq!(manifests_written_with("--max-zoom 1"), 0, "of {}", release.version);
        assert_eq!(manifests_written_with("--max-zoom 2"), 1);
    }
}

#[test]
fn their_slices_are_cleaned_up_once_no_kept_revision_has_them() {
    for_each_mosaic(|sandbox, _| {
        let mut published = sandbox.mosaic().names();
        published.sort();
        assert!(!spare_files(sandbox).is_empty(), "the earlier revision has no slice of its own");
        // Another directory compression replaces every slice.
        let rebuild = "--size-limit 64K --directory-compression none";

        sandbox.slice_from(FIRST, rebuild).succeeds();
        assert_eq!(spare_files(sandbox), published);

        sandbox.slice_from(SECOND, &format!("{rebuild} --keep 0")).succeeds();
        assert_eq!(spare_files(sandbox), [""; 0]);
        assert_holds(sandbox, SECOND);
    });
}
