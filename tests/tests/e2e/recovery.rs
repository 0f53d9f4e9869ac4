//! Runs that are cut short, and the runs that follow them.

use std::fs;

use smalti_tests::server::{Fault, FileServer, Quirks};
use smalti_tests::{K, M, MANIFEST, SOURCE, Sandbox, shapes};

use crate::s3::{self, Cloud};
use crate::{LEAST, assert_unpublished, sandbox_with_mosaic};

#[test]
fn a_signal_aborts_uploads_and_leaves_the_earlier_mosaic_intact() {
    let cloud = Cloud::with_source(&shapes::small_world());
    cloud.slice("--size-limit 64K").succeeds();
    let (before, objects) = (cloud.s3.mosaic(s3::MANIFEST), cloud.s3.list("mosaics"));
    cloud.s3.put(s3::SOURCE, shapes::heavy_world().encode());

    for signal in ["INT", "TERM"] {
        let gate = cloud.s3.traffic().hold(|request| request.part_number().is_some());
        let mut running = cloud.slice("").start();
        running.wait_at(&gate);
        assert_eq!(cloud.s3.unfinished_uploads().len(), 1);

        running.signal(signal);

        running.exits_with(1).reports(&["interrupted"]);
        assert_eq!(cloud.s3.unfinished_uploads(), [""; 0]);
        assert_eq!(cloud.s3.list("mosaics"), objects);
        assert!(cloud.s3.mosaic(s3::MANIFEST) == before);
    }
}

#[test]
fn ctrl_c_leaves_no_partial_file_on_disk() {
    let (server, sandbox) = (FileServer::start(Quirks::default()), Sandbox::empty());
    let url = server.put("world.pmtiles", shapes::heavy_world().encode());
    let near_the_end = 21 * M as u64 - 1..21 * M as u64;
    let gate = server.traffic().hold(move |request| request.reads(&near_the_end));
    let mut running = sandbox.slice_from(&url, "").start();
    running.wait_at(&gate);
    running.wait_until(|| !sandbox.output_files().is_empty());

    running.signal("INT");

    running.exits_with(1).reports(&["interrupted"]);
    assert_eq!(sandbox.output_files(), [""; 0]);
}

#[test]
fn running_again_after_ctrl_c_keeps_the_finished_slices() {
    let tileset = shapes::small_world();
    let cloud = Cloud::with_source(&tileset);
    let (running, gate) = cloud.slice_all_but_the_last();
    running.signal("INT");
    running.exits_with(1);
    gate.discard();
    let finished = cloud.s3.list("mosaics");
    assert_unpublished(&finished);

    let report = cloud.slice("--size-limit 64K --json").succeeds().json();

    assert_eq!(report["slices_reused"], finished.len());
    assert_eq!(report["slices_written"], 1);
    for name in &finished {
        assert_eq!(cloud.s3.traffic().count(|request| request.writes(name)), 1, "{name}");
    }
    cloud.s3.mosaic(s3::MANIFEST).assert_holds(&tileset, LEAST);
}

#[test]
fn running_again_after_a_failed_publish_uploads_only_the_manifest() {
    let tileset = shapes::small_world();
    let cloud = Cloud::with_source(&tileset);
    cloud.s3.traffic().inject(Fault::Status(403), 1, |request| request.writes(s3::MANIFEST));
    cloud.slice("--size-limit 64K").fails().reports(&[s3::MANIFEST, "403"]);

    let report = cloud.slice("--size-limit 64K --json").succeeds().json();

    let mosaic = cloud.s3.mosaic(s3::MANIFEST);
    mosaic.assert_holds(&tileset, LEAST);
    assert_eq!(cloud.s3.traffic().count(|request| request.writes("-part")), mosaic.slices.len());
    assert_eq!(report["bytes_reused"], mosaic.bytes());
}

#[test]
fn running_again_rewrites_only_slices_that_are_missing_or_cut_short() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    let before = sandbox.mosaic();
    let path = |index: usize| format!("out/{}", before.slices[index].name);
    fs::remove_file(sandbox.path(&path(1))).unwrap();
    sandbox.write(&path(3), &before.slices[3].bytes[..500]);

    let report = sandbox.slice("--size-limit 64K --json").succeeds().json();

    let slices = report["slices"].as_array().unwrap();
    let written: Vec<_> =
        (0..slices.len()).filter(|&index| slices[index]["reused"] == false).collect();
    assert_eq!(written, [1, 3]);
    sandbox.mosaic().assert_holds(&shapes::small_world(), LEAST);
}

#[test]
fn slices_of_an_older_source_are_not_mistaken_for_finished_ones() {
    let mut tileset = shapes::small_world();
    let sandbox = sandbox_with_mosaic(&tileset);
    // Every size and offset stays the same.
    let mut blobs: Vec<_> = tileset.tiles.values().cloned().collect();
    tileset.tiles.values_mut().for_each(|blob| *blob = blobs.pop().unwrap());
    sandbox.write(SOURCE, tileset.encode());

    sandbox.slice("--size-limit 64K").succeeds();

    sandbox.mosaic().assert_holds(&tileset, LEAST);
}

#[test]
fn a_full_disk_is_reported_and_leaves_the_earlier_mosaic_intact() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    let (before, files) = (sandbox.mosaic(), sandbox.output_files());

    let outcome = sandbox.slice("--size-limit 1M").with_file_size_limit(100 * K).fails();

    outcome.reports(&["map-part0000", "file too large"]);
    assert!(sandbox.mosaic() == before);
    assert_eq!(sandbox.output_files(), files);
}

#[test]
fn an_output_folder_that_cannot_be_made_is_reported() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    sandbox.write("out", "a file where the folder should be");
    sandbox.slice("").fails().reports(&["out/", "not a directory"]);
}

#[test]
fn a_local_manifest_that_another_build_published_meanwhile_is_not_overwritten() {
    let server = FileServer::start(Quirks::default());
    let url = server.put("world.pmtiles", shapes::small_world().encode());
    let sandbox = Sandbox::with_source(shapes::dense_city().encode());
    let gate = server.traffic().hold(|request| request.reads(&(300_000..300_001)));
    let mut loser = sandbox.slice_from(&url, "").start();
    loser.wait_at(&gate);
    sandbox.slice("--size-limit 64K").succeeds();
    gate.release();

    loser.exits_with(1).reports(&[MANIFEST]);
    sandbox.mosaic().assert_holds(&shapes::dense_city(), LEAST);
}
