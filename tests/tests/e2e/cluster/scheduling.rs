//! Who gets which task, and whose report counts.

use serde_json::json;
use smalti_tests::cluster::Puppet;
use smalti_tests::{block_on, shapes};
use tonic::Code;

use super::*;

#[test]
fn jobs_are_served_by_priority_and_then_in_order_of_submission() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let [low, first, second, high] = [-1, 0, 0, 5].map(|priority| {
        coordinator.submit(&spec_with(json!({"priority": priority, "dry_run": true})))
    });

    let mut puppet = Puppet::of(&coordinator);
    let served = [(); 4].map(|()| block_on(puppet.lease()).unwrap().job_id);

    assert_eq!(served, [high, first, second, low]);
}

#[test]
fn a_small_job_overtakes_a_large_one_that_has_the_only_worker() {
    let cluster = cluster_with(&shapes::dense_city());
    cluster.s3.put("sources/town.pmtiles", shapes::small_world().encode());
    let (coordinator, gate) = (cluster.coordinator(""), hold_in(&cluster, "building"));
    let mut worker = cluster.worker(&coordinator, "--concurrency 1");
    let large = coordinator.submit(&spec());
    worker.wait_at(&gate);
    let mut small = spec_for("town");
    small["sources"] = json!(["s3://sources/town.pmtiles"]);
    let small = coordinator.submit(&small);

    // The large job goes on while a coordinator plans the small one, so its slices must take time.
    let slow = smalti_tests::server::Fault::Latency(std::time::Duration::from_secs(1));
    cluster.s3.traffic().inject(slow, usize::MAX, |request| request.writes("mosaics/map-part"));
    gate.release();

    coordinator.wait_until(&small, "succeeded");
    assert_ne!(coordinator.job(&large)["tasks"]["waiting"], 0);
}

#[test]
fn a_report_from_an_earlier_attempt_changes_nothing() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let (mut puppet, id) = (Puppet::of(&coordinator), coordinator.submit(&spec()));
    let earlier = block_on(puppet.lease()).unwrap();
    // As a build, the task takes an outcome that a test can spell.
    cluster.database.run("UPDATE tasks SET kind = 'build'").unwrap();
    block_on(puppet.hand_back(&earlier)).unwrap();
    let current = block_on(puppet.lease()).unwrap();
    let before = coordinator.job(&id);

    for report in [
        block_on(puppet.renew(&earlier)),
        block_on(puppet.complete(&earlier, Puppet::EMPTY_BUILD)),
        block_on(puppet.reject(&earlier)),
        block_on(puppet.hand_back(&earlier)),
    ] {
        assert_eq!(report.unwrap_err().code(), Code::Aborted);
    }

    assert_eq!(coordinator.job(&id), before);
    block_on(puppet.renew(&current)).unwrap();
    block_on(puppet.complete(&current, Puppet::EMPTY_BUILD)).unwrap();
}
