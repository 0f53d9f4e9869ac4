//! Processes that storage refuses, while it would allow others.

use smalti_tests::cluster::Coordinator;
use smalti_tests::server::{Fault, S3};
use smalti_tests::{Running, wait_until};

use super::*;

/// A worker whose credentials the store does not take.
fn outcast(cluster: &Cluster, coordinator: &Api, name: &str) -> Running {
    let worker = cluster.client(coordinator, &format!("worker --name {name}"));
    worker.env("AWS_SECRET_ACCESS_KEY", "wrong").start()
}

#[test]
fn a_worker_that_may_not_write_leaves_the_job_to_a_busy_one_that_may() {
    let cluster = small_cluster();
    cluster.sandbox.write("world.pmtiles", shapes::small_world().encode());
    let read_only = S3::start();
    read_only.traffic().inject(Fault::Status(403), usize::MAX, |request| !request.is_read());
    let coordinator = cluster.coordinator("--max-attempts 1");
    let gate = cluster.s3.traffic().hold(|request| request.writes("-part"));
    let mut writer = cluster.worker(&coordinator, "--name writer --concurrency 1");
    let id =
        coordinator.submit(&spec_with(json!({"sources": [cluster.sandbox.path("world.pmtiles")]})));
    writer.wait_at(&gate);
    // Its task is now the only sign of it.
    cluster.database.run("UPDATE workers SET seen_at = now() - interval '1 hour'").unwrap();

    let reader = cluster.client(&coordinator, "worker --name reader --concurrency 1");
    let _reader = reader.using(&read_only).start();
    coordinator.wait_for(&id, |job| failed_attempts(job) > 0);
    gate.release();

    let job = coordinator.wait_until(&id, "succeeded");
    cluster.s3.mosaic(MANIFEST).assert_holds(&shapes::small_world(), crate::LEAST);
    assert_says(&job["task_errors"][0], &["worker reader", "map-part"]);
    assert_eq!(failed_attempts(&job), 1);
}

#[test]
fn a_job_fails_once_every_worker_has_been_refused_and_a_retry_forgets_that() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let _workers = ["first", "second"].map(|name| outcast(&cluster, &coordinator, name));
    wait_until("both have called", || {
        cluster.database.run("SELECT name FROM workers").unwrap().len() == 2
    });
    let id = coordinator.submit(&spec());

    for _ in 0..2 {
        let job = coordinator.wait_until(&id, "failed");

        let last = &tasks_of(&coordinator, &id)[0]["worker"];
        assert_says(&job["error"], &[&format!("worker {}: ", last.as_str().unwrap()), MANIFEST]);
        assert_eq!(failed_attempts(&job), 2);
        coordinator.order("retry", &id).json(200);
    }
}

#[test]
fn a_job_does_not_wait_for_ever_for_a_worker_that_has_gone() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    cluster.database.run("INSERT INTO workers VALUES ('gone', now() + interval '1 hour')").unwrap();
    let (_worker, id) = (outcast(&cluster, &coordinator, "outcast"), coordinator.submit(&spec()));
    let job = coordinator.wait_for(&id, |job| failed_attempts(job) == 1);
    assert_eq!(job["tasks"]["waiting"], 1);

    cluster
        .database
        .run("UPDATE workers SET seen_at = now() - interval '1 hour' WHERE name = 'gone'")
        .unwrap();

    assert_says(&coordinator.wait_until(&id, "failed")["error"], &["worker outcast"]);
}

#[test]
fn a_coordinator_that_is_refused_leaves_the_plan_to_another() {
    let cluster = small_cluster();
    let refused = cluster.coordinator_command("").env("AWS_SECRET_ACCESS_KEY", "wrong");
    let refused = Coordinator::once_listening(refused.start());
    // This stands for the other one, which must not be there to take the plan first.
    cluster
        .database
        .run("INSERT INTO coordinators VALUES ('other', '{}', now() + interval '1 hour')")
        .unwrap();
    let (_worker, id) = (cluster.worker(&refused, ""), refused.submit(&spec()));
    refused.wait_for(&id, |job| failed_attempts(job) == 1);

    let other = cluster.coordinator("");

    let job = succeeds_with_the_same_bytes(&cluster, &other, &id);
    assert_says(&job["task_errors"][0], &["coordinator", &format!("-{}: ", refused.process.id())]);
    assert_eq!(failed_attempts(&job), 1);
}
