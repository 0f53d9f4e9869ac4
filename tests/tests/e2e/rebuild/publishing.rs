//! Readers, rivals and kills while a revision is published on S3.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};

use smalti_tests::server::Exchange;
use smalti_tests::wait_until;

use super::*;
use crate::LEAST;
use crate::s3::{Cloud, MANIFEST, SOURCE};

fn publish(cloud: &Cloud, revision: u64, options: &str) {
    cloud.s3.put(SOURCE, world_at(revision).encode());
    cloud.slice(&format!("--size-limit 64K {options}")).succeeds();
}

#[test]
fn a_reader_that_loops_through_many_rebuilds_always_gets_one_whole_revision() {
    const LAST: u64 = 12;
    // Every slice changes, so that any mix of two revisions would show.
    let world = |revision: u64| world_at(0).mapped(|tile| [tile, &revision.to_le_bytes()].concat());
    let (cloud, seen) = (Cloud::with_source(&world(1)), AtomicU64::new(0));
    cloud.slice("--size-limit 64K").succeeds();

    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for revision in 2..=LAST {
                // One earlier revision is kept, so the reader may be one behind but not two.
                wait_until("the reader catches up", || seen.load(SeqCst) >= revision - 1);
                cloud.s3.put(SOURCE, world(revision).encode());
                cloud.slice("--size-limit 64K").succeeds();
            }
        });
        while !writer.is_finished() {
            let mosaic = cloud.s3.mosaic(MANIFEST);
            let revision = mosaic.manifest["smalti"]["revision"].as_u64().unwrap();
            assert!(
                mosaic.tileset().tiles == world(revision).tiles,
                "revision {revision} is mixed"
            );
            seen.store(revision, SeqCst);
        }
    });
    cloud.s3.mosaic(MANIFEST).assert_holds(&world(LAST), LEAST);
}

#[test]
fn a_kill_at_any_request_leaves_a_whole_mosaic_and_the_next_run_tidies_up() {
    let (cloud, options) = (Cloud::with_source(&world_at(0)), "--size-limit 64K --keep 0");
    let at_output = |request: &Exchange| request.path.starts_with("/mosaics");
    publish(&cloud, 0, "");
    let before = cloud.s3.traffic().count(at_output);
    publish(&cloud, 1, "--keep 0");
    let (requests, mut endings) = (cloud.s3.traffic().count(at_output) - before, BTreeSet::new());

    for (allowed, revision) in (0..requests).zip(2..) {
        cloud.s3.put(SOURCE, world_at(revision).encode());
        let arrived = AtomicUsize::new(0);
        let gate = (cloud.s3.traffic())
            .hold(move |request| at_output(request) && arrived.fetch_add(1, SeqCst) >= allowed);
        let mut running = cloud.slice(options).start();
        running.wait_at(&gate);
        drop(running);
        gate.discard();

        let mosaic = cloud.s3.mosaic(MANIFEST);
        let is_new = mosaic.tileset().tiles == world_at(revision).tiles;
        mosaic.assert_holds(&world_at(if is_new { revision } else { revision - 1 }), LEAST);
        endings.insert(is_new);

        cloud.slice(options).succeeds();
        assert_eq!(cloud.s3.list("mosaics"), files_of(&[&cloud.s3.mosaic(MANIFEST)]));
    }
    assert_eq!(endings.len(), 2, "all kills fell on one side of the swap");
}

#[test]
fn of_two_racing_builds_one_wins_and_the_other_fails_and_leaves_nothing() {
    for held in [MANIFEST, "-part"] {
        let cloud = Cloud::with_source(&world_at(1));
        publish(&cloud, 1, "");
        let first = cloud.s3.mosaic(MANIFEST);
        cloud.sandbox.write("rival.pmtiles", world_at(2).encode());
        let arrived = AtomicUsize::new(0);
        let gate = (cloud.s3.traffic())
            .hold(move |request| request.writes(held) && arrived.fetch_add(1, SeqCst) == 0);
        let rival = format!("slice rival.pmtiles -o s3://{MANIFEST} --size-limit 64K");
        let mut loser = cloud.smalti(&rival).start();
        loser.wait_at(&gate);

        publish(&cloud, 3, "");
        gate.release();

        loser.exits_with(1).reports(&[MANIFEST, "another"]);
        let winner = cloud.s3.mosaic(MANIFEST);
        winner.assert_holds(&world_at(3), LEAST);
        assert_eq!(cloud.s3.list("mosaics"), files_of(&[&first, &winner]), "held at {held}");
    }
}

#[test]
fn a_slow_clean_up_spares_the_revisions_that_follow_it() {
    let cloud = Cloud::with_source(&world_at(1));
    let arrived = AtomicUsize::new(0);
    let gate = (cloud.s3.traffic()).hold(move |request| {
        request.query.contains("list-type") && arrived.fetch_add(1, SeqCst) == 0
    });
    let mut slow = cloud.slice("--size-limit 64K --keep 0").start();
    slow.wait_at(&gate);

    publish(&cloud, 2, "");
    gate.release();

    slow.exits_with(0);
    cloud.s3.mosaic(MANIFEST).assert_holds(&world_at(2), LEAST);
}

#[test]
fn slices_may_be_cached_for_ever_and_the_manifest_for_a_minute() {
    // The second is uploaded in parts.
    for tileset in [world_at(1), shapes::heavy_world()] {
        let cloud = Cloud::with_source(&tileset);
        cloud.slice("").succeeds();

        let caching = |name: &str| {
            let upload = |request: &Exchange| !request.is_read() && request.path.contains(name);
            cloud.s3.traffic().matching(upload).remove(0).cache_control.unwrap_or_default()
        };
        assert_eq!(caching("-part"), "public, max-age=31536000, immutable");
        assert_eq!(caching(MANIFEST), "public, max-age=60");
    }
}
