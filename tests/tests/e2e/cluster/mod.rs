//! Coordinators and workers, as real processes around a real Postgres.

mod access;
mod allow;
mod commands;
mod database;
mod deploy;
mod failover;
mod failures;
mod grpc;
mod http;
mod later_options;
mod limits;
mod lost_coordinators;
mod lost_workers;
mod monitoring;
mod page;
mod publishing;
mod refusals;
mod retries;
mod schedule_changes;
mod schedules;
mod scheduling;
mod soak;
mod tasks;
mod telemetry;
mod time_limits;
mod tokens;
mod uncertain_swaps;
mod upgrade;
mod webhooks;

use serde_json::{Value, json};
use smalti_tests::cluster::{Api, Cluster, Database};
use smalti_tests::server::{Exchange, Gate};
use smalti_tests::{Tileset, shapes};

use crate::s3::{MANIFEST, SOURCE};

/// For tests that wait for a lease to run out. On a busy machine others may too, which must not matter.
const SHORT_LEASE: &str = "--lease 1s --max-attempts 50";

/// A cluster with no processes yet, and `tileset` at [`SOURCE`].
fn cluster_with(tileset: &Tileset) -> Cluster {
    let cluster = Cluster::on(Database::fresh());
    cluster.s3.put(SOURCE, tileset.encode());
    cluster
}

fn small_cluster() -> Cluster {
    cluster_with(&shapes::small_world())
}

/// Slices [`SOURCE`] into [`MANIFEST`] at the least limit.
fn spec() -> Value {
    json!({"sources": [format!("s3://{SOURCE}")], "output": format!("s3://{MANIFEST}"), "size_limit": "64K"})
}

/// [`spec`], with some fields replaced.
fn spec_with(changes: Value) -> Value {
    let (Value::Object(mut spec), Value::Object(changes)) = (spec(), changes) else { panic!() };
    spec.extend(changes);
    spec.into()
}

/// [`spec`], for the manifest `name` in a folder of its own.
fn spec_for(name: &str) -> Value {
    spec_with(json!({"output": format!("s3://mosaics/{name}/map.mosaic.json")}))
}

fn writes_second_slice(request: &Exchange) -> bool {
    request.writes("mosaics/map-part0001-")
}

/// Keeps a job that follows [`spec`] in `state` for as long as the gate lives.
fn hold_in(cluster: &Cluster, state: &str) -> Gate {
    cluster.s3.traffic().hold(match state {
        "surveying" => |request: &Exchange| request.path.ends_with(SOURCE),
        "building" => writes_second_slice,
        "publishing" => |request: &Exchange| request.writes(MANIFEST),
        _ => panic!("no request belongs to the state {state}"),
    })
}

/// Blocks until all that a job has left to do is one running build.
#[track_caller]
fn wait_for_last_build(coordinator: &Api, id: &str) -> Value {
    coordinator.wait_for(id, |job| {
        job["state"] == "building" && job["tasks"]["waiting"] == 0 && job["tasks"]["running"] == 1
    })
}

fn tasks_of(coordinator: &Api, id: &str) -> Vec<Value> {
    let page = coordinator.get(&format!("/v1/jobs/{id}/tasks?page_size=500")).json(200);
    page["tasks"].as_array().unwrap().clone()
}

/// Asserts that a JSON string contains all of `words`.
#[track_caller]
fn assert_says(text: &Value, words: &[&str]) {
    assert!(
        words.iter().all(|word| text.as_str().unwrap_or("").contains(word)),
        "no {words:?} in {text}"
    );
}

fn failed_attempts(job: &Value) -> u64 {
    job["tasks"]["failed_attempts"].as_u64().unwrap()
}

/// Asserts that the bucket holds the very files that `smalti slice` makes with `options`, and no others.
#[track_caller]
fn assert_same_as_slice(cluster: &Cluster, options: &str) {
    let Cluster { s3, sandbox, .. } = cluster;
    sandbox.slice_from(&format!("s3://{SOURCE}"), options).using(s3).succeeds();
    assert_eq!(s3.list("mosaics"), sandbox.output_files());
    for name in sandbox.output_files() {
        let is_same = s3.read(&format!("mosaics/{name}")) == sandbox.read(&format!("out/{name}"));
        assert!(is_same, "{name} has other bytes");
    }
}

/// Waits for a job that follows [`spec`] to succeed, checks its files, and returns it.
#[track_caller]
fn succeeds_with_the_same_bytes(cluster: &Cluster, coordinator: &Api, id: &str) -> Value {
    let job = coordinator.wait_until(id, "succeeded");
    assert_same_as_slice(cluster, "--size-limit 64K");
    job
}
