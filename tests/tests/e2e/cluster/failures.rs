//! Bad sources, failing storage, and jobs that are cancelled and retried.

use serde_json::json;
use smalti_tests::server::Fault;
use smalti_tests::{noise, shapes, wait_until};

use super::*;
use crate::assert_unpublished;

#[test]
fn a_bad_source_fails_its_job_at_once_with_the_message_of_slice() {
    let cluster = small_cluster();
    cluster.s3.put("sources/noise.pmtiles", noise(0, 1000).into());
    let heavy_tile = shapes::small_world().with_tile(smalti_tests::tile(3, 1, 1), 100_000);
    cluster.s3.put("sources/heavy.pmtiles", heavy_tile.encode());
    let coordinator = cluster.coordinator("");
    let _worker = cluster.worker(&coordinator, "");

    for name in ["absent", "noise", "heavy"] {
        let source = format!("s3://sources/{name}.pmtiles");
        let id = coordinator.submit(&spec_with(json!({"sources": [source]})));
        let job = coordinator.wait_until(&id, "failed");

        let alone = cluster.sandbox.slice_from(&source, "--size-limit 64K").using(&cluster.s3);
        let error = format!("error: {}", job["error"].as_str().unwrap());
        assert_eq!(alone.fails().stderr.lines().last().unwrap(), error);
        assert_eq!(failed_attempts(&job), 1);
    }
    assert_unpublished(&cluster.s3.list("mosaics"));
}

#[test]
fn a_job_rides_out_storage_that_answers_503_and_drops_connections() {
    let cluster = small_cluster();
    let traffic = cluster.s3.traffic();
    let reads_source = |request: &Exchange| request.path.ends_with(SOURCE);
    for fault in [Fault::Status(503), Fault::DropRequest, Fault::DropResponse] {
        traffic.inject(fault, 1, reads_source);
        traffic.inject(fault, 1, writes_second_slice);
        traffic.inject(fault, 1, |request| request.writes(MANIFEST));
    }
    let coordinator = cluster.coordinator("");
    let _worker = cluster.worker(&coordinator, "");

    succeeds_with_the_same_bytes(&cluster, &coordinator, &coordinator.submit(&spec()));

    assert_eq!(traffic.count(|request| request.sabotaged), 9);
}

#[test]
fn an_outage_that_outlasts_a_workers_own_retries_costs_one_attempt() {
    let cluster = small_cluster();
    cluster.s3.traffic().inject(Fault::Status(503), 1, writes_second_slice);
    let coordinator = cluster.coordinator("");
    let _worker = cluster.worker(&coordinator, "--retry-for 0s");

    let job = succeeds_with_the_same_bytes(&cluster, &coordinator, &coordinator.submit(&spec()));

    assert_eq!(failed_attempts(&job), 1);
    assert!(job["task_errors"][0].as_str().unwrap().contains("503"), "{job}");
}

#[test]
fn cancelling_stops_a_worker_and_aborts_its_upload() {
    let cluster = cluster_with(&shapes::heavy_world());
    let coordinator = cluster.coordinator("");
    let gate = cluster.s3.traffic().hold(|request| request.part_number().is_some());
    let mut worker = cluster.worker(&coordinator, "");
    let id = coordinator.submit(&spec_with(json!({"size_limit": "22M"})));
    let watcher = cluster.client(&coordinator, &format!("job watch {id}")).start();
    worker.wait_at(&gate);
    assert_eq!(cluster.s3.unfinished_uploads().len(), 1);

    cluster.client(&coordinator, &format!("job cancel {id}")).succeeds().prints(&["cancelled"]);

    wait_until("the upload is aborted", || cluster.s3.unfinished_uploads().is_empty());
    watcher.exits_with(1).reports(&[&id, "cancelled"]);
    assert_eq!(cluster.s3.list("mosaics"), [""; 0]);
}

#[test]
fn a_job_that_is_publishing_can_no_longer_be_cancelled() {
    let cluster = small_cluster();
    let (coordinator, gate) = (cluster.coordinator(""), hold_in(&cluster, "publishing"));
    let (mut worker, id) = (cluster.worker(&coordinator, ""), coordinator.submit(&spec()));
    worker.wait_at(&gate);

    coordinator.order("cancel", &id).refuses(409, "publishing");

    gate.release();
    coordinator.wait_until(&id, "succeeded");
}

#[test]
fn a_retry_redoes_only_the_unfinished_tasks() {
    let cluster = small_cluster();
    let (coordinator, gate) = (cluster.coordinator(""), hold_in(&cluster, "building"));
    let (mut worker, id) = (cluster.worker(&coordinator, ""), coordinator.submit(&spec()));
    worker.wait_at(&gate);
    wait_for_last_build(&coordinator, &id);
    cluster.s3.traffic().inject(Fault::Status(403), 1, writes_second_slice);
    gate.discard();
    coordinator.wait_until(&id, "failed");

    cluster.client(&coordinator, &format!("job retry {id} --wait")).succeeds();

    let job = succeeds_with_the_same_bytes(&cluster, &coordinator, &id);
    // A build that ran again would have found its slice in place.
    assert_eq!(job["result"]["slices_reused"], 0);
    let repeated = cluster.database.run("SELECT kind FROM tasks WHERE attempt > 1");
    assert_eq!(repeated.unwrap(), ["build"]);
}

#[test]
fn a_source_that_changes_fails_its_job_and_a_retry_starts_from_the_new_one() {
    let cluster = small_cluster();
    let (coordinator, gate) = (cluster.coordinator(""), hold_in(&cluster, "building"));
    let (mut worker, id) = (cluster.worker(&coordinator, ""), coordinator.submit(&spec()));
    worker.wait_at(&gate);
    cluster.s3.put(SOURCE, shapes::dense_city().encode());
    gate.release();

    let job = coordinator.wait_until(&id, "failed");
    assert!(job["error"].as_str().unwrap().contains("changed"), "{job}");
    assert_unpublished(&cluster.s3.list("mosaics"));

    coordinator.order("retry", &id).json(200);
    coordinator.wait_until(&id, "succeeded");
    cluster.s3.mosaic(MANIFEST).assert_holds(&shapes::dense_city(), crate::LEAST);
}
