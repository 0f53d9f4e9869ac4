//! Seeing a job's tasks.

use smalti_tests::block_on;
use smalti_tests::cluster::Puppet;

use super::*;

#[test]
fn each_task_shows_its_worker_its_attempt_its_times_and_its_error() {
    let cluster = small_cluster();
    let (coordinator, gate) = (cluster.coordinator(""), hold_in(&cluster, "building"));
    let id = coordinator.submit(&spec());
    let queued = &tasks_of(&coordinator, &id)[0];
    assert_eq!(
        (&queued["state"], &queued["worker"], &queued["attempt"]),
        (&json!("waiting"), &Value::Null, &json!(0))
    );
    let mut puppet = Puppet::of(&coordinator);
    let task = block_on(puppet.lease()).unwrap();
    block_on(puppet.reject(&task)).unwrap();
    let listing = |options: &str| {
        cluster.client(&coordinator, &format!("job tasks {id} {options}")).succeeds()
    };
    listing("").prints(&["prepare", "failed", "puppet", "the puppet gave up"]);

    coordinator.order("retry", &id).json(200);
    let mut worker = cluster.worker(&coordinator, "--name mosaicist");
    worker.wait_at(&gate);
    wait_for_last_build(&coordinator, &id);
    let running = listing("--state running --json").json()["tasks"].clone();
    assert_eq!((&running[0]["slice"], &running[0]["worker"]), (&json!(1), &json!("mosaicist")));
    assert!(
        running[0]["started_at"].is_string()
            && running[0]["finished_at"].is_null()
            && running[1].is_null()
    );
    gate.release();

    let job = coordinator.wait_until(&id, "succeeded");
    let tasks = tasks_of(&coordinator, &id);
    assert_eq!(job["tasks"]["total"], tasks.len());
    assert_eq!(listing("--json").json()["tasks"], json!(tasks));
    assert_eq!(
        (&tasks[0]["attempt"], &tasks[0]["error"]),
        (&json!(2), &json!("the puppet gave up"))
    );
    assert_says(&tasks.last().unwrap()["worker"], &[&format!("-{}", coordinator.process.id())]);
    for task in &tasks {
        let times = ["created_at", "started_at", "finished_at"]
            .map(|key| task[key].as_str().unwrap().trim_end_matches('Z'));
        assert!(times.is_sorted(), "{task}");
    }

    let path = format!("/v1/jobs/{id}/tasks");
    let token =
        coordinator.get(&format!("{path}?page_size=2")).json(200)["next_page_token"].clone();
    let rest = coordinator.get(&format!("{path}?page_token={}", token.as_str().unwrap())).json(200);
    assert_eq!(rest["tasks"], json!(tasks[2..]));
    coordinator.get(&format!("{path}?state=lost")).refuses(400, "state");
    coordinator.get("/v1/jobs/00000000-0000-0000-0000-000000000000/tasks").refuses(404, "job");
}
