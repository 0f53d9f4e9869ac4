//! Recurring jobs. The database's clock is the only one that counts, so these tests set it.

use serde_json::{Value, json};
use smalti_tests::cluster::Answer;
use smalti_tests::wait_until;

use super::*;

/// A cluster whose database stands still at `time`, by a `now()` that hides Postgres's own.
pub(super) fn cluster_at(time: &str) -> Cluster {
    let cluster = small_cluster();
    for statement in [
        &format!("CREATE TABLE clock AS SELECT '{time}'::timestamptz AS time"),
        "CREATE FUNCTION public.now() RETURNS timestamptz LANGUAGE sql STABLE AS 'SELECT time FROM public.clock'",
        "DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET search_path = public, pg_catalog', current_database()); END $$",
    ] {
        cluster.database.run(statement).unwrap();
    }
    cluster
}

pub(super) fn set_clock(cluster: &Cluster, time: &str) {
    cluster.database.run(&format!("UPDATE clock SET time = '{time}'")).unwrap();
}

/// Coordinators with a short lease look for due runs several times a second.
pub(super) const EAGER: &str = "--lease 200ms";

fn offer(coordinator: &Api, schedule: &Value) -> Answer {
    coordinator.send(
        "POST",
        "/v1/schedules",
        &[("content-type", "application/json")],
        &schedule.to_string(),
    )
}

pub(super) fn create(coordinator: &Api, name: &str, cron: &str, job: &Value) -> Value {
    offer(coordinator, &json!({"name": name, "cron": cron, "timezone": "Europe/Rome", "job": job}))
        .json(201)
}

pub(super) fn order(coordinator: &Api, action: &str, name: &str) -> Answer {
    coordinator.send("POST", &format!("/v1/schedules/{name}/{action}"), &[], "")
}

/// A schedule's runs, the oldest first.
pub(super) fn history(coordinator: &Api, name: &str) -> Vec<Value> {
    let schedule = coordinator.get(&format!("/v1/schedules/{name}")).json(200);
    schedule["history"].as_array().unwrap().iter().rev().cloned().collect()
}

fn due_times(coordinator: &Api, name: &str) -> Vec<Value> {
    history(coordinator, name).iter().map(|run| run["due_at"].clone()).collect()
}

/// Waits for the run that is due at `time`, and returns its job's id.
#[track_caller]
pub(super) fn run_due_at(coordinator: &Api, name: &str, time: &str) -> String {
    let find = || history(coordinator, name).into_iter().find(|run| run["due_at"] == time);
    wait_until(&format!("{name} runs for {time}"), || find().is_some());
    find().unwrap()["job_id"].as_str().unwrap().to_owned()
}

/// Steps through `times` with two coordinators, one of which is replaced at each step.
///
/// A quarter-hourly schedule shows when the coordinators have acted on each time.
fn assert_nightly_runs(start: &str, times: &[&str], expected: &[&str]) {
    let cluster = cluster_at(start);
    let mut coordinators = [(); 2].map(|()| cluster.coordinator(EAGER));
    create(&coordinators[0], "nightly", "30 2 * * *", &spec());
    create(&coordinators[1], "witness", "*/15 * * * *", &spec_for("witness"));
    for (step, time) in times.iter().enumerate() {
        set_clock(&cluster, time);
        std::mem::replace(&mut coordinators[step % 2], cluster.coordinator(EAGER)).kill();
        let api = &coordinators[step % 2];
        api.order("cancel", &run_due_at(api, "witness", time)).json(200);
        if expected.contains(time) {
            api.order("cancel", &run_due_at(api, "nightly", time)).json(200);
        }
    }
    assert_eq!(due_times(&coordinators[0], "nightly"), expected);
    assert_eq!(due_times(&coordinators[0], "witness"), times);
}

#[test]
fn a_time_that_spring_skips_runs_once_after_the_gap() {
    let times = [
        "2027-03-27T01:30:00Z",
        "2027-03-28T00:45:00Z",
        "2027-03-28T01:00:00Z",
        "2027-03-28T01:30:00Z",
        "2027-03-29T00:30:00Z",
    ];
    assert_nightly_runs("2027-03-27T00:00:00Z", &times, &[times[0], times[2], times[4]]);
}

#[test]
fn a_time_that_autumn_repeats_runs_once() {
    let times = [
        "2027-10-30T00:30:00Z",
        "2027-10-31T00:30:00Z",
        "2027-10-31T01:30:00Z",
        "2027-11-01T00:30:00Z",
        "2027-11-01T01:30:00Z",
    ];
    assert_nightly_runs("2027-10-30T00:00:00Z", &times, &[times[0], times[1], times[4]]);
}

#[test]
fn after_downtime_one_run_catches_up_on_the_latest_dated_source() {
    let cluster = cluster_at("2026-12-18T12:00:00Z");
    cluster.s3.put("sources/planet/20261221.pmtiles", shapes::small_world().encode());
    let first = cluster.coordinator(EAGER);
    create(
        &first,
        "nightly",
        "0 3 * * *",
        &spec_with(json!({"sources": ["s3://sources/planet/{YYYYMMDD}.pmtiles"]})),
    );
    first.kill();
    set_clock(&cluster, "2026-12-22T01:00:00Z");

    let coordinator = cluster.coordinator(EAGER);
    let _worker = cluster.worker(&coordinator, "");
    let job = coordinator
        .wait_until(&run_due_at(&coordinator, "nightly", "2026-12-21T02:00:00Z"), "succeeded");
    assert_eq!(job["schedule"], "nightly");
    cluster.s3.mosaic(MANIFEST).assert_holds(&shapes::small_world(), crate::LEAST);

    let schedule = coordinator.get("/v1/schedules/nightly").json(200);
    assert_eq!(schedule["history"].as_array().unwrap().len(), 1);
    assert_eq!(schedule["next_runs"][0], "2026-12-22T02:00:00Z");
    assert_eq!(schedule["last_success_at"], job["finished_at"]);
}

#[test]
fn a_run_waits_for_the_one_before_and_for_any_other_job_on_its_output() {
    let cluster = cluster_at("2027-01-01T00:30:00Z");
    let coordinator = cluster.coordinator(EAGER);
    create(&coordinator, "hourly", "0 * * * *", &spec());
    create(&coordinator, "witness", "0 3 * * *", &spec_for("witness"));
    let by_hand = coordinator.submit(&spec());
    set_clock(&cluster, "2027-01-01T01:00:00Z");
    let error = || coordinator.get("/v1/schedules/hourly").json(200)["error"].clone();
    wait_until("the schedule says why it waits", || {
        error().as_str().is_some_and(|error| error.contains(&by_hand))
    });

    coordinator.order("cancel", &by_hand).json(200);
    let first = run_due_at(&coordinator, "hourly", "2027-01-01T01:00:00Z");
    assert_eq!(error(), Value::Null);
    order(&coordinator, "run", "hourly").refuses(409, &first);
    set_clock(&cluster, "2027-01-01T03:10:00Z");
    run_due_at(&coordinator, "witness", "2027-01-01T02:00:00Z");
    assert_eq!(history(&coordinator, "hourly").len(), 1);

    coordinator.order("cancel", &first).json(200);
    run_due_at(&coordinator, "hourly", "2027-01-01T03:00:00Z");
    assert_eq!(history(&coordinator, "hourly").len(), 2);
}

#[test]
fn times_that_pass_during_a_pause_are_not_made_up_for() {
    let cluster = cluster_at("2027-01-01T00:30:00Z");
    let coordinator = cluster.coordinator(EAGER);
    create(&coordinator, "hourly", "0 * * * *", &spec());
    create(&coordinator, "witness", "0 * * * *", &spec_for("witness"));
    assert_eq!(order(&coordinator, "pause", "hourly").json(200)["next_runs"], json!([]));
    set_clock(&cluster, "2027-01-01T05:30:00Z");
    run_due_at(&coordinator, "witness", "2027-01-01T05:00:00Z");

    let resumed = order(&coordinator, "resume", "hourly").json(200);
    assert_eq!(
        (&resumed["next_runs"][0], &resumed["history"]),
        (&json!("2027-01-01T06:00:00Z"), &json!([]))
    );
}

#[test]
fn a_schedule_that_could_never_run_is_refused_with_the_cause() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let with = |key: &str, value: Value| {
        let mut schedule = json!({"name": "nightly", "cron": "0 3 * * *", "job": spec()});
        schedule[key] = value;
        offer(&coordinator, &schedule)
    };
    with("cron", json!("0 25 * * *")).refuses(400, "cron");
    with("cron", json!("0 3 30 2 *")).refuses(400, "no future time");
    with("timezone", json!("Europe/Florence")).refuses(400, "Europe/Florence");
    with("name", json!("a/b")).refuses(400, "name");
    with("job", spec_with(json!({"sources": ["s3://sources/{date}"]}))).refuses(400, "YYYY");
    with("job", spec_with(json!({"output": "s3://mosaics/{date}/a.json"}))).refuses(400, "output");
    with("job", spec_with(json!({"sources": ["s3://elsewhere/{YYYY}"]}))).refuses(403, "outside");
    assert_eq!(with("timezone", json!("")).json(201)["timezone"], "UTC");
    with("cron", json!("@daily")).refuses(409, "already");
}

#[test]
fn the_command_manages_a_schedule_from_creation_to_deletion() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let _worker = cluster.worker(&coordinator, "");
    let smalti = |line: &str| cluster.client(&coordinator, &format!("schedule {line}"));
    let create = format!(
        "create yearly s3://{SOURCE} -o s3://{MANIFEST} --size-limit 64K --timezone Asia/Tokyo --cron"
    );
    smalti(&create).arg("0 9 1 1 *").succeeds().prints(&["next run", "-01-01T00:00:00Z"]);
    smalti("pause yearly").succeeds();
    smalti("list").succeeds().prints(&["yearly", "Asia/Tokyo", "paused"]);
    smalti("resume yearly").succeeds().prints(&["state", "active"]);

    let first = smalti("run yearly --wait --json").succeeds().json();
    assert_same_as_slice(&cluster, "--size-limit 64K");
    let again = smalti("run yearly --wait --json").succeeds().json();
    assert_eq!(
        (&again["result"]["slices_reused"], &again["tasks"]["total"]),
        (&first["result"]["slices"], &json!(1))
    );
    let id = first["id"].as_str().unwrap();
    smalti("get yearly").succeeds().prints(&[id, "succeeded"]);

    smalti("delete yearly").succeeds();
    smalti("get yearly").fails().reports(&["no such schedule"]);
    assert_eq!(coordinator.job(id)["state"], "succeeded");
}
