//! The swap of the manifest, which takes several calls.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use smalti_tests::server::{Fault, Gate};

use super::*;

/// Holds the change that comes after `passed` others, and no later one.
fn hold_change(hub: &Hub, passed: usize, counts: fn(&Exchange) -> bool) -> Gate {
    let seen = AtomicUsize::new(0);
    hub.github.traffic().hold(move |request| counts(request) && seen.fetch_add(1, SeqCst) == passed)
}

fn is_change(request: &Exchange) -> bool {
    !request.is_read()
}

fn is_rename(request: &Exchange) -> bool {
    request.method == "PATCH" && request.path.contains("/assets/")
}

/// Which of the worlds our readers get.
#[track_caller]
fn live_revision(hub: &Hub) -> u64 {
    hub.smalti(&format!("join {MOSAIC} -o live.pmtiles --force")).succeeds();
    let live = Tileset::decode(hub.sandbox.read("live.pmtiles")).tiles;
    (0..4).find(|&revision| world(revision).tiles == live).expect("a whole revision")
}

#[test]
fn a_kill_at_any_call_leaves_a_whole_map_and_the_next_run_has_the_history() {
    // A slice, the manifest, two renames, and deleting the old manifest and a spent slice.
    for (passed, github) in (0..6).flat_map(|at| [(at, GitHub::start()), (at, GitHub::private())]) {
        let hub = Hub::on(github);
        for revision in [0, 1] {
            hub.slice(revision, "").succeeds();
        }
        let gate = hold_change(&hub, passed, is_change);
        let mut running = hub.slice(2, "").start();
        running.wait_at(&gate);
        drop(running);
        gate.discard();
        assert_eq!(live_revision(&hub), if passed < 4 { 1 } else { 2 }, "after {passed} calls");

        hub.slice(2, "").succeeds();
        hub.assert_holds_just(&world(2));
        hub.smalti(&format!("rollback {MOSAIC}")).succeeds();
        hub.assert_holds_just(&world(1));
    }
}

#[test]
fn a_killed_first_run_is_finished_and_published_by_the_next() {
    let clean = Hub::on(GitHub::start());
    clean.slice(1, "").succeeds();
    for passed in 0..clean.github.traffic().count(is_change) {
        let hub = Hub::on(GitHub::immutable());
        let gate = hold_change(&hub, passed, is_change);
        let mut running = hub.slice(1, "").start();
        running.wait_at(&gate);
        drop(running);
        gate.discard();
        hub.slice(1, "").succeeds();
        hub.assert_holds_just(&world(1));
        assert_eq!(hub.github.drafts(TAG), [false], "after {passed} calls");
    }
}

#[test]
fn a_run_with_nothing_to_do_still_closes_the_gap_that_a_kill_left() {
    let hub = Hub::on(GitHub::start());
    hub.slice(1, "").succeeds();
    hub.github.rename(TAG, NAME, &format!("{NAME}.smalti-old"));
    assert_eq!(hub.slice(1, "").succeeds().json()["slices_written"], 0);
    hub.assert_holds_just(&world(1));
}

#[test]
fn a_run_that_gives_up_between_the_two_renames_says_where_the_manifest_is() {
    let hub = Hub::on(GitHub::start());
    hub.slice(1, "").succeeds();
    let renames = AtomicUsize::new(0);
    hub.github.traffic().inject(Fault::Status(500), usize::MAX, move |request| {
        is_rename(request) && renames.fetch_add(1, SeqCst) > 0
    });
    hub.slice(2, "--retry-for 1s").fails().reports(&[".smalti-old", "run the command again"]);
    assert_eq!(live_revision(&hub), 1);
}

#[test]
fn ctrl_c_between_the_two_renames_lets_the_second_finish() {
    let hub = Hub::on(GitHub::start());
    hub.slice(1, "").succeeds();
    let gate = hold_change(&hub, 0, is_rename);
    let mut running = hub.slice(2, "").start();
    running.wait_at(&gate);
    running.signal("INT");
    running.wait_for_log("error: ");
    gate.release();
    running.exits_with(1);
    hub.mosaic().assert_holds(&world(2), LEAST);
}

#[test]
fn of_two_runs_that_race_at_either_rename_one_wins() {
    for passed in [0, 1] {
        let hub = Hub::on(GitHub::start());
        hub.slice(1, "").succeeds();
        let gate = hold_change(&hub, passed, is_rename);
        let mut slow = hub.slice(2, "").start();
        slow.wait_at(&gate);
        hub.slice(3, "").succeeds();
        gate.release();
        slow.exits_with(1).reports(&["another build"]);
        hub.assert_holds_just(&world(3));
    }
}
