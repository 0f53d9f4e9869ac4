//! Ingest and rebuilds as jobs on a cluster.

use serde_json::json;
use smalti_tests::cluster::{Cluster, Database};
use smalti_tests::fixture::{folder, mbtiles};
use smalti_tests::server::Exchange;
use smalti_tests::shapes::{vector_patch, vector_world};
use smalti_tests::{K, noise, tile};

use super::*;
use crate::s3;

fn spec(sources: &[&str]) -> Value {
    json!({"sources": sources, "output": format!("s3://{}", s3::MANIFEST), "size_limit": "64K"})
}

#[test]
fn a_stack_is_ingested_once_and_gives_the_same_files_as_slice() {
    let cluster = Cluster::on(Database::fresh());
    let Cluster { s3, sandbox, .. } = &cluster;
    let local = Sandbox::empty();
    mbtiles::write(&local.path("world.mbtiles"), &vector_world());
    s3.put("sources/world.mbtiles", local.read("world.mbtiles"));
    for (name, bytes) in folder::files(&vector_patch(), "pbf") {
        s3.put(&format!("sources/patch/{name}"), bytes.into());
    }
    let sources = ["s3://sources/patch/", "s3://sources/world.mbtiles"];
    let coordinator = cluster.coordinator("");
    let _workers = [(); 2].map(|()| cluster.worker(&coordinator, "--concurrency 1"));

    coordinator.wait_until(&coordinator.submit(&spec(&sources)), "succeeded");

    s3.mosaic(s3::MANIFEST).assert_holds(&vector_patch().over(&vector_world()), LEAST);
    assert_eq!(s3.traffic().count(|request| request.path.ends_with("patch/4/9/3.pbf")), 1);
    let database = s3.traffic().matching(|request| request.path.ends_with("world.mbtiles"));
    let fetched: u64 = database.iter().map(|request| request.bytes_out).sum();
    assert!(fetched < 2 * local.read("world.mbtiles").len() as u64, "{fetched} bytes fetched");
    assert_eq!(sandbox.files_in(""), [""; 0], "the workers left scratch files");

    local.slice_from(&sources.join(" "), "--size-limit 64K").using(s3).succeeds();
    assert_eq!(s3.list("mosaics"), local.output_files());
    for name in local.output_files() {
        assert!(
            s3.read(&format!("mosaics/{name}")) == local.read(&format!("out/{name}")),
            "{name}"
        );
    }
}

#[test]
fn what_a_failed_job_ingested_is_deleted_by_the_next_that_publishes() {
    let (cluster, local) = (Cluster::on(Database::fresh()), Sandbox::empty());
    let database = mbtiles::write(&local.path("world.mbtiles"), &vector_world());
    mbtiles::insert(&database, tile(4, 3, 2), &[&b"\x1a"[..], &noise(0, 70 * K)].concat());
    cluster.s3.put("sources/world.mbtiles", local.read("world.mbtiles"));
    let coordinator = cluster.coordinator("");
    let _worker = cluster.worker(&coordinator, "");

    let id = coordinator.submit(&spec(&["s3://sources/world.mbtiles"]));

    let job = coordinator.wait_until(&id, "failed");
    assert!(job["error"].as_str().unwrap().contains("4/3/2"), "{job}");
    assert!(cluster.s3.list("mosaics").iter().any(|name| name.contains("-ingest-")));

    cluster.s3.put(s3::SOURCE, vector_patch().encode());
    coordinator
        .wait_until(&coordinator.submit(&spec(&[&format!("s3://{}", s3::SOURCE)])), "succeeded");

    assert_eq!(cluster.s3.list("mosaics").len(), cluster.s3.mosaic(s3::MANIFEST).slices.len() + 1);
}

#[test]
fn a_job_rebuilds_only_the_slice_that_changed_and_none_if_nothing_did() {
    let (cluster, mut tileset) =
        (Cluster::on(Database::fresh()), smalti_tests::shapes::small_world());
    let (coordinator, source) = (cluster.coordinator(""), format!("s3://{}", s3::SOURCE));
    let _worker = cluster.worker(&coordinator, "");
    let uploads = || cluster.s3.traffic().count(|request: &Exchange| request.writes("-part"));
    let run = || coordinator.wait_until(&coordinator.submit(&spec(&[&source])), "succeeded");
    cluster.s3.put(s3::SOURCE, tileset.encode());
    run();
    let slices = uploads();

    for revision in 1..=2 {
        tileset.tiles.insert(tile(4, 3, 2), noise(u64::MAX - revision, K));
        cluster.s3.put(s3::SOURCE, tileset.encode());
        let result = run()["result"].take();
        assert_eq!([&result["slices_written"], &result["slices_reused"]], [1, slices - 1]);
        cluster.s3.mosaic(s3::MANIFEST).assert_holds(&tileset, LEAST);
    }

    assert_eq!(run()["result"]["slices_reused"], slices);
    assert_eq!(uploads(), slices + 2);
    // The manifest, and the one slice that only the revision before it has.
    assert_eq!(cluster.s3.list("mosaics").len(), slices + 2);
}
