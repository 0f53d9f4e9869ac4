//! Postgres going quiet, read-only or slow under a coordinator.

use std::thread;

use smalti_tests::cluster::{Coordinator, Postgres, Relay};
use smalti_tests::wait_until;

use super::*;

/// Runs `meanwhile` while another session holds a lock that stops all work on jobs.
fn with_jobs_locked<T>(cluster: &Cluster, meanwhile: impl FnOnce() -> T) -> T {
    let (database, holder) = (
        &cluster.database,
        "pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()",
    );
    thread::scope(|scope| {
        scope.spawn(|| database.run("BEGIN; LOCK jobs; SELECT pg_sleep(120)"));
        wait_until("the lock is held", || {
            database.run(&format!("SELECT pid FROM {holder}")).unwrap().len() == 1
        });
        let result = meanwhile();
        database.run(&format!("SELECT pg_terminate_backend(pid) FROM {holder}")).unwrap();
        result
    })
}

fn sessions(cluster: &Cluster, condition: &str) -> usize {
    let query = format!(
        "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'smalti' AND {condition}"
    );
    cluster.database.run(&query).unwrap().len()
}

#[test]
fn a_coordinator_works_again_after_every_connection_goes_quiet_with_a_statement_in_flight() {
    let cluster = small_cluster();
    let relay = Relay::to_database(&cluster.database);
    let command = cluster.coordinator_command(&format!("{SHORT_LEASE} --database-timeout 1s"));
    let url = relay.url_of(&cluster.database);
    let coordinator = Coordinator::once_listening(command.env("SMALTI_DATABASE_URL", &url).start());
    let gate = hold_in(&cluster, "building");
    let (mut worker, id) = (cluster.worker(&coordinator, ""), coordinator.submit(&spec()));
    worker.wait_at(&gate);
    let api: &Api = &coordinator;

    // Twice, since a pool that lost a few places each time would get through one.
    for _ in 0..2 {
        thread::scope(|scope| {
            let callers = with_jobs_locked(&cluster, || {
                let callers = [(); 12].map(|()| scope.spawn(|| api.order("retry", &id).status));
                wait_until("the pool is used up", || {
                    sessions(&cluster, "wait_event_type = 'Lock'") >= 10
                });
                relay.silence();
                callers
            });
            let statuses = callers.map(|caller| caller.join().unwrap());
            assert!(statuses.contains(&503), "{statuses:?}");
        });
        wait_until("it is ready", || coordinator.get("/readyz").status == 200);
    }
    gate.release();

    succeeds_with_the_same_bytes(&cluster, &coordinator, &id);
    assert_eq!(coordinator.get("/healthz").status, 200);
}

#[test]
fn a_coordinator_listens_again_after_its_listening_connection_goes_quiet() {
    let cluster = small_cluster();
    let relay = Relay::to_database(&cluster.database);
    let command = cluster.coordinator_command("--database-timeout 2s");
    let url = relay.url_of(&cluster.database);
    let _coordinator =
        Coordinator::once_listening(command.env("SMALTI_DATABASE_URL", &url).start());
    let is_listener = "query LIKE 'LISTEN%'";
    wait_until("it listens", || sessions(&cluster, is_listener) > 0);

    relay.silence();

    let now = &cluster.database.run("SELECT now()").unwrap()[0];
    let is_new_listener = format!("{is_listener} AND backend_start > '{now}'");
    wait_until("it listens again", || sessions(&cluster, &is_new_listener) > 0);
}

#[test]
fn a_slow_statement_is_waited_for_and_a_loop_that_is_stuck_on_one_fails_the_liveness_probe() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("--database-timeout 1s");
    let api: &Api = &coordinator;

    thread::scope(|scope| {
        let caller = with_jobs_locked(&cluster, || {
            let caller = scope.spawn(|| api.get("/v1/jobs").status);
            wait_until("it is not alive", || api.get("/healthz").text.contains("is stuck"));
            assert_eq!(api.get("/healthz").status, 503);
            caller
        });
        assert_eq!(caller.join().unwrap(), 200);
    });

    wait_until("it is alive", || api.get("/healthz").status == 200);
}

#[test]
fn connections_to_a_demoted_primary_are_dropped_and_it_is_not_ready_until_there_is_another() {
    let postgres = Postgres::start();
    let cluster = Cluster::on(postgres.database());
    cluster.s3.put(SOURCE, shapes::small_world().encode());
    let coordinator = cluster.coordinator("");
    let _worker = cluster.worker(&coordinator, "");
    let run = |sql: &str| cluster.database.run(sql).unwrap();

    run("ALTER SYSTEM SET default_transaction_read_only = on");
    run("SELECT pg_reload_conf()");
    wait_until("it is not ready", || coordinator.get("/readyz").status == 503);
    coordinator.offer(&spec()).refuses(503, "database");
    assert_eq!(coordinator.get("/healthz").status, 200);
    cluster.coordinator_command("").fails().reports(&["read-only", "primary"]);
    // This reaches only new connections, as if the name now led to another server.
    let name = &run("SELECT current_database()")[0];
    run(&format!(
        "BEGIN READ WRITE; ALTER DATABASE {name} SET default_transaction_read_only = off; COMMIT"
    ));

    wait_until("it is ready", || coordinator.get("/readyz").status == 200);
    succeeds_with_the_same_bytes(&cluster, &coordinator, &coordinator.submit(&spec()));
}
