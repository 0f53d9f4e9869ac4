//! Sources and mosaics on a real S3 server.

use std::time::Duration;

use smalti_tests::server::{Exchange, Fault, Gate, S3};
use smalti_tests::{K, M, Running, Sandbox, Smalti, Tileset, noise, shapes, tile};

use crate::{LEAST, assert_unpublished};

pub(crate) const SOURCE: &str = "sources/world.pmtiles";
pub(crate) const MANIFEST: &str = "mosaics/map.mosaic.json";

/// A server that has a tileset at [`SOURCE`], and a place to run commands against it.
pub(crate) struct Cloud {
    pub(crate) s3: S3,
    pub(crate) sandbox: Sandbox,
}

impl Cloud {
    pub(crate) fn with_source(tileset: &Tileset) -> Self {
        let s3 = S3::start();
        s3.put(SOURCE, tileset.encode());
        Self { s3, sandbox: Sandbox::empty() }
    }

    pub(crate) fn smalti(&self, line: &str) -> Smalti {
        self.sandbox.smalti(line).using(&self.s3)
    }

    /// Slices [`SOURCE`] into [`MANIFEST`].
    pub(crate) fn slice(&self, options: &str) -> Smalti {
        self.smalti(&format!("slice s3://{SOURCE} -o s3://{MANIFEST} {options}"))
    }

    /// Starts slicing at the least limit, and returns once only the last slice is still held up.
    pub(crate) fn slice_all_but_the_last(&self) -> (Running, Gate) {
        let plan = self.slice("--size-limit 64K --dry-run --json").succeeds().json();
        let last = plan["slices"].as_array().unwrap().len() - 1;
        let name = format!("-part{last:04}-");
        let gate = self.s3.traffic().hold(move |request| request.writes(&name));
        let mut running = self.slice("--size-limit 64K").start();
        running.wait_at(&gate);
        running.wait_until(|| self.s3.list("mosaics").len() >= last);
        (running, gate)
    }
}

#[test]
fn a_mosaic_goes_from_s3_to_s3_and_is_read_there() {
    let tileset = shapes::land_and_ocean();
    let cloud = Cloud::with_source(&tileset);

    cloud.slice("--size-limit 64K").succeeds().hides(S3::SECRET_KEY);

    let mosaic = cloud.s3.mosaic(MANIFEST);
    mosaic.assert_holds(&tileset, LEAST);
    assert_eq!(cloud.s3.list("mosaics").len(), mosaic.slices.len() + 1);
    cloud.smalti(&format!("verify s3://{MANIFEST} --against s3://{SOURCE}")).succeeds();
    let outcome = cloud.smalti(&format!("tile s3://{MANIFEST} 6 1 2")).succeeds();
    assert!(outcome.stdout == tileset.tiles[&tile(6, 1, 2)]);
}

#[test]
fn a_large_slice_is_uploaded_in_equal_parts_with_no_temporary_file() {
    let tileset = shapes::heavy_world();
    let cloud = Cloud::with_source(&tileset);

    cloud.slice("").with_file_size_limit(LEAST).succeeds();

    cloud.s3.mosaic(MANIFEST).assert_holds(&tileset, 22 * M);
    let mut parts = cloud.s3.traffic().matching(|request| request.part_number().is_some());
    parts.sort_by_key(Exchange::part_number);
    let sizes: Vec<_> = parts.iter().map(|part| part.bytes_in).collect();
    // R2 refuses an upload whose parts, other than the last, differ in size.
    let (last, others) = sizes.split_last().unwrap();
    assert!(
        others.len() > 1 && others.iter().all(|size| *size == sizes[0] && size >= last),
        "{sizes:?}"
    );
    assert_eq!(cloud.s3.unfinished_uploads(), [""; 0]);
}

#[test]
fn the_manifest_is_written_last_even_when_a_slice_is_slow() {
    let cloud = Cloud::with_source(&shapes::small_world());
    let traffic = cloud.s3.traffic();

    let (running, gate) = cloud.slice_all_but_the_last();
    assert_eq!(traffic.count(|request| request.writes(MANIFEST)), 0);
    gate.release();
    running.exits_with(0);

    assert!(traffic.matching(|request| !request.is_read()).last().unwrap().writes(MANIFEST));
}

#[test]
fn a_clustered_source_is_read_about_once_in_few_requests() {
    let tileset = Tileset::default().with_zooms(0..=6, 2000);
    let cloud = Cloud::with_source(&tileset);
    cloud.slice("--size-limit 4M").succeeds();

    let reads = cloud.s3.traffic().matching(|request| request.path.ends_with(SOURCE));
    let bytes: u64 = reads.iter().map(|read| read.bytes_out).sum();
    assert!(reads.len() <= 100, "{} requests for {} tiles", reads.len(), tileset.tiles.len());
    assert!(bytes * 10 <= tileset.encode().len() as u64 * 11, "{bytes} bytes");
}

#[test]
fn blobs_that_recur_everywhere_are_not_fetched_again_for_every_slice() {
    // At zoom 3 they lie between tiles too large for one request to bridge.
    let recurring = |id: u64| noise(id % 31, 100);
    let mut tileset = Tileset::default().with_zooms(3..=3, 40 * K).with_zooms(6..=6, 2 * K);
    for (id, bytes) in tileset.tiles.iter_mut().filter(|(id, _)| id.value() % 2 == 0) {
        *bytes = recurring(id.value());
    }
    let is_for_one =
        |read: &Exchange| read.range.as_ref().is_some_and(|range| range.end - range.start == 100);
    // Slices want a blob one after another, and then many want it while it is on its way.
    for (memory, milliseconds) in [("--memory 512K", 0), ("", 300)] {
        let (cloud, latency) = (Cloud::with_source(&tileset), Duration::from_millis(milliseconds));
        cloud.s3.traffic().inject(Fault::Latency(latency), usize::MAX, is_for_one);
        cloud.slice(&format!("--size-limit 256K {memory}")).succeeds();

        let mosaic = cloud.s3.mosaic(MANIFEST);
        mosaic.assert_holds(&tileset, 256 * K);
        let requests = cloud.s3.traffic().count(is_for_one);
        assert!(
            mosaic.slices.len() > 16 && (1..=2 * 31).contains(&requests),
            "{requests} requests"
        );
    }
}

#[test]
fn the_next_slice_is_prepared_and_read_while_an_upload_ends() {
    let tileset = shapes::small_world();
    let cloud = Cloud::with_source(&tileset);
    let traffic = cloud.s3.traffic();
    let gate = traffic.hold(|request| request.writes("-part"));

    // There is memory for one slice at a time.
    let mut running = cloud.slice("--size-limit 64K --memory 128K").start();
    running.wait_at(&gate);
    let is_of_tiles = |read: &Exchange| read.is_read() && read.bytes_out > 16 * K as u64;
    running.wait_until(|| traffic.count(is_of_tiles) >= 2);
    assert_eq!(traffic.count(|request| request.writes("-part")), 1);
    gate.release();
    running.exits_with(0);
    cloud.s3.mosaic(MANIFEST).assert_holds(&tileset, LEAST);
}

#[test]
fn keys_may_hold_characters_that_urls_escape() {
    let tileset = shapes::small_world();
    let cloud = Cloud::with_source(&tileset);
    let manifest = "mosaics/2025/città~[1].mosaic.json";
    cloud.smalti(&format!("slice s3://{SOURCE} -o s3://{manifest} --size-limit 64K")).succeeds();
    cloud.s3.mosaic(manifest).assert_holds(&tileset, LEAST);
}

#[test]
fn a_presigned_source_needs_no_credentials() {
    let tileset = shapes::small_world();
    let Cloud { s3, sandbox } = Cloud::with_source(&tileset);
    let url = s3.presign(SOURCE);
    let signature = url.rsplit_once("X-Amz-Signature=").unwrap().1;

    sandbox.slice_from(&url, "--size-limit 64K --json").succeeds().hides(signature);
    sandbox.mosaic().assert_holds(&tileset, LEAST);

    let for_another_key = url.replace("world", "other");
    sandbox
        .slice_from(&for_another_key, "")
        .fails()
        .reports(&["other.pmtiles", "403"])
        .hides(signature);
}

#[test]
fn anonymous_reads_are_unsigned_while_the_output_is_still_signed() {
    let tileset = shapes::small_world();
    let cloud = Cloud::with_source(&tileset);
    cloud.s3.put("public/world.pmtiles", tileset.encode());

    let line = format!("slice s3://public/world.pmtiles -o s3://{MANIFEST} --size-limit 64K");
    cloud.smalti(&line).arg("--anonymous").succeeds();

    cloud.s3.mosaic(MANIFEST).assert_holds(&tileset, LEAST);
    assert_eq!(
        cloud.s3.traffic().count(|request| request.signed && request.path.starts_with("/public")),
        0
    );
    cloud.slice("--anonymous").fails().reports(&[SOURCE, "403"]);
}

#[test]
fn a_wrong_secret_is_reported_but_not_shown() {
    let cloud = Cloud::with_source(&shapes::small_world());
    let command = cloud.slice("").env("AWS_SECRET_ACCESS_KEY", "hush-wrong");
    let outcome = command.env("AWS_SESSION_TOKEN", "hush-token").fails();
    outcome.reports(&["s3://", "403"]).hides("hush");
}

#[test]
fn a_missing_object_is_named() {
    let cloud = Cloud::with_source(&shapes::small_world());
    let outcome = cloud.smalti("show s3://sources/absent.pmtiles").fails();
    outcome.reports(&["s3://sources/absent.pmtiles", "not found"]);
}

#[test]
fn passing_faults_of_reads_and_parts_are_retried() {
    let tileset = shapes::heavy_world();
    let cloud = Cloud::with_source(&tileset);
    let traffic = cloud.s3.traffic();
    let reads_source =
        |request: &Exchange| request.path.ends_with(SOURCE) && request.range.is_some();
    let slow = Fault::Latency(Duration::from_millis(100));
    for fault in [Fault::Status(503), Fault::DropRequest, Fault::CutBody, slow] {
        traffic.inject(fault, 1, reads_source);
    }
    // The delay also makes the parts finish out of order.
    for (part, fault) in (1..).zip([slow, Fault::Status(503), Fault::DropResponse]) {
        traffic.inject(fault, 1, move |request| request.part_number() == Some(part));
    }

    cloud.slice("").succeeds();

    cloud.s3.mosaic(MANIFEST).assert_holds(&tileset, 22 * M);
    assert_eq!(traffic.count(|request| request.sabotaged), 7);
    assert_eq!(cloud.s3.unfinished_uploads(), [""; 0]);
}

#[test]
fn a_manifest_whose_acknowledgement_is_lost_still_counts_as_published() {
    let tileset = shapes::small_world();
    let cloud = Cloud::with_source(&tileset);
    // The first round creates the manifest and the second replaces it.
    for limit in [LEAST, M] {
        cloud.s3.traffic().inject(Fault::DropResponse, 1, |request| request.writes(MANIFEST));
        cloud.slice(&format!("--size-limit {limit}")).succeeds();
        cloud.s3.mosaic(MANIFEST).assert_holds(&tileset, limit);
    }
    assert_eq!(cloud.s3.traffic().count(|request| request.sabotaged), 2);
}

#[test]
fn a_refused_part_aborts_its_upload() {
    let cloud = Cloud::with_source(&shapes::heavy_world());
    cloud
        .s3
        .traffic()
        .inject(Fault::Status(403), usize::MAX, |request| request.part_number() == Some(2));

    cloud.slice("").fails().reports(&["s3://mosaics/map-part0000", "403"]);

    assert_eq!(cloud.s3.unfinished_uploads(), [""; 0]);
    assert_eq!(cloud.s3.list("mosaics"), [""; 0]);
}

#[test]
fn a_source_that_changes_mid_run_fails_the_build_and_aborts_its_upload() {
    let cloud = Cloud::with_source(&shapes::heavy_world());
    let near_the_end = 21 * M as u64 - 1..21 * M as u64;
    let gate = cloud
        .s3
        .traffic()
        .hold(move |request| request.path.ends_with(SOURCE) && request.reads(&near_the_end));

    let mut running = cloud.slice("").start();
    running.wait_at(&gate);
    running.wait_until(|| !cloud.s3.unfinished_uploads().is_empty());
    let mut changed = shapes::heavy_world().encode();
    *changed.last_mut().unwrap() ^= 1;
    cloud.s3.put(SOURCE, changed);
    gate.release();

    running.exits_with(1).reports(&[SOURCE, "changed"]);
    assert_unpublished(&cloud.s3.list("mosaics"));
    assert_eq!(cloud.s3.unfinished_uploads(), [""; 0]);
}

#[test]
fn a_manifest_that_another_build_published_meanwhile_is_not_overwritten() {
    let cloud = Cloud::with_source(&shapes::small_world());
    cloud.s3.put("sources/city.pmtiles", shapes::dense_city().encode());
    // The first round races to create the manifest and the second to replace it.
    for limit in [LEAST, M] {
        let gate = cloud
            .s3
            .traffic()
            .hold(|request| request.path.ends_with(SOURCE) && request.reads(&(300_000..300_001)));
        let mut loser = cloud.slice("").start();
        loser.wait_at(&gate);
        let line =
            format!("slice s3://sources/city.pmtiles -o s3://{MANIFEST} --size-limit {limit}");
        cloud.smalti(&line).succeeds();
        gate.release();

        loser.exits_with(1).reports(&[MANIFEST]);
        cloud.s3.mosaic(MANIFEST).assert_holds(&shapes::dense_city(), limit);
        // A new source, or the loser would reuse its slice and never reach the gate.
        cloud.s3.put(SOURCE, shapes::small_world().with_zooms(0..=0, 9).encode());
    }
}
