//! `smalti sync`.

use super::*;

const MIRROR: &str = "mosaics/mirror/copy.mosaic.json";

#[test]
fn only_the_slices_that_the_target_lacks_are_moved() {
    let cloud = cloud_with_mosaic(&shapes::small_world());
    let sync = || cloud.smalti(&format!("sync s3://{} s3://{MIRROR}", s3::MANIFEST)).succeeds();
    sync();
    cloud.s3.mosaic(MIRROR).assert_holds(&shapes::small_world(), LEAST);
    let manifest = cloud.s3.read(MIRROR);
    assert_eq!(read_and_written(&slice_requests(&cloud.s3, sync)), [0, 0]);
    assert_eq!(cloud.s3.read(MIRROR), manifest);

    cloud.sandbox.write("patch.pmtiles", one_tile().encode());
    cloud.smalti(&format!("update s3://{} patch.pmtiles", s3::MANIFEST)).succeeds();
    assert_eq!(read_and_written(&slice_requests(&cloud.s3, sync)), [1, 1]);
    cloud.s3.mosaic(MIRROR).assert_holds(&one_tile().over(&shapes::small_world()), LEAST);

    cloud.smalti(&format!("rollback s3://{MIRROR}")).succeeds();
    cloud.s3.mosaic(MIRROR).assert_holds(&shapes::small_world(), LEAST);
}

#[test]
fn a_killed_upload_carries_on_from_the_slices_that_arrived() {
    let (sandbox, s3) = (sandbox_with_mosaic(&shapes::small_world()), S3::start());
    let sync = || sandbox.smalti(&format!("sync {MANIFEST} s3://{MIRROR} --json")).using(&s3);
    let others = sandbox.mosaic().slices.len() - 1;
    let gate = s3.traffic().hold(move |request| request.writes(&format!("-part{others:04}")));
    let mut running = sync().start();
    running.wait_at(&gate);
    running.wait_until(|| s3.list("mosaics/mirror").len() == others);
    drop(running);
    gate.discard();

    assert_eq!(sync().succeeds().json()["slices_written"], 1);
    s3.mosaic(MIRROR).assert_holds(&shapes::small_world(), LEAST);
}

#[test]
fn a_damaged_slice_never_reaches_the_target() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    let name = sandbox.mosaic().names().swap_remove(1);
    let mut bytes = sandbox.read(&format!("out/{name}"));
    *bytes.last_mut().unwrap() ^= 1;
    sandbox.write(&format!("out/{name}"), bytes);
    sandbox.smalti(&format!("sync {MANIFEST} copy/")).fails().reports(&[&name]);
    let files = sandbox.files_in("copy");
    crate::assert_unpublished(&files);
    assert!(!files.iter().any(|file| file.contains("-part0001")), "{files:?}");
}

#[test]
fn another_tools_mosaic_is_copied_and_gets_digests() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    let mut manifest = sandbox.mosaic().manifest;
    manifest.as_object_mut().unwrap().remove("smalti");
    for slice in manifest["slices"].as_object_mut().unwrap().values_mut() {
        *slice = json!({"header": slice["header"]});
    }
    sandbox.write(MANIFEST, manifest.to_string());
    let sync = || sandbox.smalti(&format!("sync {MANIFEST} copy/ --json")).succeeds().json();
    assert_eq!(sync()["tiles"], 341);
    let copy = Mosaic::open(&sandbox.path("copy/map.mosaic.json"));
    copy.assert_holds(&shapes::small_world(), LEAST);
    assert_eq!(sync()["slices_written"], 0);
}

#[test]
fn a_digest_does_not_vouch_for_the_bounds_of_a_slice_that_was_copied() {
    let (world, corner) = (Tileset::default().with_zooms(3..=5, 200), [1, 1, 20, 20]);
    let bounds @ [west, south, east, north] = corner.map(|degrees| degrees * 10_000_000);
    let sandbox = sandbox_with_mosaic(&world);
    let lying =
        smalti_tests::fixture::Header::patch(world.encode(), |header| header.bounds = bounds);
    sandbox.write("out/all.pmtiles", lying);
    let mut manifest = sandbox.mosaic().manifest;
    manifest.as_object_mut().unwrap().remove("smalti");
    manifest["slices"] = json!({"all.pmtiles": {"header": {
        "min_lon_e7": west, "min_lat_e7": south, "max_lon_e7": east, "max_lat_e7": north,
        "min_zoom": 3, "max_zoom": 5,
    }}});
    sandbox.write(MANIFEST, manifest.to_string());
    sandbox.smalti(&format!("sync {MANIFEST} copy/")).succeeds();
    sandbox.smalti("slice copy/map.mosaic.json -o again/ --size-limit 64K").succeeds();
    Mosaic::open(&sandbox.path("again/map.mosaic.json")).assert_holds(&world, LEAST);
}

#[test]
fn a_dry_run_or_a_mistake_writes_nothing() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    sandbox.smalti(&format!("sync {MANIFEST} copy/ --dry-run")).succeeds().prints(&["would write"]);
    sandbox.smalti(&format!("sync {SOURCE} copy/")).fails().reports(&[SOURCE, "mosaic"]);
    sandbox.smalti(&format!("sync {MANIFEST} out/")).is_wrong_usage().reports(&["itself"]);
    sandbox.smalti(&format!("sync {MANIFEST} {SOURCE}")).fails().reports(&[SOURCE]);
    assert_eq!(sandbox.files_in(""), ["out", SOURCE]);
    assert!(sandbox.read(SOURCE) == shapes::small_world().encode());
}
