//! Retrying a job after the world has moved on.

use smalti_tests::server::Fault;

use super::*;
use crate::LEAST;

#[test]
fn a_retry_does_not_replace_what_a_later_job_published_unless_it_is_forced() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let _worker = cluster.worker(&coordinator, "");
    let yesterday =
        coordinator.submit(&spec_with(json!({"sources": ["s3://sources/old.pmtiles"]})));
    coordinator.wait_until(&yesterday, "failed");
    let today = coordinator.submit(&spec());
    coordinator.wait_until(&today, "succeeded");
    cluster.s3.put("sources/old.pmtiles", shapes::dense_city().encode());

    coordinator.order("retry", &yesterday).refuses(409, &today);
    let retry = format!("job retry {yesterday} --wait");
    cluster.client(&coordinator, &retry).fails().reports(&[&today, "--force"]);
    assert_eq!(coordinator.job(&yesterday)["state"], "failed");
    cluster.s3.mosaic(MANIFEST).assert_holds(&shapes::small_world(), LEAST);

    cluster.client(&coordinator, &format!("{retry} --force")).succeeds();
    cluster.s3.mosaic(MANIFEST).assert_holds(&shapes::dense_city(), LEAST);
}

#[test]
fn only_a_later_success_on_the_same_output_stands_in_the_way_and_http_can_force_it() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let _worker = cluster.worker(&coordinator, "");
    let run = |spec: &Value, state| {
        let id = coordinator.submit(spec);
        coordinator.wait_until(&id, state);
        id
    };
    let doomed = spec_with(json!({"sources": ["s3://sources/none.pmtiles"]}));
    run(&spec(), "succeeded");
    let id = run(&doomed, "failed");
    run(&doomed, "failed");
    run(&spec_with(json!({"dry_run": true})), "succeeded");
    run(&spec_for("other"), "succeeded");
    coordinator.order("retry", &id).json(200);
    coordinator.wait_until(&id, "failed");

    run(&spec(), "succeeded");
    coordinator.order("retry?force=false", &id).refuses(409, "later job");
    coordinator.order("retry?force=true", &id).json(200);
    coordinator.wait_until(&id, "failed");
    let headers = [("content-type", "application/json")];
    coordinator
        .send("POST", &format!("/v1/jobs/{id}/retry"), &headers, r#"{"force": true}"#)
        .json(200);
}

#[test]
fn the_first_retry_works_once_a_bad_source_is_replaced() {
    let cluster =
        cluster_with(&shapes::small_world().with_tile(smalti_tests::tile(3, 1, 1), 100_000));
    let coordinator = cluster.coordinator("");
    let (_worker, id) = (cluster.worker(&coordinator, ""), coordinator.submit(&spec()));
    coordinator.wait_until(&id, "failed");

    cluster.s3.put(SOURCE, shapes::small_world().encode());
    coordinator.order("retry", &id).json(200);

    succeeds_with_the_same_bytes(&cluster, &coordinator, &id);
}

#[test]
fn a_retry_does_not_publish_its_copy_of_a_source_that_has_been_replaced() {
    let cluster = small_cluster();
    let ingested = |options: &str| {
        let line = format!("join s3://{SOURCE} -o world.mbtiles --force {options}");
        cluster.smalti(&line).succeeds();
    };
    ingested("");
    cluster.s3.traffic().inject(Fault::Status(403), 1, |request| request.writes(MANIFEST));
    let coordinator = cluster.coordinator("");
    let _worker = cluster.worker(&coordinator, "");
    let id =
        coordinator.submit(&spec_with(json!({"sources": [cluster.sandbox.path("world.mbtiles")]})));
    coordinator.wait_until(&id, "failed");

    ingested("--max-zoom 1");
    coordinator.order("retry", &id).json(200);

    assert_eq!(coordinator.wait_until(&id, "succeeded")["result"]["tiles"], 5);
}
