//! The dashboard, the alerts and the autoscaler's query, against a real Prometheus.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use smalti_tests::cluster::{Postgres, Puppet};
use smalti_tests::observe::Prometheus;
use smalti_tests::{block_on, tools, wait_until};

use super::deploy::document;
use super::*;

const SCALED_OBJECT: &str = "deploy/kubernetes/keda/scaled-object.yaml";

/// Every string under `key`, at any depth.
fn strings_at(key: &str, value: &Value) -> Vec<String> {
    match value {
        Value::Object(fields) if fields.contains_key(key) => {
            vec![value[key].as_str().unwrap().into()]
        }
        Value::Object(fields) => fields.values().flat_map(|value| strings_at(key, value)).collect(),
        Value::Array(items) => items.iter().flat_map(|value| strings_at(key, value)).collect(),
        _ => Vec::new(),
    }
}

fn queries(file: &str, key: &str) -> Vec<String> {
    let queries = strings_at(key, &document(file));
    assert!(!queries.is_empty(), "{file} has no {key}");
    queries
}

fn metrics_in(query: &str) -> impl Iterator<Item = &str> {
    let words = query.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
    words.filter(|word| word.starts_with("smalti_"))
}

/// Adds a schedule that will not come due while a test runs.
pub(super) fn add_schedule(coordinator: &Api, name: &str, job: &Value) {
    let schedule = json!({"name": name, "cron": "0 3 29 2 *", "job": job}).to_string();
    let headers = [("content-type", "application/json")];
    coordinator.send("POST", "/v1/schedules", &headers, &schedule).json(201);
}

/// Lets `count` slices be written, whichever come first, and holds the others.
pub(super) fn hold_after_slices(cluster: &Cluster, count: usize) -> Gate {
    let seen = AtomicUsize::new(0);
    let traffic = cluster.s3.traffic();
    traffic.hold(move |request| request.writes("-part") && seen.fetch_add(1, Relaxed) >= count)
}

#[test]
fn every_query_of_the_dashboard_the_alerts_and_the_autoscaler_finds_its_data() {
    let cluster = small_cluster();
    let [first, second] = [(); 2].map(|()| cluster.coordinator(""));
    let gate = hold_after_slices(&cluster, 1);
    let mut worker = cluster.worker(&first, "--concurrency 1 --listen 127.0.0.1:0");
    let probes = Api::once_listening(&mut worker);
    let prometheus = Prometheus::scraping(&[&first, &second, &probes]);
    let failing = first.submit(&spec_with(json!({"sources": ["s3://sources/none.pmtiles"]})));
    first.wait_until(&failing, "failed");
    add_schedule(&first, "nightly", &spec());
    first.send("POST", "/v1/schedules/nightly/run", &[], "");
    worker.wait_at(&gate);

    // Both coordinators report the tasks, which must not be counted twice.
    let tasks = &first.get("/v1/jobs?state=building").json(200)["jobs"][0]["tasks"];
    let open = tasks["waiting"].as_u64().unwrap() + tasks["running"].as_u64().unwrap();
    let demand = &queries(SCALED_OBJECT, "query")[0];
    prometheus.wait_for("count(smalti_workers == 1) == 2");
    prometheus.wait_for(&format!("{demand} == {open}"));
    prometheus.wait_for("smalti_task_duration_seconds_count{kind='build'}");
    gate.release();
    prometheus.wait_for(&format!("{demand} == 0"));

    for query in queries("deploy/monitoring/dashboard.json", "expr") {
        prometheus.wait_for(&query.replace("$__rate_interval", "5m"));
    }
    let alerts = queries("deploy/monitoring/alerts.yaml", "expr");
    alerts
        .iter()
        .flat_map(|alert| metrics_in(alert))
        .for_each(|metric| prometheus.wait_for(metric));
    let firing: Vec<_> =
        alerts.iter().filter(|alert| !prometheus.query(alert).is_empty()).collect();
    assert!(matches!(firing[..], [alert] if alert.contains("last_failure")), "{firing:?}");
    let written = cluster.s3.mosaic(MANIFEST).bytes();
    prometheus.wait_for(&format!("sum(smalti_written_bytes_total) == {written}"));
}

#[test]
fn the_alerts_fire_when_they_should_and_only_then() {
    tools::run("promtool test rules deploy/monitoring/alerts.test.yaml").prints(&["success"]);
}

#[test]
fn a_tile_servers_reads_do_not_count_as_progress_of_the_queue() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let mut server = cluster.smalti(&format!("serve s3://{SOURCE} --listen 127.0.0.1:0")).start();
    let tiles = Api::once_listening(&mut server);
    let prometheus = Prometheus::scraping(&[&coordinator, &tiles]);
    coordinator.submit(&spec());
    cluster.database.run("UPDATE tasks SET due_at = now() - interval '1 hour'").unwrap();
    let alerts = queries("deploy/monitoring/alerts.yaml", "expr");
    let stalled = alerts.iter().find(|alert| alert.contains("oldest_wait")).unwrap();

    prometheus.wait_for("count(smalti_read_bytes_total) == 2");
    assert_eq!(tiles.get("/4/9/9").status, 200);
    prometheus.wait_for("sum(rate(smalti_read_bytes_total[10m])) > 0");

    prometheus.wait_for(stalled);
}

#[test]
fn a_task_that_waits_for_a_coordinator_counts_towards_the_oldest_wait_but_asks_for_no_worker() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    coordinator.submit(&spec());

    let waiting = "UPDATE tasks SET kind = 'plan', due_at = now() - interval '1 hour';";
    // A locked task cannot be leased, which is how a task waits while every coordinator is busy.
    let metrics = std::thread::scope(|scope| {
        let sleeper =
            "pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()";
        let run = |sql: &str| cluster.database.run(sql);
        scope.spawn(|| {
            cluster.database.run("BEGIN; SELECT FROM tasks FOR KEY SHARE; SELECT pg_sleep(120)")
        });
        wait_until("it is locked", || {
            run(&format!("SELECT pid FROM {sleeper}")).unwrap().len() == 1
        });
        run(waiting).unwrap();
        let metrics = coordinator.get("/metrics").text;
        run(&format!("SELECT pg_terminate_backend(pid) FROM {sleeper}")).unwrap();
        metrics
    });

    let wait =
        metrics.lines().find_map(|line| line.strip_prefix("smalti_task_oldest_wait_seconds "));
    assert!(wait.unwrap().parse::<f64>().unwrap() >= 3600.0, "{metrics}");
    assert!(metrics.contains("smalti_tasks{state=\"waiting\"} 0"), "{metrics}");
}

#[test]
fn the_manual_lists_every_metric() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    add_schedule(&coordinator, "nightly", &spec());
    let _worker = cluster.worker(&coordinator, "");
    coordinator.wait_until(&coordinator.submit(&spec()), "succeeded");
    let manual = std::fs::read_to_string(tools::repository().join("docs/telemetry.md")).unwrap();
    let (manual, _) = manual.split_once("## The tile server").unwrap();

    let metrics = coordinator.get("/metrics").text;

    let types = metrics.lines().filter(|line| line.starts_with("# TYPE"));
    let mut served: Vec<_> = types.flat_map(metrics_in).collect();
    let mut listed: Vec<_> =
        manual.lines().filter(|line| line.starts_with("| `smalti_")).flat_map(metrics_in).collect();
    served.sort_unstable();
    listed.sort_unstable();
    assert_eq!(served, listed);
}

#[test]
fn a_lease_that_runs_out_is_counted_as_expired_and_retried() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator(SHORT_LEASE);
    coordinator.submit(&spec());

    block_on(Puppet::of(&coordinator).lease()).unwrap();

    wait_until("both are counted", || {
        let metrics = coordinator.get("/metrics").text;
        metrics.contains("smalti_leases_expired_total 1\n")
            && metrics.contains("smalti_task_retries_total 1\n")
    });
}

#[test]
fn a_deleted_schedule_leaves_no_series_behind() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    add_schedule(&coordinator, "nightly", &spec());
    assert!(coordinator.get("/metrics").text.contains(r#"schedule="nightly""#));

    coordinator.send("DELETE", "/v1/schedules/nightly", &[], "");

    wait_until("its series are gone", || !coordinator.get("/metrics").text.contains("nightly"));
}

#[test]
fn without_the_database_gauges_are_absent_rather_than_stale() {
    let mut postgres = Postgres::start();
    let cluster = Cluster::on(postgres.database());
    let coordinator = cluster.coordinator("");
    wait_until("there are gauges", || coordinator.get("/metrics").text.contains("smalti_tasks{"));

    postgres.crash();
    let metrics = coordinator.get("/metrics").text;
    postgres.resume();

    assert!(
        !metrics.contains("smalti_tasks{") && metrics.contains("smalti_read_bytes"),
        "{metrics}"
    );
}

#[test]
fn a_draining_worker_is_alive_but_not_ready() {
    let cluster = small_cluster();
    let (coordinator, gate) = (cluster.coordinator(""), hold_in(&cluster, "building"));
    let mut worker = cluster.worker(&coordinator, "--listen 127.0.0.1:0 --drain 1h");
    let probes = Api::once_listening(&mut worker);
    coordinator.submit(&spec());
    worker.wait_at(&gate);
    assert_eq!(probes.get("/readyz").status, 200);

    worker.signal("TERM");
    worker.wait_for_log("draining");

    assert_eq!((probes.get("/healthz").status, probes.get("/readyz").status), (200, 503));
}
