//! `failed` means that nothing was published, whatever goes wrong around the manifest's swap.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use smalti_tests::server::Fault;

use super::*;
use crate::{LEAST, assert_unpublished};

#[test]
fn a_document_that_cannot_be_written_is_a_warning_even_when_nothing_has_changed() {
    let cluster = small_cluster();
    cluster
        .s3
        .traffic()
        .inject(Fault::Status(403), usize::MAX, |request| request.writes("tilejson"));
    let coordinator = cluster.coordinator("");
    let _worker = cluster.worker(&coordinator, "");

    for is_unchanged in [false, true] {
        let id = coordinator.submit(&spec_with(json!({"emit": ["tilejson"]})));
        let job = coordinator.wait_until(&id, "succeeded");

        assert_eq!(job["tasks"]["total"] == 1, is_unchanged);
        assert_says(&job["warnings"][0], &["was published", "map.tilejson.json"]);
        cluster.s3.mosaic(MANIFEST).assert_holds(&shapes::small_world(), LEAST);
    }
}

#[test]
fn a_coordinator_that_dies_after_the_swap_on_the_last_attempt_does_not_fail_the_job() {
    let cluster = small_cluster();
    let was_swapped = AtomicBool::new(false);
    let after_swap = cluster
        .s3
        .traffic()
        .hold(move |request| was_swapped.fetch_or(request.writes(MANIFEST), SeqCst));
    let first = cluster.coordinator("--max-attempts 1");
    let (mut worker, id) = (cluster.worker(&first, ""), first.submit(&spec()));
    worker.wait_at(&after_swap);
    first.kill();
    after_swap.discard();
    cluster
        .database
        .run("UPDATE tasks SET lease_expires_at = now() WHERE state = 'running'")
        .unwrap();

    let second = cluster.coordinator("--max-attempts 1 --lease 1s");

    let job = succeeds_with_the_same_bytes(&cluster, &second, &id);
    assert_says(&job["task_errors"][0], &["lease expired", "coordinator"]);
}

#[test]
fn a_job_whose_swap_is_in_doubt_stays_publishing_until_storage_tells() {
    let cluster = small_cluster();
    let is_refusing = Arc::new(AtomicBool::new(false));
    let (starts, lasts) = (is_refusing.clone(), is_refusing.clone());
    cluster.s3.traffic().inject(Fault::DropResponse, 1, move |request| {
        request.writes(MANIFEST) && !starts.swap(true, SeqCst)
    });
    cluster.s3.traffic().inject(Fault::Status(403), usize::MAX, move |_| lasts.load(SeqCst));
    let coordinator = cluster.coordinator("--max-attempts 1");
    let (_worker, id) = (cluster.worker(&coordinator, ""), coordinator.submit(&spec()));

    let job = coordinator.wait_for(&id, |job| failed_attempts(job) >= 2);
    assert_eq!(job["state"], "publishing");
    cluster.s3.mosaic(MANIFEST).assert_holds(&shapes::small_world(), LEAST);

    is_refusing.store(false, SeqCst);
    succeeds_with_the_same_bytes(&cluster, &coordinator, &id);
}

#[test]
fn a_swap_that_is_seen_to_have_failed_fails_the_job() {
    let cluster = small_cluster();
    cluster.s3.traffic().inject(Fault::Status(403), usize::MAX, |request| request.writes(MANIFEST));
    let coordinator = cluster.coordinator("");
    let (_worker, id) = (cluster.worker(&coordinator, ""), coordinator.submit(&spec()));

    let job = coordinator.wait_until(&id, "failed");

    assert_says(
        &job["error"],
        &["coordinator", &format!("-{}: ", coordinator.process.id()), MANIFEST],
    );
    assert_unpublished(&cluster.s3.list("mosaics"));
}
