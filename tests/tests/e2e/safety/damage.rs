//! Damage never gets a fresh digest, and can be repaired.

use serde_json::json;
use smalti_tests::cluster::{Cluster, Database};
use smalti_tests::server::Fault;

use super::*;
use crate::s3::{self, Cloud};

/// The same archive with one bit of its last tile changed.
fn rotten(archive: &[u8]) -> Vec<u8> {
    let mut bytes = archive.to_vec();
    *bytes.last_mut().unwrap() ^= 1;
    bytes
}

/// Damages the mosaic's last slice, which has tiles of the highest zoom only, and returns its name.
fn damage_last_slice(sandbox: &Sandbox, damage: fn(&[u8]) -> Vec<u8>) -> String {
    let slice = sandbox.mosaic().slices.pop().unwrap();
    sandbox.write(&format!("out/{}", slice.name), damage(&slice.bytes));
    slice.name
}

#[test]
fn a_damaged_mosaic_is_not_made_into_anything_else() {
    type Damage = fn(&[u8]) -> Vec<u8>;
    let damages: [Damage; 2] = [rotten, |archive| [archive, b"more"].concat()];
    for damage in damages {
        let sandbox = sandbox_with_mosaic(&shapes::small_world());
        let name = damage_last_slice(&sandbox, damage);
        for line in [
            format!("slice {MANIFEST} -o {MANIFEST} --size-limit 128K"),
            format!("slice {MANIFEST} -o other.json --min-zoom 2"),
            format!("slice {SOURCE} {MANIFEST} -o other.json"),
            format!("join {MANIFEST} -o all.pmtiles"),
        ] {
            assert_refused(&sandbox, &line, &[&name, "damaged"]);
        }
    }
}

#[test]
fn damage_outside_a_selection_does_not_stop_it() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    damage_last_slice(&sandbox, rotten);

    sandbox.smalti(&format!("slice {MANIFEST} -o low/map.json --max-zoom 2")).succeeds();

    let low = shapes::small_world().filtered(|at| at.z() <= 2);
    Mosaic::open(&sandbox.path("low/map.json")).assert_holds(&low, LEAST);
}

#[test]
fn a_job_does_not_cut_a_damaged_mosaic_again() {
    let cluster = Cluster::on(Database::fresh());
    cluster.sandbox.write(SOURCE, shapes::small_world().encode());
    let line = format!("slice {SOURCE} -o s3://sources/old.json --size-limit 64K");
    cluster.sandbox.smalti(&line).using(&cluster.s3).succeeds();
    let slice = cluster.s3.mosaic("sources/old.json").slices.swap_remove(2);
    cluster.s3.put(&format!("sources/{}", slice.name), rotten(&slice.bytes));
    let coordinator = cluster.coordinator("");
    let _worker = cluster.worker(&coordinator, "");

    let spec = json!({"sources": ["s3://sources/old.json"], "output": "s3://mosaics/new.json"});
    let job = coordinator.wait_until(&coordinator.submit(&spec), "failed");

    let error = job["error"].as_str().unwrap();
    assert!(error.contains(&slice.name) && error.contains("damaged"), "{error}");
    assert_eq!(cluster.s3.list("mosaics"), [""; 0]);
}

#[test]
fn a_leftover_with_the_right_name_and_size_is_read_before_it_is_trusted() {
    let cloud = Cloud::with_source(&shapes::small_world());
    cloud.s3.traffic().inject(Fault::Status(403), 1, |request| request.writes(s3::MANIFEST));
    cloud.slice("--size-limit 64K").fails();
    let leftover = format!("mosaics/{}", cloud.s3.list("mosaics")[1]);
    cloud.s3.put(&leftover, rotten(&cloud.s3.read(&leftover)));

    let report = cloud.slice("--size-limit 64K --json").succeeds().json();

    assert_eq!(report["slices_written"], 1);
    cloud.s3.mosaic(s3::MANIFEST).assert_holds(&shapes::small_world(), LEAST);
}

#[test]
fn the_repair_that_verify_advises_works_and_keeps_the_rollback() {
    // The damaged slice is shared by both revisions in one case, and is the latest's own in the other.
    for is_shared in [true, false] {
        let sandbox = sandbox_with_mosaic(&edited_world(1));
        let first = sandbox.mosaic().names();
        sandbox.write(SOURCE, edited_world(2).encode());
        sandbox.slice("--size-limit 64K").succeeds();
        let mut slices = sandbox.mosaic().slices.into_iter();
        let slice = slices.find(|slice| first.contains(&slice.name) == is_shared).unwrap();
        let path = format!("out/{}", slice.name);
        sandbox.write(&path, rotten(&slice.bytes));
        let verdict = sandbox.smalti(&format!("verify {MANIFEST} --json")).fails().json();
        assert!(verdict["repair"].as_str().unwrap().starts_with("delete the slices"), "{verdict}");

        fs::remove_file(sandbox.path(&path)).unwrap();
        sandbox.slice("--size-limit 64K").succeeds();

        sandbox.mosaic().assert_holds(&edited_world(2), LEAST);
        sandbox.smalti(&format!("rollback {MANIFEST}")).succeeds();
        sandbox.mosaic().assert_holds(&edited_world(1), LEAST);
        sandbox.smalti(&format!("verify {MANIFEST}")).succeeds();
    }
}
