//! Workers that are killed, frozen or told to stop.

use serde_json::json;
use smalti_tests::{M, shapes, wait_until};

use super::*;
use crate::assert_unpublished;

#[test]
fn the_slice_of_a_worker_killed_mid_upload_is_made_by_another() {
    let cluster = cluster_with(&shapes::heavy_world());
    let coordinator = cluster.coordinator(SHORT_LEASE);
    let gate = cluster.s3.traffic().hold(|request| request.part_number() == Some(2));
    let mut doomed = cluster.worker(&coordinator, "--name doomed");
    let id = coordinator.submit(&spec_with(json!({"size_limit": "12M"})));
    doomed.wait_at(&gate);
    drop(doomed);
    gate.discard();

    let _heir = cluster.worker(&coordinator, "");
    let job = coordinator.wait_until(&id, "succeeded");

    assert!(job["task_errors"].to_string().contains("worker doomed died"), "{job}");
    assert_same_as_slice(&cluster, "--size-limit 12M");
}

#[test]
fn a_killed_workers_half_written_file_is_swept_away() {
    let (tileset, cluster) = (shapes::heavy_world(), cluster_with(&shapes::heavy_world()));
    let coordinator = cluster.coordinator(SHORT_LEASE);
    let near_the_end = 21 * M as u64 - 1..21 * M as u64;
    let gate = cluster
        .s3
        .traffic()
        .hold(move |request| request.path.ends_with(SOURCE) && request.reads(&near_the_end));
    let mut doomed = cluster.worker(&coordinator, "");
    let output = cluster.sandbox.path(smalti_tests::MANIFEST);
    let id = coordinator.submit(&spec_with(json!({"output": output, "size_limit": "22M"})));
    doomed.wait_until(|| !cluster.sandbox.output_files().is_empty());
    drop(doomed);
    gate.release();

    let _heir = cluster.worker(&coordinator, "");
    coordinator.wait_until(&id, "succeeded");

    cluster.sandbox.mosaic().assert_holds(&tileset, 22 * M);
    assert_eq!(cluster.sandbox.output_files().len(), 2, "{:?}", cluster.sandbox.output_files());
}

#[test]
fn a_worker_frozen_past_its_lease_changes_nothing_when_it_wakes() {
    let cluster = small_cluster();
    let (coordinator, gate) = (cluster.coordinator(SHORT_LEASE), hold_in(&cluster, "building"));
    let mut sleeper = cluster.worker(&coordinator, "--concurrency 1");
    let id = coordinator.submit(&spec());
    sleeper.wait_at(&gate);
    sleeper.signal("STOP");
    // Cut off, it will upload its slice once more on waking.
    gate.discard();

    let heir = cluster.worker(&coordinator, "");
    let job = coordinator.wait_until(&id, "succeeded");
    assert!(failed_attempts(&job) >= 1, "{job}");
    heir.terminate();
    sleeper.signal("CONT");

    // It has one slot, so it is through with the old task once it has done a new job.
    let next = coordinator.submit(&spec_with(json!({"dry_run": true})));
    coordinator.wait_until(&next, "succeeded");
    assert_eq!(succeeds_with_the_same_bytes(&cluster, &coordinator, &id), job);
}

#[test]
fn a_task_that_kills_every_worker_ends_its_job_after_bounded_attempts() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("--lease 2s --max-attempts 2");
    let (gate, id) = (hold_in(&cluster, "building"), coordinator.submit(&spec()));
    for attempt in 1..=2 {
        let mut victim = cluster.worker(&coordinator, "");
        victim.wait_until(|| cluster.s3.traffic().count(writes_second_slice) == attempt);
        wait_for_last_build(&coordinator, &id);
    }

    let job = coordinator.wait_until(&id, "failed");
    gate.discard();

    let error = job["error"].as_str().unwrap();
    assert!(error.starts_with("a build task failed on all 2 attempts: the lease expired"), "{job}");
    assert_unpublished(&cluster.s3.list("mosaics"));
}

#[test]
fn a_terminated_worker_finishes_its_task_and_takes_no_other() {
    let cluster = small_cluster();
    let (coordinator, gate) = (cluster.coordinator(""), hold_in(&cluster, "building"));
    let mut worker = cluster.worker(&coordinator, "--concurrency 1 --drain 1h");
    let id = coordinator.submit(&spec());
    worker.wait_at(&gate);
    let before = coordinator.job(&id)["tasks"].take();

    worker.signal("TERM");
    worker.wait_for_log("draining");
    gate.release();
    worker.exits_with(0);

    let after = coordinator.job(&id)["tasks"].take();
    assert_eq!(after["done"], before["done"].as_u64().unwrap() + 1);
    assert_eq!([&after["waiting"], &after["running"]], [&before["waiting"], &json!(0)]);
}

#[test]
fn a_terminated_worker_hands_back_a_slow_task_without_using_an_attempt() {
    let cluster = cluster_with(&shapes::heavy_world());
    let coordinator = cluster.coordinator("--lease 1h --max-attempts 1");
    let gate = cluster.s3.traffic().hold(|request| request.part_number().is_some());
    let mut worker = cluster.worker(&coordinator, "--drain 0s");
    let id = coordinator.submit(&spec_with(json!({"size_limit": "22M"})));
    worker.wait_at(&gate);

    worker.terminate();

    let job = coordinator.job(&id);
    assert_eq!(job["state"], "building");
    assert_eq!([&job["tasks"]["waiting"], &job["tasks"]["failed_attempts"]], [1, 0]);
    assert_eq!(cluster.s3.unfinished_uploads(), [""; 0]);

    let _heir = cluster.worker(&coordinator, "");
    wait_until("another worker has the task", || !cluster.s3.unfinished_uploads().is_empty());
}
