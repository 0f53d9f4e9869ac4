//! A cluster that was stopped on a release carries on with today's binary.

use serde_json::Value;
use smalti_tests::cluster::{Api, Cluster};
use smalti_tests::release::Release;
use smalti_tests::release::database::{MISSING, SOURCE, restore};
use smalti_tests::{Tileset, wait_until};

use crate::LEAST;

/// The recorded jobs only get older, and the leases of their dead workers have to run out.
const OPTIONS: &str = "--retention 36500d --lease 2s --max-attempts 50";

fn recorded(release: &Release, list: &str) -> Vec<Value> {
    serde_json::from_str(&release.text(&format!("cluster/{list}.json"))).unwrap()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

/// Asserts that `now` has all that `then` had. It may have more keys.
#[track_caller]
fn assert_includes(now: &Value, then: &Value) {
    match then {
        Value::Object(members) => {
            for (key, member) in members {
                assert_includes(&now[key], member);
            }
        }
        _ => assert_eq!(now, then),
    }
}

#[track_caller]
fn assert_succeeds(cluster: &Cluster, coordinator: &Api, id: &str) {
    let spec = &coordinator.wait_until(id, "succeeded")["spec"];
    let max_zoom = spec["max_zoom"].as_u64().unwrap_or(u64::MAX);
    let source = Tileset::decode(cluster.s3.read(SOURCE));
    let mosaic = cluster.s3.mosaic(text(&spec["output"]).trim_start_matches("s3://"));
    mosaic.assert_holds(&source.filtered(|tile| u64::from(tile.z()) <= max_zoom), LEAST);
}

#[test]
fn unfinished_jobs_succeed_and_keep_the_slices_that_they_had_built() {
    for release in Release::all() {
        let cluster = restore(&release);
        let coordinator = cluster.coordinator(OPTIONS);
        let _worker = cluster.worker(&coordinator, "");
        let mut jobs = recorded(&release, "jobs");
        jobs.retain(|job| job["finished_at"].is_null());
        let states: Vec<_> = jobs.iter().map(|job| text(&job["state"])).collect();
        assert_eq!(states, ["queued", "surveying", "publishing", "building"]);

        for job in &jobs {
            assert_succeeds(&cluster, &coordinator, text(&job["id"]));
        }

        for (object, bytes) in release.files("cluster/buckets") {
            assert!(cluster.s3.read(&object) == bytes, "{object} has changed");
            let writes = cluster.s3.traffic().count(|request| request.writes(&object));
            assert_eq!(writes, 0, "{object} was written again");
        }
    }
}

#[test]
fn ended_jobs_read_as_they_did_and_the_failed_one_can_be_retried() {
    for release in Release::all() {
        let cluster = restore(&release);
        let coordinator = cluster.coordinator(OPTIONS);
        let jobs = recorded(&release, "jobs");
        for job in jobs.iter().filter(|job| !job["finished_at"].is_null()) {
            assert_includes(&coordinator.job(text(&job["id"])), job);
        }

        let failed = text(&jobs.iter().find(|job| job["state"] == "failed").unwrap()["id"]);
        cluster.s3.put(MISSING, cluster.s3.read(SOURCE));
        coordinator.order("retry", failed).json(200);
        let _worker = cluster.worker(&coordinator, "");
        assert_succeeds(&cluster, &coordinator, failed);
    }
}

#[test]
fn a_schedule_keeps_its_settings_and_runs_again() {
    for release in Release::all() {
        let cluster = restore(&release);
        let coordinator = cluster.coordinator(OPTIONS);
        let _worker = cluster.worker(&coordinator, "");
        let then = &recorded(&release, "schedules")[0];
        let path = format!("/v1/schedules/{}", text(&then["name"]));

        let now = coordinator.get(&path).json(200);
        for key in ["cron", "timezone", "job", "paused", "created_at"] {
            assert_includes(&now[key], &then[key]);
        }

        // If a due time has passed since the recording, that run has to end first.
        let mut run = None;
        wait_until("the schedule can run", || {
            run.insert(coordinator.send("POST", &format!("{path}/run"), &[], "")).status != 409
        });
        assert_succeeds(&cluster, &coordinator, text(&run.unwrap().json(201)["id"]));
    }
}
