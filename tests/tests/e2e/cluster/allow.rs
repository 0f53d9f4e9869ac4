//! `--allow`: where jobs may read and write.

use std::fs;
use std::os::unix::fs::symlink;

use serde_json::json;
use smalti_tests::server::{FileServer, Quirks};
use smalti_tests::shapes;

use super::*;

const OUTSIDE: &str = "outside the prefixes";

#[track_caller]
fn assert_fails_for_leaving(coordinator: &Api, id: &str) {
    let job = coordinator.wait_until(id, "failed");
    assert!(job["error"].as_str().unwrap().contains(OUTSIDE), "{job}");
    assert_eq!(failed_attempts(&job), 1);
}

#[test]
fn locations_outside_the_prefixes_are_forbidden() {
    let cluster = small_cluster();
    let at = |name: &str| cluster.sandbox.path(name).display().to_string();
    fs::create_dir(at("maps")).unwrap();
    symlink(at(""), at("maps/up")).unwrap();
    let coordinator = cluster.coordinator("--allow maps s3://sources/maps");
    let offer = |source: &str, output: &str| {
        coordinator.offer(&json!({"sources": [source], "output": output}))
    };
    let (source, output) = ("s3://sources/maps/a.pmtiles", at("maps/new/a.json"));

    let paths =
        ["maps-old/a.json", "maps/../a.json", "maps/new/../../a.json", "maps/up/a.json"].map(at);
    let urls = ["s3://sources/maps-old/a.json", "s3://sources/a.json", "s3://mosaics/maps/a.json"];
    for outside in paths.iter().map(String::as_str).chain(urls) {
        offer(outside, &output).refuses(403, OUTSIDE);
        offer(source, outside).refuses(403, OUTSIDE);
    }
    // A manifest at the prefix itself would have its slices beside it, and so outside.
    offer(source, "s3://sources/maps").refuses(403, OUTSIDE);
    let line = format!("job submit s3://{SOURCE} -o maps/a.json");
    cluster.client(&coordinator, &line).fails().reports(&[SOURCE, OUTSIDE]);

    offer(source, &output).json(201);
}

#[test]
fn a_link_that_is_made_after_submission_leads_nowhere() {
    let cluster = small_cluster();
    let at = |name: &str| cluster.sandbox.path(name);
    for folder in ["maps", "out"] {
        fs::create_dir(at(folder)).unwrap();
    }
    let coordinator = cluster.coordinator("--allow maps s3://sources");
    let id = coordinator.submit(&spec_with(json!({"output": at("maps/new/map.mosaic.json")})));

    symlink(at("out"), at("maps/new")).unwrap();
    let _worker = cluster.worker(&coordinator, "");

    assert_fails_for_leaving(&coordinator, &id);
    assert_eq!(cluster.sandbox.output_files(), [""; 0]);
}

#[test]
fn the_slice_keys_of_a_source_manifest_cannot_leave() {
    let cluster = small_cluster();
    cluster.smalti(&format!("slice s3://{SOURCE} -o s3://sources/private/map.json")).succeeds();
    let manifest = String::from_utf8(cluster.s3.read("sources/private/map.json")).unwrap();
    cluster
        .s3
        .put("sources/maps/map.json", manifest.replace("map-part", "../private/map-part").into());
    let spec = spec_with(json!({"sources": ["s3://sources/maps/map.json"]}));
    let private = || cluster.s3.traffic().count(|request| request.path.contains("private"));
    let before = private();

    let strict = cluster.coordinator("--allow s3://sources/maps s3://mosaics");
    let (worker, id) = (cluster.worker(&strict, ""), strict.submit(&spec));
    assert_fails_for_leaving(&strict, &id);
    assert_eq!(private(), before);
    drop((worker, strict));

    let lenient = cluster.coordinator("");
    let _worker = cluster.worker(&lenient, "");
    lenient.order("retry", &id).json(200);
    lenient.wait_until(&id, "succeeded");
}

#[test]
fn a_redirect_is_followed_only_within_the_prefixes() {
    let cluster = small_cluster();
    let host = FileServer::start(Quirks { redirects: true, ..Quirks::default() });
    let [inside, outside] =
        ["maps/inside", "maps/outside"].map(|name| host.put(name, shapes::small_world().encode()));
    let allowed = [host.url("maps"), host.url("moved/maps/inside")].join(" ");
    let coordinator = cluster.coordinator(&format!("--allow s3://mosaics {allowed}"));
    let _worker = cluster.worker(&coordinator, "");
    let submit = |source: &str| coordinator.submit(&spec_with(json!({"sources": [source]})));

    coordinator.wait_until(&submit(&inside), "succeeded");

    assert_fails_for_leaving(&coordinator, &submit(&outside));
    assert_eq!(host.traffic().count(|request| request.path == "/moved/maps/outside"), 0);
}
