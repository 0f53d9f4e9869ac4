//! The ways in which operators hand a coordinator its database: poolers, roles and URLs.

use smalti_tests::cluster::{Coordinator, PgBouncer, Postgres};
use smalti_tests::{Smalti, wait_until};

use super::*;

/// For the test's own client, which sends that parameter.
const LENIENT: &str = "ignore_startup_parameters = extra_float_digits";

fn coordinator_at(cluster: &Cluster, url: &str) -> Smalti {
    cluster.coordinator_command("").env("SMALTI_DATABASE_URL", url)
}

/// Looks through enough connections to meet each of the pooler's sessions.
fn assert_nothing_leaked(pooler: &PgBouncer) {
    let leaks = "SELECT name FROM pg_settings WHERE source = 'session'
                    AND name NOT IN ('application_name', 'client_encoding', 'DateStyle', 'TimeZone')
                 UNION SELECT name FROM pg_prepared_statements UNION SELECT pg_listening_channels()";
    for _ in 0..12 {
        assert_eq!(pooler.run(leaks), [""; 0]);
    }
}

#[test]
fn a_job_runs_through_pgbouncer_on_its_defaults() {
    let cluster = small_cluster();
    let pooler = PgBouncer::start(&cluster.database, "");
    let coordinator = Coordinator::once_listening(coordinator_at(&cluster, &pooler.url()).start());
    let _worker = cluster.worker(&coordinator, "");

    succeeds_with_the_same_bytes(&cluster, &coordinator, &coordinator.submit(&spec()));
}

#[test]
fn pgbouncer_in_transaction_mode_is_refused_at_start_and_its_other_clients_notice_nothing() {
    let cluster = small_cluster();
    for settings in ["", "server_round_robin = 1\nmin_pool_size = 3", "default_pool_size = 1"] {
        let settings = format!("pool_mode = transaction\n{LENIENT}\n{settings}");
        let pooler = PgBouncer::start(&cluster.database, &settings);

        coordinator_at(&cluster, &pooler.url()).fails().reports(&["pooler", "session mode"]);
        let migrate = cluster.smalti("migrate").env("SMALTI_DATABASE_URL", &pooler.url());
        migrate.fails().reports(&["session mode"]);

        assert_nothing_leaked(&pooler);
    }
}

#[test]
fn nothing_leaks_through_a_pgbouncer_that_comes_back_in_transaction_mode() {
    let cluster = small_cluster();
    let mut pooler = PgBouncer::start(&cluster.database, "");
    let mut coordinator =
        Coordinator::once_listening(coordinator_at(&cluster, &pooler.url()).start());

    pooler.restart(&format!("pool_mode = transaction\nserver_round_robin = 1\n{LENIENT}"));

    coordinator.process.wait_for_log("use session mode");
    coordinator.get("/readyz").refuses(503, "database");
    assert_nothing_leaked(&pooler);
    pooler.restart("");
    wait_until("it is ready", || coordinator.get("/readyz").status == 200);
}

#[test]
fn a_role_with_the_grants_of_the_manual_runs_jobs_once_the_owner_has_migrated() {
    // Roles belong to a whole server.
    let postgres = Postgres::start();
    let cluster = Cluster::on(postgres.database());
    cluster.s3.put(SOURCE, shapes::small_world().encode());
    let manual =
        std::fs::read_to_string(smalti_tests::tools::repository().join("docs/postgres.md"));
    let manual = manual.unwrap();
    let grants = manual.split_once("```sql").unwrap().1.split_once("```").unwrap().0;
    cluster
        .database
        .run("CREATE ROLE smalti_data LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC")
        .unwrap();
    cluster.database.run(grants).unwrap();
    let url = cluster.database.url().replace("//smalti:", "//smalti_data:");
    let migrate = || cluster.smalti("migrate").env("SMALTI_DATABASE_URL", cluster.database.url());

    coordinator_at(&cluster, &url).fails().reports(&["permission denied", "smalti migrate"]);
    let first = migrate().succeeds();
    let applied = &cluster.database.run("SELECT count(*) FROM _sqlx_migrations").unwrap()[0];
    first.prints(&[&format!("migrations applied: {applied}")]).hides(Postgres::PASSWORD);
    migrate().succeeds().prints(&["migrations applied: 0"]);

    let coordinator = Coordinator::once_listening(coordinator_at(&cluster, &url).start());
    let _worker = cluster.worker(&coordinator, "");
    succeeds_with_the_same_bytes(&cluster, &coordinator, &coordinator.submit(&spec()));
    assert!(coordinator.get("/metrics").text.contains("smalti_workers 1"));
    assert!(!coordinator.process.terminate().stderr.contains("permission denied"));
}

#[test]
fn a_migration_that_differs_from_the_one_applied_is_refused() {
    let cluster = small_cluster();
    cluster.coordinator("");

    cluster
        .database
        .run("UPDATE _sqlx_migrations SET checksum = 'other' WHERE version = 2")
        .unwrap();

    cluster.coordinator_command("").fails().reports(&["migration 2", "modified"]);
}

#[test]
fn options_of_the_url_that_have_no_effect_are_named_but_not_quoted() {
    let cluster = small_cluster();
    let url = cluster.database.url();
    let options = "channel_binding=require&sslpassword=hush&application_name=maps&hush";
    let url = format!("{url}{}{options}", if url.contains('?') { '&' } else { '?' });

    let coordinator = Coordinator::once_listening(coordinator_at(&cluster, &url).start());

    let names = "SELECT application_name FROM pg_stat_activity WHERE datname = current_database()";
    assert!(cluster.database.run(names).unwrap().contains(&"maps".into()));
    let log = coordinator.process.terminate();
    let warnings: Vec<_> = log.stderr.lines().filter(|line| line.contains("ignoring")).collect();
    assert!(
        matches!(warnings[..], [a, b, _] if a.contains("channel_binding") && b.contains("sslpassword")),
        "{log}"
    );
    log.hides("hush");
}
