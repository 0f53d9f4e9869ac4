//! A rolling upgrade, with the binary of the first release beside today's. `scripts/test-upgrade` runs these.

use std::path::PathBuf;

use smalti_tests::cluster::{Coordinator, Puppet};
use smalti_tests::{Smalti, block_on, wait_until};

use super::*;
use crate::LEAST;

fn released(command: Smalti) -> Smalti {
    let binary = std::env::var_os("SMALTI_RELEASED_BIN").expect("use scripts/test-upgrade");
    command.with_binary(&PathBuf::from(binary))
}

fn released_coordinator(cluster: &Cluster) -> Coordinator {
    Coordinator::once_listening(released(cluster.coordinator_command("")).start())
}

#[test]
#[ignore = "needs SMALTI_RELEASED_BIN"]
fn old_and_new_processes_finish_a_job_that_began_before_the_migration() {
    let cluster = small_cluster();
    let old = released_coordinator(&cluster);
    let gate = cluster.s3.traffic().hold(|request| request.writes("-part"));
    let mut old_worker =
        released(cluster.client(&old, "worker --name old --concurrency 1")).start();
    let id = old.submit(&spec());
    old_worker.wait_at(&gate);

    let new = cluster.coordinator("");
    let _new_worker = cluster.worker(&new, "--name new --concurrency 1");
    new.wait_for(&id, |job| job["tasks"]["running"] == 2);
    gate.release();

    succeeds_with_the_same_bytes(&cluster, &old, &id);
    let tasks = tasks_of(&new, &id);
    for name in ["old", "new"] {
        assert!(
            tasks.iter().any(|task| task["kind"] == "build" && task["worker"] == name),
            "{tasks:?}"
        );
    }
    assert_eq!(failed_attempts(&new.job(&id)), 0);
}

#[test]
#[ignore = "needs SMALTI_RELEASED_BIN"]
fn the_release_starts_on_the_new_schema_and_runs_jobs_and_schedules_alone() {
    let cluster = small_cluster();
    let new = cluster.coordinator("");
    let id = new.submit(&spec());
    super::monitoring::add_schedule(&new, "map", &spec_for("scheduled"));
    new.kill();

    let old = released_coordinator(&cluster);
    let _worker = released(cluster.client(&old, "worker")).start();

    old.wait_until(&id, "succeeded");
    cluster.s3.mosaic(MANIFEST).assert_holds(&shapes::small_world(), LEAST);
    released(cluster.client(&old, "schedule run map --wait")).succeeds();
    assert!(old.get("/metrics").text.contains("smalti_workers 1"));
    assert_eq!(old.get("/").status, 200);
}

#[test]
#[ignore = "needs SMALTI_RELEASED_BIN"]
fn no_old_process_gets_any_part_of_a_job_with_a_later_option() {
    let cluster = small_cluster();
    let (new, old) = (cluster.coordinator(""), released_coordinator(&cluster));
    let submit = format!(
        "job submit s3://{SOURCE} -o s3://{MANIFEST} --size-limit 64K --timeout 1h --priority 9"
    );
    cluster.client(&old, &submit).fails().reports(&["too old", "timeout"]);
    for action in ["create", "apply"] {
        let line =
            format!("schedule {action} a s3://{SOURCE} -o a.json --cron @yearly --scheme tms");
        cluster.client(&old, &line).fails().reports(&["too old"]);
    }
    let id = cluster.client(&new, &submit).succeeds().text().trim().to_owned();

    // Each of these would take the job first, for its priority.
    let pairs = [
        released(cluster.client(&old, "worker")),
        released(cluster.client(&new, "worker")),
        cluster.client(&old, "worker"),
    ];
    let _workers = pairs.map(Smalti::start);
    wait_until("all three have called", || {
        new.get("/metrics").text.contains("smalti_workers 3")
            || old.get("/metrics").text.contains("smalti_workers 3")
    });
    let plain = |name: &str| spec_with(json!({"output": format!("s3://sources/{name}.json")}));
    old.wait_until(&old.submit(&plain("first")), "succeeded");
    assert_eq!(tasks_of(&new, &id)[0]["attempt"], 0);
    assert_eq!(old.get("/v1/jobs").json(200)["jobs"][1]["id"], id);

    let task = block_on(Puppet::of(&new).lease_knowing(&["timeout"])).unwrap();
    let refusal = block_on(Puppet::of(&old).complete(&task, r#"{"unchanged":{}}"#)).unwrap_err();
    assert_eq!(refusal.code(), tonic::Code::Unavailable);
    block_on(Puppet::of(&old).hand_back(&task)).unwrap();

    // With the new coordinator gone, the old one queues the last step but does not take it.
    let gate = hold_in(&cluster, "publishing");
    let mut worker = cluster.worker(&new, "");
    worker.wait_at(&gate);
    new.kill();
    gate.discard();
    let lose_step = "DELETE FROM tasks WHERE kind = 'publish' AND state = 'running';
        UPDATE jobs SET state = 'building' WHERE state = 'publishing'";
    cluster.database.run(lose_step).unwrap();
    old.wait_until(&id, "publishing");
    old.wait_until(&old.submit(&plain("second")), "succeeded");
    let attempts =
        format!("SELECT attempt::text FROM tasks WHERE job_id = '{id}' AND kind = 'publish'");
    assert_eq!(cluster.database.run(&attempts).unwrap(), ["0"]);

    let _new = cluster.coordinator("");
    succeeds_with_the_same_bytes(&cluster, &old, &id);
}
