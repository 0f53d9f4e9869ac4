//! Coordinators and their database coming and going.

use smalti_tests::cluster::{Coordinator, Postgres};

use super::*;

fn assert_survives_a_restart_while(state: &str) {
    let cluster = small_cluster();
    let (coordinator, gate) = (cluster.coordinator(SHORT_LEASE), hold_in(&cluster, state));
    let (_worker, id) = (cluster.worker(&coordinator, ""), coordinator.submit(&spec()));
    let mut watcher = cluster.client(&coordinator, &format!("job watch {id}")).start();
    watcher.wait_for_log("following job");
    watcher.wait_at(&gate);
    coordinator.wait_until(&id, state);

    let same_address = coordinator.kill();
    gate.discard();
    watcher.wait_for_log("lost the coordinator");
    let coordinator = cluster.coordinator(&format!("{SHORT_LEASE} {same_address}"));

    succeeds_with_the_same_bytes(&cluster, &coordinator, &id);
    watcher.exits_with(0).prints(&["published", MANIFEST]);
}

#[test]
fn a_job_survives_its_only_coordinator_being_killed_while_queued() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let id = coordinator.submit(&spec());
    let worker = cluster.client(&coordinator, "worker");

    let same_address = coordinator.kill();
    let mut worker = worker.start();
    worker.wait_for_log("cannot reach the coordinator");

    succeeds_with_the_same_bytes(&cluster, &cluster.coordinator(&same_address), &id);
}

#[test]
fn a_job_survives_its_only_coordinator_being_killed_while_surveying() {
    assert_survives_a_restart_while("surveying");
}

#[test]
fn a_job_survives_its_only_coordinator_being_killed_while_building() {
    assert_survives_a_restart_while("building");
}

#[test]
fn a_job_survives_its_only_coordinator_being_killed_while_publishing() {
    assert_survives_a_restart_while("publishing");
}

#[test]
fn a_manifest_that_lands_after_its_coordinator_died_counts_as_published() {
    let cluster = small_cluster();
    let (first, gate) = (cluster.coordinator(SHORT_LEASE), hold_in(&cluster, "publishing"));
    let (mut worker, id) = (cluster.worker(&first, ""), first.submit(&spec()));
    worker.wait_at(&gate);

    first.process.signal("STOP");
    gate.release();
    worker.wait_until(|| cluster.s3.list("mosaics").contains(&"map.mosaic.json".into()));
    first.kill();

    succeeds_with_the_same_bytes(&cluster, &cluster.coordinator(SHORT_LEASE), &id);
    assert_eq!(cluster.s3.traffic().count(|request| request.writes(MANIFEST)), 1);
}

#[test]
fn one_of_two_coordinators_carries_on_when_the_other_is_killed() {
    let cluster = small_cluster();
    let [doomed, survivor] = [(); 2].map(|()| cluster.coordinator(SHORT_LEASE));
    let gate = hold_in(&cluster, "building");
    let (mut stranded, id) = (cluster.worker(&doomed, ""), doomed.submit(&spec()));
    stranded.wait_at(&gate);
    let _worker = cluster.worker(&survivor, "");

    doomed.kill();
    gate.release();

    let job = succeeds_with_the_same_bytes(&cluster, &survivor, &id);
    assert!(failed_attempts(&job) >= 1, "{job}");
}

#[test]
fn a_terminated_coordinator_hands_its_step_to_another_without_using_an_attempt() {
    let cluster = small_cluster();
    let options = "--lease 1h --max-attempts 1";
    let (first, gate) = (cluster.coordinator(options), hold_in(&cluster, "publishing"));
    let (mut worker, id) = (cluster.worker(&first, ""), first.submit(&spec()));
    worker.wait_at(&gate);

    first.process.terminate();
    gate.discard();

    let job = succeeds_with_the_same_bytes(&cluster, &cluster.coordinator(options), &id);
    assert_eq!(failed_attempts(&job), 0);
}

#[test]
fn a_job_survives_a_crash_of_postgres() {
    let mut postgres = Postgres::start();
    let cluster = Cluster::on(postgres.database());
    cluster.s3.put(SOURCE, shapes::small_world().encode());
    let (coordinator, gate) = (cluster.coordinator(SHORT_LEASE), hold_in(&cluster, "building"));
    let (mut worker, id) = (cluster.worker(&coordinator, ""), coordinator.submit(&spec()));
    worker.wait_at(&gate);

    postgres.crash();
    gate.release();
    coordinator.get("/readyz").refuses(503, "database");
    assert_eq!(coordinator.get("/healthz").status, 200);
    postgres.resume();

    succeeds_with_the_same_bytes(&cluster, &coordinator, &id);
    coordinator.process.terminate().hides(Postgres::PASSWORD);
}

#[test]
fn coordinators_that_start_together_migrate_once() {
    let cluster = small_cluster();

    let starting = [(); 4].map(|()| cluster.coordinator_command("").start());
    let coordinators = starting.map(Coordinator::once_listening);

    let id = coordinators[0].submit(&spec());
    assert!(coordinators.iter().all(|coordinator| coordinator.job(&id)["state"] == "queued"));
    let applied = cluster.database.run("SELECT success FROM _sqlx_migrations WHERE version = 1");
    assert_eq!(applied.unwrap(), ["t"]);
}

#[test]
fn the_database_refuses_states_that_make_no_sense() {
    let cluster = small_cluster();
    cluster.coordinator("").submit(&spec());
    for (change, constraint) in [
        ("jobs SET state = 'paused'", "jobs_state_check"),
        ("jobs SET state = 'cancelled'", "ended_jobs_have_an_end"),
        ("jobs SET state = 'failed', finished_at = now()", "failed_jobs_have_an_error"),
        ("tasks SET state = 'running'", "running_tasks_have_a_lease"),
        ("tasks SET state = 'done'", "done_tasks_have_an_outcome"),
    ] {
        let refusal = cluster.database.run(&format!("UPDATE {change}")).unwrap_err();
        assert!(refusal.to_string().contains(constraint), "{refusal}");
    }
}
