//! `smalti join`.

use std::fs;

use serde_json::{Value, json};
use smalti_tests::fixture::{Header, folder, mbtiles};
use smalti_tests::server::{Exchange, FileServer, Quirks, S3};
use smalti_tests::shapes::{self, picture_world, vector_patch, vector_world};
use smalti_tests::{K, MANIFEST, Mosaic, SOURCE, Sandbox, Tileset};

use crate::sandbox_with_mosaic;

const OUTPUTS: [&str; 3] = ["map.pmtiles", "map.mbtiles", "map/"];

/// Puts a mosaic's files on a new web server, and returns the manifest's URL with it.
pub(crate) fn hosted(mosaic: &Mosaic) -> (FileServer, String) {
    let server = FileServer::start(Quirks::default());
    let url = put_mosaic(&server, mosaic);
    (server, url)
}

/// Uploads the slices and then the manifest, whose URL it returns.
pub(crate) fn put_mosaic(server: &FileServer, mosaic: &Mosaic) -> String {
    for slice in &mosaic.slices {
        server.put(&slice.name, slice.bytes.clone());
    }
    server.put("map.mosaic.json", mosaic.manifest.to_string())
}

/// Asserts that an output of any format holds the vector tiles of `expected`.
#[track_caller]
pub(crate) fn assert_joined(sandbox: &Sandbox, output: &str, expected: &Tileset) {
    let tiles = match output.rsplit_once('.') {
        Some((_, "pmtiles")) => Tileset::decode(sandbox.read(output)).tiles,
        Some((_, "mbtiles")) => mbtiles::tiles(&sandbox.path(output)),
        _ => folder::tiles(&sandbox.path(output), "mvt"),
    };
    assert!(tiles == expected.tiles, "{output} has other tiles");
}

#[test]
fn a_mosaic_joins_to_each_format_and_each_can_be_sliced_again() {
    let sandbox = sandbox_with_mosaic(&vector_world());
    for output in OUTPUTS {
        let line = format!("join {MANIFEST} -o joined/{output} --json");
        assert_eq!(sandbox.smalti(&line).succeeds().json()["tiles"], vector_world().tiles.len());

        assert_joined(&sandbox, &format!("joined/{output}"), &vector_world());
        sandbox.smalti(&format!("verify {MANIFEST} --against joined/{output}")).succeeds();
        let again = format!("slice joined/{output} -o again.mosaic.json --json");
        assert_eq!(sandbox.smalti(&again).succeeds().json()["warnings"], json!([]));
        let metadata = &Mosaic::open(&sandbox.path("again.mosaic.json")).manifest["metadata"];
        assert_eq!(
            metadata["vector_layers"],
            sandbox.mosaic().manifest["metadata"]["vector_layers"]
        );
    }
    assert_eq!(sandbox.files_in("joined"), ["map", "map.mbtiles", "map.pmtiles"]);
}

#[test]
fn slicing_and_joining_gives_a_clustered_archive_of_the_original_size() {
    for tileset in [shapes::land_and_ocean(), shapes::repeated_blobs(), shapes::dense_city()] {
        let sandbox = sandbox_with_mosaic(&tileset);

        sandbox.smalti(&format!("join {MANIFEST} -o map.pmtiles")).succeeds();

        assert_joined(&sandbox, "map.pmtiles", &tileset);
        let (original, joined) = (sandbox.read(SOURCE), sandbox.read("map.pmtiles"));
        assert!(
            joined.len() * 100 <= original.len() * 101,
            "{} of {}",
            joined.len(),
            original.len()
        );
        let (original, joined) = (Header::of(&original), Header::of(&joined));
        assert!(joined.clustered);
        assert_eq!(joined.tile_contents, original.tile_contents);
        sandbox.smalti(&format!("verify map.pmtiles --against {SOURCE}")).succeeds();
    }
}

#[test]
fn a_large_archive_is_written_once_with_its_directories_last() {
    let tileset = Tileset::default().with_zooms(0..=3, 800 * K);
    let sandbox = Sandbox::with_source(tileset.encode());

    sandbox.smalti(&format!("join {SOURCE} -o map.pmtiles")).succeeds();

    assert_joined(&sandbox, "map.pmtiles", &tileset);
    let header = Header::of(&sandbox.read("map.pmtiles"));
    assert!(header.clustered && header.metadata.offset > header.tiles.offset, "{header:?}");
    assert_eq!(sandbox.files_in(""), ["map.pmtiles", SOURCE]);
}

#[test]
fn mbtiles_output_follows_its_own_specification() {
    let plain = vector_world().gunzipped();
    let sandbox = Sandbox::with_source(plain.encode());

    sandbox.smalti(&format!("join {SOURCE} -o map.mbtiles")).succeeds();

    let stored = Tileset { tiles: mbtiles::tiles(&sandbox.path("map.mbtiles")), ..plain.clone() };
    assert!(stored.gunzipped().tiles == plain.tiles);
    let rows = mbtiles::metadata(&sandbox.path("map.mbtiles"));
    let stated = ["name", "format", "minzoom", "maxzoom"].map(|name| rows[name].as_str());
    assert_eq!(stated, ["fixture", "pbf", "0", "3"]);
    assert_eq!(["bounds", "center"].map(|name| rows[name].split(',').count()), [4, 3]);
    let structured: Value = serde_json::from_str(&rows["json"]).unwrap();
    assert_eq!(structured["vector_layers"][0]["id"], "land");
}

#[test]
fn a_selection_from_a_stack_joins_to_each_format() {
    let sandbox = Sandbox::empty();
    folder::write(&sandbox.path("patch"), &vector_patch(), "pbf");
    mbtiles::write(&sandbox.path("world.mbtiles"), &vector_world());
    let expected = vector_patch().over(&vector_world()).filtered(|at| at.z() >= 2);
    for output in OUTPUTS {
        sandbox.smalti(&format!("join patch world.mbtiles -o {output} --min-zoom 2")).succeeds();
        assert_joined(&sandbox, output, &expected);

        let nothing = format!("join world.mbtiles -o none/{output} --min-zoom 9");
        sandbox.smalti(&nothing).fails().reports(&["no tiles"]);
    }
    assert_eq!(sandbox.files_in("none"), [""; 0]);
}

#[test]
fn an_output_is_replaced_only_with_force() {
    let sandbox = Sandbox::with_source(vector_world().encode());
    sandbox.write("patch.pmtiles", vector_patch().encode());
    for output in OUTPUTS {
        sandbox.smalti(&format!("join {SOURCE} -o {output}")).succeeds();
        let replace =
            |options| sandbox.smalti(&format!("join patch.pmtiles -o {output} {options}"));

        replace("").fails().reports(&["map", "--force"]);
        assert_joined(&sandbox, output, &vector_world());

        replace("--force").succeeds();
        assert_joined(&sandbox, output, &vector_patch());
    }
}

#[test]
fn a_folder_that_holds_more_than_tiles_is_never_replaced() {
    for precious in ["map/thesis.txt", "map/12/holiday.jpg", "map/3/1/notes.txt", "map/7"] {
        let sandbox = Sandbox::with_source(picture_world().encode());
        sandbox.write(precious, "precious");
        sandbox
            .smalti(&format!("join {SOURCE} -o map/ --force"))
            .fails()
            .reports(&["never replaced"]);
        assert_eq!(sandbox.read(precious), b"precious");
    }
}

#[test]
fn an_output_is_a_folder_if_it_ends_in_a_slash_and_an_unknown_extension_is_wrong_usage() {
    let sandbox = Sandbox::with_source(vector_patch().encode());
    sandbox.smalti(&format!("join {SOURCE} -o map.v2")).is_wrong_usage().reports(&[".mbtiles"]);
    sandbox.smalti(&format!("join {SOURCE} -o map.v2/")).succeeds();
    assert_joined(&sandbox, "map.v2/", &vector_patch());
}

#[test]
fn a_mosaic_joins_from_s3_to_s3() {
    let (s3, sandbox) = (S3::start(), Sandbox::with_source(vector_world().encode()));
    let run = |line: &str| sandbox.smalti(line).using(&s3).succeeds();
    run(&format!("slice {SOURCE} -o s3://mosaics/map.mosaic.json --size-limit 64K"));

    for output in ["map.pmtiles", "map.mbtiles"] {
        run(&format!("join s3://mosaics/map.mosaic.json -o s3://sources/{output}"));
        sandbox.write(output, s3.read(&format!("sources/{output}")));
        assert_joined(&sandbox, output, &vector_world());
    }
    assert_eq!(sandbox.files_in(""), ["map.mbtiles", "map.pmtiles", SOURCE]);
}

#[test]
fn a_slice_with_the_wrong_digest_is_refused_and_fetched_afresh_next_time() {
    let mosaic = sandbox_with_mosaic(&vector_world()).mosaic();
    let ((server, url), sandbox, slice) = (hosted(&mosaic), Sandbox::empty(), &mosaic.slices[1]);
    let mut damaged = slice.bytes.to_vec();
    *damaged.last_mut().unwrap() ^= 1;
    server.put(&slice.name, damaged);
    let join = || sandbox.smalti(&format!("join {url} -o map.pmtiles"));

    join().fails().reports(&[&slice.name, "digest"]);
    assert!(!sandbox.path("map.pmtiles").exists());

    server.put(&slice.name, slice.bytes.clone());
    join().succeeds();
    assert_joined(&sandbox, "map.pmtiles", &vector_world());
    assert_eq!(sandbox.files_in(""), ["map.pmtiles"]);
}

#[test]
fn a_killed_join_fetches_only_what_it_still_lacks() {
    let mosaic = sandbox_with_mosaic(&vector_world()).mosaic();
    let ((server, url), sandbox) = (hosted(&mosaic), Sandbox::empty());
    let (first, others) = mosaic.slices.split_first().unwrap();
    let (held, last) = (first.name.clone(), first.bytes.len() as u64 - 1);
    let gate = server
        .traffic()
        .hold(move |request| request.path.ends_with(&held) && request.reads(&(last..last + 1)));
    let join = || sandbox.smalti(&format!("join {url} -o map.pmtiles"));
    let on_disk = || {
        let files =
            sandbox.files_in("").into_iter().flat_map(|name| fs::read_dir(sandbox.path(&name)));
        files.flatten().map(|file| file.unwrap().metadata().unwrap().len()).sum::<u64>()
    };
    let mut running = join().start();
    // That the others arrive while the first is held also shows that they are fetched at once.
    running.wait_until(|| {
        on_disk() == others.iter().map(|slice| slice.bytes.len() as u64).sum::<u64>()
    });
    drop(running);
    gate.discard();
    assert!(!sandbox.path("map.pmtiles").exists());
    let past_the_head = |request: &Exchange| {
        // Every run glances at a few tiles.
        let is_long = request.bytes_out > 4 * K as u64;
        !request.path.ends_with(&first.name) && is_long && request.reads(&(20 * K as u64..u64::MAX))
    };
    let before = server.traffic().count(past_the_head);
    assert_ne!(before, 0);

    join().succeeds();

    assert_eq!(server.traffic().count(past_the_head), before);
    assert_joined(&sandbox, "map.pmtiles", &vector_world());
    assert_eq!(sandbox.files_in(""), ["map.pmtiles"]);
}

#[test]
fn a_remote_manifest_cannot_name_a_local_file() {
    let sandbox = sandbox_with_mosaic(&vector_patch());
    let (mut manifest, path) =
        (sandbox.mosaic().manifest, sandbox.path(SOURCE).display().to_string());
    let entry = json!({"header": manifest["header"]});
    let server = FileServer::start(Quirks::default());

    for key in [SOURCE.into(), format!("file://{path}"), format!("../../../..{path}"), path] {
        manifest["slices"] = json!({&key: entry});
        let unversioned = json!({&key: entry});
        for document in [&manifest, &unversioned] {
            let url = server.put("map.mosaic.json", document.to_string());
            sandbox.smalti(&format!("join {url} -o map.pmtiles")).fails().reports(&[SOURCE]);
        }
    }
    assert_eq!(sandbox.files_in(""), ["out", SOURCE]);
}
