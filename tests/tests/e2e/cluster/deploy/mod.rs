//! The files in `deploy/`: that they are valid, and that the binary runs as they start it.

mod components;
mod image;
mod manifests;

use smalti_tests::observe::Collector;
use smalti_tests::{Sandbox, tools};

use self::manifests::{Launch, Manifests, items, kustomize, probes_of, text, variables_of};
use super::*;

/// A YAML or JSON file of the repository.
pub(super) fn document(file: &str) -> Value {
    let text = std::fs::read_to_string(tools::repository().join(file)).unwrap();
    let mut yaml: serde_norway::Value = serde_norway::from_str(&text).unwrap();
    yaml.apply_merge().unwrap();
    serde_json::to_value(yaml).unwrap()
}

#[test]
fn every_kustomization_builds_and_fits_the_schemas_of_kubernetes() {
    let sandbox = Sandbox::empty();
    for overlay in ["base", "keda", "example"] {
        sandbox.write("built.yaml", kustomize(overlay));
        tools::run(&format!(
            "kubernetes-validate --strict {}",
            sandbox.path("built.yaml").display()
        ))
        .prints(&["passed", "deployment/smalti-worker"]);
    }
}

#[test]
fn the_dockerfile_passes_hadolint() {
    assert_eq!(tools::run("hadolint deploy/Dockerfile").text(), "");
}

#[test]
fn processes_that_start_as_the_manifests_say_pass_their_probes_and_run_a_job() {
    let (manifests, cluster) = (Manifests::build(), small_cluster());
    let launch =
        manifests.launch("coordinator").with("SMALTI_DATABASE_URL", cluster.database.url());
    let (mut coordinator, api) = launch.start(&cluster);
    let (worker, probes) =
        manifests.launch("worker").with("SMALTI_COORDINATOR", &api.url).start(&cluster);

    manifests.assert_probes_pass("coordinator", &probes_of(&mut coordinator));
    manifests.assert_probes_pass("worker", &probes);
    api.offer(&spec()).refuses(401, "token");
    let client = api.with_token("token");
    succeeds_with_the_same_bytes(&cluster, &client, &client.submit(&spec()));
    let log = worker.terminate().stderr;
    assert!(log.contains(r#""name":"metadata.name""#), "not JSON, or not the pod's name: {log}");
}

#[test]
fn the_workers_flags_agree_with_the_objects_around_them() {
    let manifests = Manifests::build();
    let (worker, container) = (manifests.launch("worker"), manifests.container("worker"));
    let number = |text: &str, unit| text.strip_suffix(unit).unwrap().parse::<u64>().unwrap();

    let limit = number(&text(&container["resources"]["limits"]["memory"]), "Gi") * 1024;
    assert!(limit >= number(worker.flag("--memory"), "M") + 400);
    let grace = manifests.pod("worker")["spec"]["terminationGracePeriodSeconds"].as_u64().unwrap();
    assert!(grace >= number(worker.flag("--drain"), "s") + 15);
    assert_eq!(container["volumeMounts"][0]["mountPath"], worker.flag("--scratch"));
    let trigger = &manifests.object("ScaledObject", "smalti-worker")["spec"]["triggers"][0];
    assert_eq!(trigger["metadata"]["threshold"], worker.flag("--concurrency"));
    assert_eq!(trigger["metricType"], "AverageValue");
    let port = &manifests.object("Service", "smalti-coordinator")["spec"]["ports"][0]["port"];
    assert_eq!(worker.variables["SMALTI_COORDINATOR"], format!("http://smalti-coordinator:{port}"));
}

#[test]
fn processes_that_start_as_the_compose_file_says_run_a_job_and_trace_it() {
    let (cluster, collector) = (small_cluster(), Collector::start("http/protobuf"));
    let compose = document("deploy/compose/compose.yaml");
    let launch = |role: &str| {
        let service = &compose["services"][role];
        let arguments = items(&service["command"]).map(text).collect();
        Launch { arguments, variables: variables_of(&service["environment"]).collect() }
            .with("OTEL_EXPORTER_OTLP_ENDPOINT", &collector.endpoint)
    };
    let coordinator = launch("coordinator")
        .with("SMALTI_DATABASE_URL", cluster.database.url())
        .with("SMALTI_ALLOW", "s3://sources,s3://mosaics");
    let (_coordinator, api) = coordinator.start(&cluster);
    let (worker, _) = launch("worker").with("SMALTI_COORDINATOR", &api.url).start(&cluster);

    let client = api.with_token(&coordinator.variables["SMALTI_TOKEN"]);
    succeeds_with_the_same_bytes(&cluster, &client, &client.submit(&spec()));

    worker.terminate();
    assert!(collector.spans().iter().any(|span| span.name == "upload"));
    tools::run("promtool check config deploy/compose/prometheus.yaml").prints(&["1 rule files"]);
}
