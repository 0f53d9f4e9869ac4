//! `smalti job`.

use smalti_tests::{MANIFEST as LOCAL_MANIFEST, SOURCE as LOCAL_SOURCE, shapes};

use super::*;
use crate::LEAST;
use crate::formats::s2::{CUBE, library};

#[test]
fn submit_takes_every_option_of_slice() {
    let cluster = cluster_with(&shapes::land_and_ocean());
    let coordinator = cluster.coordinator("");
    let _worker = cluster.worker(&coordinator, "");
    let options = "--size-limit 64K --min-zoom 1 --max-zoom 5 --bbox=-170.5,-60,120.25,70 \
                   --leaf-size 16 --root-size 600 --max-depth 3 --directory-compression zstd";

    let line = format!("job submit s3://{SOURCE} -o s3://{MANIFEST} --wait {options}");
    cluster.client(&coordinator, &line).succeeds().prints(&["published", MANIFEST]);

    assert_same_as_slice(&cluster, options);
}

#[test]
fn relative_paths_are_those_of_the_submitters_folder() {
    let (tileset, cluster) = (shapes::small_world(), small_cluster());
    cluster.sandbox.write(LOCAL_SOURCE, tileset.encode());
    let coordinator = cluster.coordinator("");
    let _worker = cluster.worker(&coordinator, "");

    let line =
        format!("job submit {LOCAL_SOURCE} -o {LOCAL_MANIFEST} --size-limit 64K --wait --json");
    let job = cluster.client(&coordinator, &line).succeeds().json();

    cluster.sandbox.mosaic().assert_holds(&tileset, LEAST);
    assert_eq!(job["result"]["tiles"], tileset.tiles.len());
}

#[test]
fn a_dry_run_prints_and_draws_the_plan_of_slice_and_writes_nothing() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let _worker = cluster.worker(&coordinator, "");
    let [alone, together] =
        [("slice", "alone.svg"), ("job submit", "together.svg")].map(|(verb, svg)| {
            let line = format!(
                "{verb} s3://{SOURCE} -o s3://{MANIFEST} --size-limit 64K --dry-run --svg {svg}"
            );
            let plan = cluster.client(&coordinator, &line).succeeds().text();
            (plan, String::from_utf8(cluster.sandbox.read(svg)).unwrap())
        });

    assert_eq!(together, alone);
    assert_eq!(cluster.s3.traffic().count(|request| !request.is_read()), 0);
}

#[test]
fn a_submitted_job_is_shown_listed_cancelled_and_retried() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let job = |line: &str| cluster.client(&coordinator, &format!("job {line}"));
    let submit = format!(
        "submit s3://{SOURCE} -o s3://{MANIFEST} --name tiles --priority -2 --idempotency-key k"
    );
    let id = job(&submit).succeeds().text().trim().to_owned();
    let other = coordinator.submit(&spec_for("other"));

    assert_eq!(job(&submit).succeeds().text().trim(), id);
    job(&format!("status {id}")).succeeds().prints(&["state", "queued"]).prints(&["name", "tiles"]);
    let over_grpc = job(&format!("status {id} --json")).succeeds().json();
    assert_eq!(over_grpc, coordinator.job(&id));
    assert_eq!(over_grpc["spec"]["priority"], -2);

    job(&format!("cancel {id}")).succeeds();
    job("list --state cancelled").succeeds().prints(&[&id, "cancelled", MANIFEST]).hides(&other);
    job("list --limit 1").succeeds().prints(&[&other]).hides(&id);
    job(&format!("list --output s3://{MANIFEST}")).succeeds().prints(&[&id]).hides(&other);
    job(&format!("retry {id}")).succeeds().prints(&["state", "queued"]);
    job("status nonsense").fails().reports(&["no such job"]);
}

#[test]
fn waiting_exits_with_the_error_of_a_failed_job() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let _worker = cluster.worker(&coordinator, "");

    let line = format!("job submit s3://sources/absent.pmtiles -o s3://{MANIFEST} --wait");

    cluster.client(&coordinator, &line).fails().reports(&["absent.pmtiles", "not found"]);
}

#[test]
fn interrupting_a_watch_leaves_the_job_alone() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let id = coordinator.submit(&spec());
    let mut watcher = cluster.client(&coordinator, &format!("job watch {id}")).start();
    watcher.wait_for_log("following job");

    watcher.signal("INT");

    watcher.exits_with(1).reports(&["smalti job cancel", &id]);
    assert_eq!(coordinator.job(&id)["state"], "queued");
}

#[test]
fn a_submission_waits_for_a_coordinator_that_is_still_starting() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let submit =
        cluster.client(&coordinator, &format!("job submit s3://{SOURCE} -o s3://{MANIFEST}"));
    let same_address = coordinator.kill();

    let mut submit = submit.start();
    submit.wait_for_log("waiting for the coordinator");
    // Frozen, it keeps its patience however long the coordinator takes.
    submit.signal("STOP");
    let coordinator = cluster.coordinator(&same_address);
    submit.signal("CONT");

    assert_eq!(coordinator.job(submit.exits_with(0).text().trim())["state"], "queued");
}

#[test]
fn a_job_slices_six_faces_and_emits_their_description() {
    let cluster = small_cluster();
    library(&cluster.sandbox, "write", CUBE);
    let coordinator = cluster.coordinator("");
    let _worker = cluster.worker(&coordinator, "");

    let line =
        format!("job submit {CUBE} -o {LOCAL_MANIFEST} --size-limit 64K --emit s2tilejson --wait");
    cluster.client(&coordinator, &line).succeeds();

    library(&cluster.sandbox, "read", LOCAL_MANIFEST);
    let shown = cluster.sandbox.smalti("show out/map.s2tilejson.json --json").succeeds().json();
    assert_eq!(shown["document"]["faces"], serde_json::json!([0, 1, 2, 3, 4, 5]));
}
