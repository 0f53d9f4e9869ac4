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
    assert_refused(&sandbox, "join faces/0 -o faces/0/2/ --force", &["faces/0/2"]);
}

#[test]
fn partition_spares_a_source_that_it_converts_first_and_tells_of_its_other_form() {
    let sandbox = Sandbox::empty();
    sandbox.write("t-part0000.pmtiles", shapes::picture_world().encode());
    let line = |output| {
        format!(
            "partition --from-source t-part0000.pmtiles --exclude-transparent --to-pmtiles {output}"
        )
    };
    assert_refused(&sandbox, &line("t.pmtiles --size-limit 64K"), &["t-part0000", "also a source"]);

    sandbox.smalti(&line("u.pmtiles --size-limit 64K")).succeeds();
    sandbox.smalti(&line("u.pmtiles")).succeeds().warns(&["u.mosaic.json", "earlier run"]);
}

#[test]
fn another_mosaic_of_the_same_pattern_does_not_hide_new_tiles() {
    let sandbox = Sandbox::empty();
    sandbox.write("out/world.pmtiles", edited_world(1).encode());
    sandbox.smalti("slice out/*.pmtiles -o out/a.json --size-limit 64K").succeeds();
    sandbox.write("out/world.pmtiles", edited_world(2).encode());

    let outcome = sandbox.slice_from("out/*.pmtiles", "--size-limit 64K").succeeds();

    outcome.warns(&["a-part0000", "another mosaic"]);
    sandbox.mosaic().assert_holds(&edited_world(2), LEAST);
    sandbox.smalti("join out/a-part*.pmtiles -o a.pmtiles").succeeds();
    assert!(Tileset::decode(sandbox.read("a.pmtiles")).tiles == edited_world(1).tiles);
}

#[test]
fn a_pattern_leaves_out_the_folder_of_the_output_unless_it_has_tiles() {
    let sandbox = Sandbox::empty();
    for edition in 1..=2 {
        sandbox.write(SOURCE, edited_world(edition).encode());
        sandbox.slice_from("*", "--size-limit 64K").succeeds();
        sandbox.mosaic().assert_holds(&edited_world(edition), LEAST);
    }

    let sandbox = Sandbox::empty();
    folder::write(&sandbox.path("out"), &shapes::picture_world(), "png");
    sandbox.smalti("join * -o out/all.pmtiles").succeeds();
}

#[test]
fn the_parts_of_a_drop_in_command_that_a_shell_passed_are_refused_too() {
    let sandbox = Sandbox::with_source(edited_world(1).encode());
    let partition = format!("partition --from-source {SOURCE} --to-pmtiles a.pmtiles");
    sandbox.smalti(&format!("{partition} --size-limit 64K")).succeeds();
    let line = format!("slice a-part0000.pmtiles a-part0001.pmtiles {SOURCE} -o a.mosaic.json");

    assert_refused(&sandbox, &line, &["a-part0001.pmtiles", "shell"]);
}

#[test]
fn an_output_above_a_source_of_another_format_gets_a_warning() {
    let sandbox = Sandbox::empty();
    sandbox.write("all.pmtiles", shapes::picture_world().encode());
    folder::write(&sandbox.path("tiles"), &shapes::picture_world(), "png");

    let outcome = sandbox.smalti("join all.pmtiles tiles -o all.pmtiles --force").succeeds();

    outcome.warns(&["all.pmtiles is the output", "hide"]);
}

#[test]
fn an_index_of_geotiffs_that_a_shell_passed_is_refused_with_the_reason() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    sandbox.smalti(&format!("export mosaicjson {MANIFEST} -o index.json")).succeeds();
    for line in ["cog create index.json -o index.json", "cog update index.json ./index.json"] {
        assert_refused(&sandbox, line, &["index.json is the output", "shell"]);
    }
}
