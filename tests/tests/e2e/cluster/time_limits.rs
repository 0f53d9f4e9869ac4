//! Waiting for late sources, and running out of time. These tests set the database's clock.

use smalti_tests::wait_until;

use super::schedules::{cluster_at, set_clock};
use super::*;
use crate::assert_unpublished;

const MIDNIGHT: &str = "2027-01-01T00:00:00Z";
const LATE: &str = "s3://sources/late.pmtiles";

fn waits(job: &Value) -> bool {
    job["waiting_for"].is_string()
}

#[test]
fn a_job_waits_for_its_source_without_a_worker_and_starts_within_a_minute_of_it() {
    let cluster = cluster_at(MIDNIGHT);
    cluster.s3.remove(SOURCE);
    let coordinator = cluster.coordinator("");
    let line = format!(
        "job submit s3://{SOURCE} -o s3://{MANIFEST} --size-limit 64K --wait-for-sources 6h --timeout 1h --wait"
    );
    let mut client = cluster.client(&coordinator, &line).start();
    let id = client.wait_for_log("following job ");
    assert!(client.wait_for_log("waiting until 2027-01-01T06:00:00Z").contains(SOURCE));

    let _worker = cluster.worker(&coordinator, "--concurrency 1");
    set_clock(&cluster, "2027-01-01T05:00:00Z");
    let look_at = "SELECT id::text FROM jobs WHERE look_at > now()";
    wait_until("the source is looked for again", || {
        !cluster.database.run(look_at).unwrap().is_empty()
    });
    cluster.s3.put("sources/other.pmtiles", shapes::small_world().encode());
    let other =
        json!({"sources": ["s3://sources/other.pmtiles"], "output": "s3://sources/other.json"});
    coordinator.wait_until(&coordinator.submit(&other), "succeeded");
    assert_eq!(tasks_of(&coordinator, &id)[0]["attempt"], 0);
    assert!(coordinator.get("/metrics").text.contains("smalti_tasks{state=\"waiting\"} 0\n"));
    cluster
        .client(&coordinator, &format!("job status {id}"))
        .succeeds()
        .prints(&["waiting", SOURCE])
        .prints(&["queued"]);
    assert!(coordinator.get(&format!("/jobs/{id}")).text.contains("for a source"));

    cluster.s3.put(SOURCE, shapes::small_world().encode());
    set_clock(&cluster, "2027-01-01T05:00:59Z");

    client.exits_with(0);
    let job = succeeds_with_the_same_bytes(&cluster, &coordinator, &id);
    assert_eq!(
        (&job["waiting_for"], &job["deadline_at"]),
        (&Value::Null, &json!("2027-01-01T06:00:59Z"))
    );
    assert_eq!(failed_attempts(&job), 0);
}

#[test]
fn a_wait_ends_in_failure_and_a_retry_waits_again() {
    let cluster = cluster_at(MIDNIGHT);
    let coordinator = cluster.coordinator("");
    let mut worker = cluster.worker(&coordinator, "");
    worker.wait_for_log("worker started");
    let pattern = "s3://sources/late/*.pmtiles";
    let id =
        coordinator.submit(&spec_with(json!({"sources": [pattern], "wait_for_sources": "6h"})));
    assert_eq!(failed_attempts(&coordinator.wait_for(&id, waits)), 0);

    set_clock(&cluster, "2027-01-01T06:00:00Z");
    let job = coordinator.wait_until(&id, "failed");
    assert_says(&job["error"], &["after waiting 6h", "sources/late/"]);
    assert!(!waits(&job));

    coordinator.order("retry", &id).json(200);
    assert_eq!(coordinator.wait_for(&id, waits)["wait_until"], "2027-01-01T12:00:00Z");
    assert_eq!(coordinator.order("cancel", &id).json(200)["state"], "cancelled");
}

#[test]
fn a_source_that_is_there_but_bad_is_not_waited_for() {
    let cluster = small_cluster();
    cluster.s3.put("sources/late.pmtiles", b"<!DOCTYPE html>".to_vec());
    let coordinator = cluster.coordinator("");
    let _worker = cluster.worker(&coordinator, "");
    let id = coordinator.submit(&spec_with(json!({"sources": [LATE], "wait_for_sources": "6h"})));
    assert_says(&coordinator.wait_until(&id, "failed")["error"], &["HTML"]);
}

#[test]
fn a_job_fails_at_its_deadline_and_a_retry_has_its_time_again() {
    let cluster = cluster_at(MIDNIGHT);
    let (coordinator, gate) = (cluster.coordinator("--lease 1day"), hold_in(&cluster, "building"));
    let mut worker = cluster.worker(&coordinator, "");
    let id = coordinator.submit(&spec_with(json!({"timeout": "90m"})));
    worker.wait_at(&gate);
    assert_eq!(coordinator.job(&id)["deadline_at"], "2027-01-01T01:30:00Z");

    set_clock(&cluster, "2027-01-01T01:30:00Z");
    assert_says(&coordinator.wait_until(&id, "failed")["error"], &["building", "timeout of 90m"]);
    worker.wait_for_log("dropping the task");
    gate.discard();
    assert_unpublished(&cluster.s3.list("mosaics"));

    assert_eq!(coordinator.order("retry", &id).json(200)["deadline_at"], "2027-01-01T03:00:00Z");
    succeeds_with_the_same_bytes(&cluster, &coordinator, &id);
}

#[test]
fn a_job_that_no_worker_takes_times_out_but_one_that_is_publishing_does_not() {
    let cluster = cluster_at(MIDNIGHT);
    let (coordinator, gate) =
        (cluster.coordinator("--lease 1day"), hold_in(&cluster, "publishing"));
    let mut worker = cluster.worker(&coordinator, "");
    let publishing = coordinator.submit(&spec_with(json!({"timeout": 60})));
    worker.wait_at(&gate);
    drop(worker);
    let unserved =
        coordinator.submit(&spec_with(json!({"timeout": "2m", "output": "s3://sources/a.json"})));

    set_clock(&cluster, "2027-01-01T00:02:00Z");

    assert_says(&coordinator.wait_until(&unserved, "failed")["error"], &["timeout of 2m"]);
    gate.release();
    coordinator.wait_until(&publishing, "succeeded");
}

#[test]
fn a_time_that_makes_no_sense_is_refused() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    for field in ["timeout", "wait_for_sources"] {
        for time in [json!("soon"), json!("0s"), json!(-1), json!("999years"), json!(true)] {
            coordinator.offer(&spec_with(json!({field: time}))).refuses(400, field);
        }
    }
    cluster
        .client(&coordinator, &format!("job submit {LATE} -o a.json --timeout soon"))
        .is_wrong_usage()
        .reports(&["timeout", "45m"]);
}
