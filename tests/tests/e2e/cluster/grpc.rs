//! The gRPC front, as Python's own tools and clients see it.

use std::path::Path;
use std::process::Command;

use smalti_tests::Running;
use smalti_tests::cluster::Coordinator;

use super::*;

/// Runs the Python of `scripts/test` at the repository's root, with the sandbox on its path.
fn python(cluster: &Cluster, token: &str, arguments: &[&str]) -> Running {
    let python = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("venv/bin/python");
    assert!(python.exists(), "{} is missing: use scripts/test", python.display());
    let mut command = Command::new(python);
    command.args(arguments).current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/..")).env_clear();
    command.env("PYTHONPATH", cluster.sandbox.path("")).env("SMALTI_TOKEN", token);
    Running::spawn(command, arguments.join(" "))
}

fn guarded_coordinator(cluster: &Cluster) -> (Coordinator, String) {
    let command = cluster.coordinator_command("").env("SMALTI_TOKEN", "client");
    let coordinator = Coordinator::once_listening(command.start());
    let address = coordinator.url.replace("http://", "");
    (coordinator, address)
}

#[test]
fn a_client_generated_in_python_submits_and_watches_a_job() {
    let cluster = small_cluster();
    let [messages, stubs] = ["python", "grpc_python"]
        .map(|kind| format!("--{kind}_out={}", cluster.sandbox.path("").display()));
    let protoc = ["-m", "grpc_tools.protoc", "-Iproto", &messages, &stubs, "smalti/v1/jobs.proto"];
    python(&cluster, "", &protoc).exits_with(0);
    let (coordinator, address) = guarded_coordinator(&cluster);
    let [source, output] = [SOURCE, MANIFEST].map(|object| format!("s3://{object}"));
    let client = ["tests/python/submit_and_watch.py", &address, &source, &output, "64K"];

    python(&cluster, "wrong", &client).exits_with(1).prints(&["UNAUTHENTICATED"]);

    let mut watching = python(&cluster, "client", &client);
    watching.wait_for_line(&["JOB_STATE_QUEUED"]);
    let gate = hold_in(&cluster, "building");
    let _worker = cluster.worker(&coordinator, "");
    watching.wait_for_line(&["JOB_STATE_BUILDING"]);
    gate.release();
    watching.exits_with(0).prints(&["JOB_STATE_SUCCEEDED"]).prints(&["341 tiles"]);
    assert_same_as_slice(&cluster, "--size-limit 64K");
}

#[test]
fn standard_health_and_reflection_need_no_token() {
    let cluster = small_cluster();
    let (_coordinator, address) = guarded_coordinator(&cluster);

    python(&cluster, "", &["tests/python/probe.py", &address])
        .exits_with(0)
        .prints(&["smalti.v1.JobService is SERVING"])
        .prints(&["smalti.v1.WorkerService is SERVING"]);
}
