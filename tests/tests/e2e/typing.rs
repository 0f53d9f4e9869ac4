//! What newcomers type, and what they are told.

use smalti_tests::cluster::Api;
use smalti_tests::server::S3;
use smalti_tests::{MANIFEST, SOURCE, Sandbox, Tileset, shapes, tile};

use crate::sandbox_with_mosaic;

#[test]
fn the_commands_of_go_pmtiles_join_with_the_output_last() {
    let (world, patch) = (shapes::vector_world(), shapes::vector_patch());
    let sandbox = Sandbox::with_source(world.encode());
    sandbox.write("patch.pmtiles", patch.encode());
    for (line, expected) in [
        (
            format!("extract {SOURCE} a.pmtiles --minzoom=1 --maxzoom 2"),
            world.filtered(|at| (1..=2).contains(&at.z())),
        ),
        (format!("convert {SOURCE} -o a.pmtiles"), world.clone()),
        (format!("merge patch.pmtiles {SOURCE} -o a.pmtiles"), patch.over(&world)),
    ] {
        sandbox.smalti(&format!("{line} --force")).succeeds();
        assert!(Tileset::decode(sandbox.read("a.pmtiles")).tiles == expected.tiles, "{line}");
    }
    sandbox.smalti(&format!("extract {SOURCE}")).is_wrong_usage().reports(&["output"]);
    sandbox.smalti(&format!("join {SOURCE} b.pmtiles")).is_wrong_usage().reports(&["--output"]);
    sandbox.smalti(&format!("merge {SOURCE} patch.pmtiles")).fails().reports(&["exists already"]);
    let forgotten = sandbox.smalti(&format!("merge a.pmtiles {SOURCE} patch.pmtiles --force"));
    forgotten.fails().reports(&["last argument"]);
    sandbox.smalti(&format!("merge patch.pmtiles {SOURCE} new.pmtiles")).succeeds();
    sandbox.smalti(&format!("extract {SOURCE} -")).is_wrong_usage().reports(&["no name"]);
}

#[test]
fn a_tile_has_an_address_as_in_a_url_goes_to_a_file_and_spares_a_terminal() {
    let world = shapes::picture_world();
    let (sandbox, expected) = (Sandbox::with_source(world.encode()), &world.tiles[&tile(3, 4, 2)]);
    let get = |rest: &str| sandbox.smalti(&format!("tile {SOURCE} {rest}"));
    for address in ["3/4/2", "/3/4/2.png", "3 4 2"] {
        assert!(get(address).succeeds().stdout == *expected, "{address}");
    }
    for address in ["3/4", "3/4/2.5", "a/b/c"] {
        get(address).is_wrong_usage().reports(&["Z/X/Y"]);
    }
    get("3/4/2").in_terminal().succeeds().prints(&["-o FILE"]).hides("PNG");

    get("0/0/0 -o tile.png").succeeds();
    get("3/4/2 -o tile.png").succeeds();
    assert!(sandbox.read("tile.png") == *expected);
    sandbox.write("holiday.png", expected);
    for other in ["holiday.png", SOURCE] {
        get(&format!("0/0/0 -o {other}")).fails().reports(&[other, "not a tile"]);
    }
}

#[test]
fn a_port_alone_is_enough_and_a_taken_one_gets_a_hint() {
    let sandbox = Sandbox::with_source(shapes::vector_world().encode());
    for flag in ["--port ", "--listen ", "--listen :", "--listen 127.0.0.1 --port "] {
        let mut process = sandbox.smalti(&format!("serve {SOURCE} {flag}0")).start();
        let url = Api::once_listening(&mut process).url;
        let port = url.strip_prefix("http://127.0.0.1:").unwrap();
        sandbox
            .smalti(&format!("serve {SOURCE} {flag}{port}"))
            .fails()
            .reports(&[port, "--listen"]);
    }
}

#[test]
fn a_folder_as_the_output_gets_a_manifest_named_after_the_source() {
    let (sandbox, s3) = (Sandbox::with_source(shapes::vector_world().encode()), S3::start());
    sandbox
        .smalti(&format!("slice {SOURCE} -o out/"))
        .succeeds()
        .prints(&["out/source.mosaic.json"]);
    sandbox.smalti("slice out/source.mosaic.json -o s3://mosaics/maps/").using(&s3).succeeds();
    assert!(s3.list("mosaics/maps").contains(&"source.mosaic.json".into()));
    sandbox.smalti("slice *.pmtiles -o out").is_wrong_usage().reports(&["name the manifest"]);
}

#[test]
fn a_folder_stands_for_its_only_mosaic() {
    let sandbox = sandbox_with_mosaic(&shapes::vector_world());
    sandbox.smalti("show out").succeeds().prints(&["kind", "mosaic"]);
    sandbox.smalti("extract out part.pmtiles").fails().reports(&["name that file"]);
    sandbox.smalti(&format!("slice {SOURCE} -o new")).succeeds().warns(&["ends in a slash"]);
    sandbox.smalti(&format!("slice {SOURCE} -o out/")).succeeds();
    sandbox.smalti("show out/").fails().reports(&["map.mosaic.json, source.mosaic.json"]);
}

#[test]
fn a_box_may_be_written_in_several_ways_and_each_mistake_has_its_message() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    let slice = |bbox: &str| sandbox.slice("--dry-run --json --bbox").arg(bbox);
    let tiles = ["-10,35,5,45", "-10 35 5 45", "[-10, 35, 5, 45]"]
        .map(|bbox| slice(bbox).succeeds().json()["tiles"].clone());
    assert_eq!(tiles, [13; 3]);
    slice("5,35,-10,45").succeeds().warns(&["long way round"]);
    slice("170,35,-170,45").succeeds().hides("long way round");
    for (bbox, cause) in [
        ("-10,45,5,35", "south above its north"),
        ("35,139,36,140", "swapped"),
        ("1250000,5430000,1260000,5440000", "metres"),
        ("11,43,11,44", "no area"),
    ] {
        slice(bbox).is_wrong_usage().reports(&[cause]);
    }
}

#[test]
fn a_list_of_geotiffs_may_come_from_standard_input() {
    let sandbox = Sandbox::empty();
    sandbox.write("list", "# scenes\nnamed-in-the-list.tif\n");
    let mut command = sandbox.smalti("cog create --list - -o index.json").command();
    let output =
        command.stdin(std::fs::File::open(sandbox.path("list")).unwrap()).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("named-in-the-list.tif: not found"));
}

#[test]
fn a_broken_document_is_called_by_its_own_name() {
    let sandbox = Sandbox::empty();
    sandbox.write("index.json", r#"{"mosaicjson": "0.0.3", "tiles": {},}"#);
    sandbox.smalti("show index.json").fails().reports(&["MosaicJSON", "line 1"]).hides("manifest");
}

#[test]
fn verify_counts_every_wrong_tile() {
    let sandbox = sandbox_with_mosaic(&shapes::vector_world());
    sandbox.write(SOURCE, shapes::vector_world().filtered(|at| at.z() == 0).encode());
    sandbox
        .smalti(&format!("verify {MANIFEST} --against {SOURCE}"))
        .fails()
        .reports(&["84 faults"]);
}

#[test]
fn help_has_every_command_in_a_group_and_an_example() {
    let sandbox = Sandbox::empty();
    let help = sandbox.smalti("--help").succeeds();
    help.prints(&["Make and publish:"]).prints(&["$ smalti slice"]);
    let script = sandbox.smalti("completions fish").succeeds().text();
    let lines = script.lines().filter(|line| line.contains("needs_command\" -f -a"));
    let commands: Vec<_> = lines.map(|line| line.split('"').nth(3).unwrap()).collect();
    assert!(commands.len() > 20, "{commands:?}");
    for command in commands.into_iter().filter(|command| *command != "help") {
        help.prints(&[&format!("  {command} ")]);
    }
}
