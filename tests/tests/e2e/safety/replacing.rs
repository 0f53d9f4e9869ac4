//! An output replaces only its own kind of thing.

use std::io::Write;
use std::os::unix::fs::symlink;
use std::process::{Command, Output};

use smalti_tests::Smalti;
use smalti_tests::fixture::{folder, mbtiles};

use super::*;

/// One file of each kind that smalti writes, under a name that does not tell, and some of others.
fn sandbox_with_every_kind() -> Sandbox {
    let sandbox = sandbox_with_mosaic(&shapes::vector_world());
    mbtiles::write(&sandbox.path("database"), &shapes::vector_world());
    for kind in ["tilejson", "s2tilejson", "mosaicjson"] {
        sandbox.smalti(&format!("export {kind} {MANIFEST} -o {kind}")).succeeds();
    }
    sandbox.slice("--size-limit 64K --dry-run --svg plan").succeeds();
    sandbox.write("archive", sandbox.read(SOURCE));
    sandbox.write("manifest", sandbox.read(MANIFEST));
    sandbox.write("notes", "PMTiles are handy.\n");
    sandbox.write("style", r#"{"version": 8, "sources": {}, "layers": []}"#);
    sandbox.write("logo", r#"<svg xmlns="http://www.w3.org/2000/svg" width="9"></svg>"#);
    let contacts = rusqlite::Connection::open(sandbox.path("contacts")).unwrap();
    contacts.execute_batch("CREATE TABLE contacts (name text)").unwrap();
    sandbox
}

#[test]
fn each_output_replaces_its_own_kind_and_no_other_whatever_the_name() {
    let sandbox = sandbox_with_every_kind();
    let writers = [
        ("archive", "it.pmtiles", format!("join {SOURCE} --force -o")),
        ("database", "it.mbtiles", format!("join {SOURCE} --force -o")),
        ("manifest", "it.mosaic.json", format!("slice {SOURCE} -o")),
        ("tilejson", "it.json", format!("export tilejson {MANIFEST} -o")),
        ("s2tilejson", "it.json", format!("export s2tilejson {MANIFEST} -o")),
        ("mosaicjson", "it.json", format!("export mosaicjson {MANIFEST} -o")),
        ("plan", "it.svg", format!("slice {SOURCE} -o new.json --dry-run --svg")),
    ];
    let kinds =
        writers.iter().map(|(kind, ..)| *kind).chain(["notes", "style", "logo", "contacts"]);
    for found in kinds {
        for (written, output, command) in &writers {
            let line = format!("{command} {output}");
            sandbox.write(output, sandbox.read(found));
            if found == *written {
                sandbox.smalti(&line).succeeds();
            } else {
                assert_refused(&sandbox, &line, &[output, "left alone"]);
            }
        }
    }
}

#[test]
fn a_picture_that_has_no_place_stops_the_run_before_it_publishes() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    assert_refused(&sandbox, &format!("slice {SOURCE} -o {MANIFEST} --svg {SOURCE}"), &[SOURCE]);
}

#[test]
fn an_emitted_document_does_not_replace_a_file_that_has_its_name() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    sandbox.write("out/map.tilejson.json", r#"{"todo": ["write the TileJSON"]}"#);
    let line = format!("slice {SOURCE} -o {MANIFEST} --emit tilejson");
    assert_refused(&sandbox, &line, &["map.tilejson.json", "left alone"]);
}

#[test]
fn join_does_not_replace_a_slice_although_it_is_an_archive() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    let slice = &sandbox.mosaic().names()[0];
    assert_refused(&sandbox, &format!("join {SOURCE} --force -o out/{slice}"), &[slice, "slice"]);
}

#[test]
fn a_folder_is_replaced_only_if_all_in_it_is_tiles_and_their_metadata() {
    let strangers: [(&str, &[u8]); 6] = [
        ("12/31/1.csv", b"day,sales"),
        ("3/1/2.png", b"my notes, under a tile's name"),
        ("3/100/2.png", b"\x89PNG\r\n\x1a\n off the grid"),
        ("03/01/02.png", b"\x89PNG\r\n\x1a\n a photo of that day"),
        ("metadata.json", br#"{"author": "the survey office"}"#),
        ("3/1/README", b"about these tiles"),
    ];
    for (name, content) in strangers {
        let sandbox = Sandbox::with_source(shapes::picture_world().encode());
        folder::write(&sandbox.path("tiles"), &shapes::picture_world(), "png");
        let line = format!("join {SOURCE} --force -o tiles/");
        sandbox.smalti(&line).succeeds();

        sandbox.write(&format!("tiles/{name}"), content);

        assert_refused(&sandbox, &line, &["tiles", "never replaced"]);
    }
}

#[test]
fn a_renamed_copy_of_a_manifest_protects_the_slices_that_it_names() {
    let sandbox = sandbox_with_mosaic(&edited_world(1));
    sandbox.write("out/frozen.mosaic.json", sandbox.read(MANIFEST));
    sandbox.write(SOURCE, shapes::dense_city().encode());

    sandbox.slice("--size-limit 64K --keep 0").succeeds();

    Mosaic::open(&sandbox.path("out/frozen.mosaic.json")).assert_holds(&edited_world(1), LEAST);
}

#[test]
fn join_replaces_its_own_folder_of_brotli_pictures() {
    let mut pictures = Tileset { tile_compression: 3, ..shapes::picture_world() };
    for tile in pictures.tiles.values_mut() {
        let mut packer = brotli::CompressorWriter::new(Vec::new(), 4096, 1, 22);
        packer.write_all(tile).unwrap();
        *tile = packer.into_inner().into();
    }
    let sandbox = Sandbox::with_source(pictures.encode());
    for _ in 0..2 {
        sandbox.smalti(&format!("join {SOURCE} --force -o tiles/")).succeeds();
    }
}

#[test]
fn a_link_to_a_folder_is_replaced_and_the_folder_stays() {
    for output in ["link", "link/"] {
        let sandbox = Sandbox::with_source(shapes::picture_world().encode());
        sandbox.smalti(&format!("join {SOURCE} -o old/ --max-zoom 0")).succeeds();
        symlink("old", sandbox.path("link")).unwrap();
        let before = snapshot(&sandbox.path("old"));

        sandbox.smalti(&format!("join {SOURCE} --force -o {output}")).succeeds();

        assert!(snapshot(&sandbox.path("old")) == before);
        assert!(sandbox.path("link/1").is_dir());
    }
}

/// Runs a command as a shell runs `COMMAND >> log`.
fn run_into_log(sandbox: &Sandbox, line: &str) -> Output {
    let log = fs::File::options().create(true).append(true).open(sandbox.path("log")).unwrap();
    let mut command = Command::new(Smalti::binary());
    command.args(line.split(' ')).current_dir(sandbox.path("")).stdout(log).output().unwrap()
}

#[test]
fn a_picture_on_standard_output_does_not_empty_the_log_that_it_goes_to() {
    for stream in ["/dev/stdout", "/dev/fd/1"] {
        let sandbox = Sandbox::with_source(shapes::small_world().encode());
        sandbox.write("log", "yesterday\n");

        run_into_log(&sandbox, &format!("slice {SOURCE} -o {MANIFEST} --dry-run --svg {stream}"));

        assert!(sandbox.read("log").starts_with(b"yesterday\n<svg"), "{stream}");
    }
}

#[test]
fn a_link_that_stands_for_standard_output_is_not_replaced() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    symlink("/dev/fd/1", sandbox.path("stdout")).unwrap();

    let outcome = run_into_log(&sandbox, &format!("export tilejson {SOURCE} -o stdout"));

    assert!(String::from_utf8_lossy(&outcome.stderr).contains("open stream"));
    assert!(sandbox.path("stdout").is_symlink());
}
