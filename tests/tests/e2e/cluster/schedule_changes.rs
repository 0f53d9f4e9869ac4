//! Schedules as code, dated outputs, and seeing how a schedule is doing.

use smalti_tests::cluster::Answer;
use smalti_tests::wait_until;

use super::schedules::{cluster_at, create, history, order, run_due_at, set_clock};
use super::*;

fn put(coordinator: &Api, name: &str, schedule: &Value) -> Answer {
    let headers = [("content-type", "application/json")];
    coordinator.send("PUT", &format!("/v1/schedules/{name}"), &headers, &schedule.to_string())
}

#[test]
fn putting_a_schedule_keeps_its_history_its_pause_and_a_time_that_is_due() {
    let cluster = cluster_at("2027-01-01T00:30:00Z");
    let coordinator = cluster.coordinator("");
    let hourly = json!({"cron": "0 * * * *", "job": spec()});
    put(&coordinator, "map", &hourly).json(201);
    set_clock(&cluster, "2027-01-01T01:00:00Z");
    let first = run_due_at(&coordinator, "map", "2027-01-01T01:00:00Z");
    set_clock(&cluster, "2027-01-01T02:30:00Z");

    let shallow =
        json!({"name": "map", "cron": "0 * * * *", "job": spec_with(json!({"max_zoom": 2}))});
    assert_eq!(
        put(&coordinator, "map", &shallow).json(200)["next_runs"][0],
        "2027-01-01T02:00:00Z"
    );
    assert_eq!(coordinator.order("cancel", &first).json(200)["spec"]["max_zoom"], Value::Null);
    let second = run_due_at(&coordinator, "map", "2027-01-01T02:00:00Z");
    assert_eq!(coordinator.job(&second)["spec"]["max_zoom"], 2);

    let daily = json!({"cron": "0 9 * * *", "timezone": "Europe/Rome", "job": spec()});
    let replaced = put(&coordinator, "map", &daily).json(200);
    assert_eq!(
        (&replaced["next_runs"][0], &replaced["job"]["max_zoom"]),
        (&json!("2027-01-01T08:00:00Z"), &Value::Null)
    );
    order(&coordinator, "pause", "map").json(200);
    assert_eq!(put(&coordinator, "map", &hourly).json(200)["paused"], true);
    assert_eq!(history(&coordinator, "map").len(), 2);

    put(&coordinator, "other", &shallow).refuses(400, "name");
    put(&coordinator, "map", &json!({"cron": "never", "job": spec()})).refuses(400, "cron");
    assert_eq!(coordinator.get("/v1/schedules").json(200)["schedules"][0]["cron"], "0 * * * *");
}

#[test]
fn the_command_applies_a_schedule_and_shows_its_options_and_its_last_run() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let _worker = cluster.worker(&coordinator, "");
    let smalti = |line: &str| cluster.client(&coordinator, line);
    let apply = |source: &str, options: &str| {
        smalti(&format!("schedule apply map s3://{source} -o s3://{MANIFEST} {options} --cron"))
            .arg("0 3 29 2 *")
            .succeeds()
    };
    apply("sources/none.pmtiles", "");
    smalti("schedule run map --wait").fails();
    smalti("schedule list").succeeds().prints(&["map", "failed"]);
    smalti("schedule get map").succeeds().prints(&["run", "failed", "none.pmtiles"]);

    apply(
        SOURCE,
        "--size-limit 64K --max-zoom 3 --emit tilejson --timeout 2h --wait-for-sources 6h --replan",
    );
    let shown = smalti("schedule get map").succeeds();
    for option in [
        ["size limit", "65536"],
        ["max zoom", "3"],
        ["emit", "tilejson"],
        ["timeout", "2h"],
        ["wait for sources", "6h"],
        ["replan", "yes"],
    ] {
        shown.prints(&option);
    }
    smalti("schedule run map --wait").succeeds();
    coordinator.submit(&spec_for("by-hand"));
    let jobs = smalti("job list --schedule map --json").succeeds().json();
    let states: Vec<_> = jobs["jobs"].as_array().unwrap().iter().map(|job| &job["state"]).collect();
    assert_eq!(states, ["succeeded", "failed"]);
    assert_eq!(coordinator.get("/v1/jobs?schedule=map").json(200)["jobs"], jobs["jobs"]);
    assert!(!coordinator.get("/?schedule=map").text.contains("by-hand"));

    cluster.database.run("DELETE FROM jobs WHERE schedule = 'map'").unwrap();
    smalti("schedule list").succeeds().prints(&["map", "succeeded"]);
}

#[test]
fn a_date_pattern_in_the_output_is_filled_in_for_each_run() {
    let cluster = cluster_at("2026-12-31T12:00:00Z");
    let coordinator = cluster.coordinator("");
    let _worker = cluster.worker(&coordinator, "");
    let output = "s3://mosaics/{YYYYMMDD}/map.mosaic.json";
    let line = format!(
        "schedule create nightly s3://{SOURCE} -o {output} --timezone Europe/Rome --cron @daily --json"
    );
    assert_eq!(cluster.client(&coordinator, &line).succeeds().json()["job"]["output"], output);

    for due in ["2026-12-31T23:00:00Z", "2027-01-01T23:00:00Z"] {
        set_clock(&cluster, due);
        coordinator.wait_until(&run_due_at(&coordinator, "nightly", due), "succeeded");
    }

    assert_eq!(cluster.s3.list("mosaics"), ["20270101", "20270102"]);
}

#[test]
fn a_success_is_overdue_once_a_second_due_time_has_passed_without_one() {
    let cluster = cluster_at("2027-01-01T00:00:00Z");
    cluster.s3.remove(SOURCE);
    let coordinator = cluster.coordinator("--lease 365days");
    let _worker = cluster.worker(&coordinator, "");
    create(&coordinator, "nightly", "0 3 * * *", &spec());
    let is_overdue_by = |seconds: u32| {
        let series =
            format!("smalti_schedule_success_overdue_seconds{{schedule=\"nightly\"}} {seconds}\n");
        wait_until(&series, || coordinator.get("/metrics").text.contains(&series));
    };
    for (day, seconds) in [(1, 0), (2, 7200)] {
        set_clock(&cluster, &format!("2027-01-0{day}T04:00:00Z"));
        let id = run_due_at(&coordinator, "nightly", &format!("2027-01-0{day}T02:00:00Z"));
        coordinator.wait_until(&id, "failed");
        is_overdue_by(seconds);
    }
    put(
        &coordinator,
        "nightly",
        &json!({"cron": "0 3 * * *", "timezone": "Europe/Rome", "job": spec()}),
    )
    .json(200);
    is_overdue_by(7200);

    cluster.s3.put(SOURCE, shapes::small_world().encode());
    cluster.client(&coordinator, "schedule run nightly --wait").succeeds();
    is_overdue_by(0);

    order(&coordinator, "pause", "nightly").json(200);
    set_clock(&cluster, "2027-01-09T04:00:00Z");
    is_overdue_by(0);
    order(&coordinator, "resume", "nightly").json(200);
    is_overdue_by(0);
}
