//! What a cluster puts into storage.

use serde_json::json;
use smalti_tests::{M, Tileset, shapes, wait_until};

use super::*;
use crate::{LEAST, assert_unpublished};

fn assert_workers_match_slice(workers: usize, tileset: &Tileset) {
    let cluster = cluster_with(tileset);
    let coordinator = cluster.coordinator("");
    let mut workers: Vec<_> =
        (0..workers).map(|_| cluster.worker(&coordinator, "--concurrency 1")).collect();
    for worker in &mut workers {
        worker.wait_for_log("worker started");
    }

    let job = succeeds_with_the_same_bytes(&cluster, &coordinator, &coordinator.submit(&spec()));

    let mosaic = cluster.s3.mosaic(MANIFEST);
    mosaic.assert_holds(tileset, LEAST);
    assert_eq!(job["result"]["slices_written"], mosaic.slices.len());
    assert_eq!([&job["bytes_done"], &job["bytes_total"]], [mosaic.bytes(); 2]);
    assert_eq!(job["tasks"]["done"], job["tasks"]["total"]);
    assert_eq!(failed_attempts(&job), 0);
}

#[test]
fn one_worker_makes_the_same_bytes_as_slice() {
    assert_workers_match_slice(1, &shapes::land_and_ocean());
}

#[test]
fn four_workers_make_the_same_bytes_as_slice() {
    assert_workers_match_slice(4, &shapes::dense_city());
}

#[test]
fn partitions_that_turn_out_too_large_are_split_as_slice_splits_them() {
    assert_workers_match_slice(2, &shapes::repeated_blobs());
}

#[test]
fn a_reader_sees_the_old_mosaic_whole_until_it_sees_the_new_one_whole() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let mut worker = cluster.worker(&coordinator, "");
    let first = coordinator.submit(&spec_with(json!({"size_limit": M})));
    coordinator.wait_until(&first, "succeeded");
    let old = cluster.s3.mosaic(MANIFEST);

    let gate = hold_in(&cluster, "building");
    let id = coordinator.submit(&spec());
    worker.wait_at(&gate);
    wait_for_last_build(&coordinator, &id);
    assert!(cluster.s3.mosaic(MANIFEST) == old);
    gate.release();

    // Opening a mosaic fails if any slice that it names is missing.
    wait_until("the manifest is replaced", || cluster.s3.mosaic(MANIFEST) != old);
    cluster.s3.mosaic(MANIFEST).assert_holds(&shapes::small_world(), LEAST);
}

#[test]
fn a_slice_that_vanishes_stops_the_manifest_and_a_retry_writes_it_again() {
    let cluster = small_cluster();
    let (coordinator, gate) = (cluster.coordinator(""), hold_in(&cluster, "building"));
    let (mut worker, id) = (cluster.worker(&coordinator, ""), coordinator.submit(&spec()));
    worker.wait_at(&gate);
    wait_for_last_build(&coordinator, &id);
    let lost = cluster.s3.list("mosaics").remove(0);
    cluster.s3.remove(&format!("mosaics/{lost}"));
    gate.release();

    let job = coordinator.wait_until(&id, "failed");
    assert!(job["error"].as_str().unwrap().contains(&lost), "{job}");
    assert_unpublished(&cluster.s3.list("mosaics"));

    coordinator.order("retry", &id).json(200);
    let job = succeeds_with_the_same_bytes(&cluster, &coordinator, &id);
    assert_eq!(job["result"]["slices_written"], 1);
}
