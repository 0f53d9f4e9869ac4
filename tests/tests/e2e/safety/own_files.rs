//! A run neither reads its own output, nor destroys its own input.

use smalti_tests::fixture::folder;

use super::*;
use crate::s3::Cloud;

#[test]
fn a_pattern_leaves_out_the_mosaic_that_the_run_publishes() {
    for pattern in ["out/*.pmtiles", "out/*", "**/*.pmtiles", "out/../out/*"] {
        let sandbox = Sandbox::empty();
        for edition in 1..=2 {
            sandbox.write("out/world.pmtiles", edited_world(edition).encode());
            sandbox.slice_from(pattern, "--size-limit 64K --emit tilejson").succeeds();
            sandbox.mosaic().assert_holds(&edited_world(edition), LEAST);
        }
        sandbox.write("out/world.pmtiles", edited_world(3).encode());
        let verified = sandbox.smalti(&format!("verify {MANIFEST} --against {pattern}")).fails();
        verified.prints(&["4/3/2"]);
    }
}

#[test]
fn a_pattern_in_a_bucket_does_too() {
    let cloud = Cloud::with_source(&edited_world(0));
    for edition in 1..=2 {
        cloud.s3.put("mosaics/world.pmtiles", edited_world(edition).encode());
        cloud
            .smalti("slice s3://mosaics/*.pmtiles -o s3://mosaics/all.json --size-limit 64K")
            .succeeds();
        cloud.s3.mosaic("mosaics/all.json").assert_holds(&edited_world(edition), LEAST);
    }
}

#[test]
fn join_leaves_its_earlier_output_out_of_a_pattern_and_says_so() {
    let sandbox = Sandbox::empty();
    let join = |edition| {
        sandbox.write("world.pmtiles", edited_world(edition).encode());
        sandbox.smalti("join *.pmtiles -o all.pmtiles --force").succeeds()
    };
    join(1);

    join(2).warns(&["left out", "all.pmtiles"]);

    assert!(Tileset::decode(sandbox.read("all.pmtiles")).tiles == edited_world(2).tiles);
}

#[test]
fn slices_that_a_shell_passed_are_refused_with_the_reason() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    let slice = format!("out/{}", sandbox.mosaic().names()[1]);
    for line in [
        format!("slice {slice} {SOURCE} -o {MANIFEST}"),
        format!("verify {MANIFEST} --against {slice} --against {SOURCE}"),
    ] {
        assert_refused(&sandbox, &line, &[&slice, "shell", "quotes"]);
    }
}

#[test]
fn an_output_that_a_shell_put_above_a_source_is_refused_unless_it_is_meant() {
    let sandbox = Sandbox::with_source(edited_world(1).encode());
    sandbox.write("all.pmtiles", edited_world(2).encode());
    let line = |first: &str| format!("join {first} {SOURCE} -o all.pmtiles --force");

    assert_refused(&sandbox, &line("all.pmtiles"), &["shell", "./all.pmtiles"]);

    sandbox.smalti(&line("./all.pmtiles")).succeeds();
}

#[test]
fn the_slices_of_a_source_mosaic_outlive_the_run_that_reads_them() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    // A name that does not look like a manifest's, so only being read protects its slices.
    sandbox.write("out/backup", sandbox.read(MANIFEST));

    sandbox.slice_from("out/backup", "--size-limit 128K --keep 0").succeeds();

    Mosaic::open(&sandbox.path("out/backup")).assert_holds(&shapes::small_world(), LEAST);
}

#[test]
fn join_does_not_replace_a_folder_that_holds_its_source() {
    let sandbox = Sandbox::empty();
    folder::write(&sandbox.path("faces/0"), &shapes::picture_world(), "png");
    assert_refused(&sandbox, "join faces/0 -o faces/ --force", &["faces", "also a source"]);
}
