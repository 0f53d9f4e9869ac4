//! A job goes only to processes that know all its options. `upgrade.rs` checks that on a real release.

use smalti_proto::LATER_OPTIONS;
use smalti_tests::block_on;
use smalti_tests::cluster::Puppet;
use smalti_tests::release::Release;

use super::*;

fn with_options(name: &str, options: &Value) -> Value {
    let mut spec = spec_with(options.clone());
    (spec["output"], spec["priority"]) = (spec_for(name)["output"].clone(), json!(1));
    spec
}

#[test]
fn a_worker_gets_only_the_jobs_whose_options_it_knows() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let both =
        coordinator.submit(&with_options("both", &json!({"scheme": "tms", "timeout": "1h"})));
    let one = coordinator.submit(&with_options("one", &json!({"scheme": "tms"})));
    let plain = coordinator.submit(&spec_with(json!({"merge_layers": false, "layers": []})));
    // What a coordinator of the first release leases by.
    let visible =
        cluster.database.run("SELECT job_id::text FROM tasks WHERE for_workers IN (true, false)");
    assert_eq!(visible.unwrap(), std::slice::from_ref(&plain));

    let mut puppet = Puppet::of(&coordinator);
    for (known, job) in [(&[][..], plain), (&["scheme", "sparkle"], one), (LATER_OPTIONS, both)] {
        assert_eq!(block_on(puppet.lease_knowing(known)).unwrap().job_id, job);
    }
}

#[test]
fn a_job_of_a_future_release_can_be_read_but_is_not_leased() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let plain = coordinator.submit(&spec());
    let insert = r#"INSERT INTO jobs (spec, priority) SELECT spec || '{"sparkle": true}', 1 FROM jobs RETURNING id::text"#;
    let future = cluster.database.run(insert).unwrap().remove(0);
    let task = format!(
        "INSERT INTO tasks (job_id, kind, work) VALUES ('{future}', 'prepare', '\"prepare\"')"
    );
    cluster.database.run(&task).unwrap();

    let leased = block_on(Puppet::of(&coordinator).lease_knowing(&["sparkle"])).unwrap();

    assert_eq!(leased.job_id, plain);
    assert_eq!(coordinator.get("/v1/jobs").json(200)["jobs"][0]["id"], future);
}

#[test]
fn a_job_that_sets_no_later_option_is_stored_with_the_keys_of_the_first_release() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    cluster
        .client(&coordinator, &format!("job submit s3://{SOURCE} -o s3://{MANIFEST}"))
        .succeeds();
    let first = Release::all().into_iter().find(|release| release.version == "0.1.0").unwrap();
    let jobs: Value = serde_json::from_str(&first.text("cluster/jobs.json")).unwrap();

    let mut stored = cluster.database.run("SELECT jsonb_object_keys(spec) FROM jobs").unwrap();

    let mut released: Vec<_> = jobs[0]["spec"].as_object().unwrap().keys().cloned().collect();
    stored.sort();
    released.sort();
    assert_eq!(stored, released);
}
