//! The files in `deploy/`: that they are valid, and that the binary runs as they start it.

use std::collections::BTreeMap;

use serde::Deserialize;
use smalti_tests::observe::Collector;
use smalti_tests::{Running, Sandbox, tools};

use super::*;

/// A YAML or JSON file of the repository.
pub(super) fn document(file: &str) -> Value {
    let text = std::fs::read_to_string(tools::repository().join(file)).unwrap();
    let mut yaml: serde_norway::Value = serde_norway::from_str(&text).unwrap();
    yaml.apply_merge().unwrap();
    serde_json::to_value(yaml).unwrap()
}

fn kustomize(name: &str) -> String {
    tools::run(&format!("kubectl kustomize deploy/kubernetes/{name}")).text()
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("{value} is not a string")).into()
}

/// The objects of the KEDA overlay, which include the base's.
struct Manifests(Vec<Value>);

impl Manifests {
    fn build() -> Self {
        let yaml = kustomize("keda");
        let documents = serde_norway::Deserializer::from_str(&yaml);
        Self(documents.map(|document| Value::deserialize(document).unwrap()).collect())
    }

    fn object(&self, kind: &str, name: &str) -> &Value {
        let found = self.0.iter().find(|it| it["kind"] == kind && it["metadata"]["name"] == name);
        found.unwrap_or_else(|| panic!("no {kind} is named {name}"))
    }

    fn pod(&self, role: &str) -> &Value {
        &self.object("Deployment", &format!("smalti-{role}"))["spec"]["template"]
    }

    fn container(&self, role: &str) -> &Value {
        &self.pod(role)["spec"]["containers"][0]
    }

    /// What the kubelet would start, if each key of a Secret held its own name.
    fn launch(&self, role: &str) -> Launch {
        let container = self.container(role);
        let maps =
            items(&container["envFrom"]).filter_map(|from| from["configMapRef"]["name"].as_str());
        let shared = maps.flat_map(|name| variables_of(&self.object("ConfigMap", name)["data"]));
        let own = items(&container["env"]).map(|variable| {
            let places = ["/value", "/valueFrom/secretKeyRef/key", "/valueFrom/fieldRef/fieldPath"];
            (
                text(&variable["name"]),
                text(places.iter().find_map(|at| variable.pointer(at)).unwrap()),
            )
        });
        Launch {
            arguments: items(&container["args"]).map(text).collect(),
            variables: shared.chain(own).collect(),
        }
    }

    /// Asks a process what the kubelet and Prometheus would.
    fn assert_probes_pass(&self, role: &str, process: &Api) {
        let (container, annotations) =
            (self.container(role), &self.pod(role)["metadata"]["annotations"]);
        let (port, listen) = (&container["ports"][0], self.launch(role).port());
        assert_eq!(port["containerPort"], listen);
        assert_eq!(annotations["prometheus.io/port"], listen.to_string());
        assert!(
            process
                .get(&text(&annotations["prometheus.io/path"]))
                .text
                .contains("smalti_read_bytes")
        );

        let probes = ["livenessProbe", "readinessProbe"].map(|probe| &container[probe]);
        for probe in probes.into_iter().chain(container.get("startupProbe")) {
            assert_eq!(probe["httpGet"]["port"], port["name"]);
            assert_eq!(process.get(&text(&probe["httpGet"]["path"])).status, 200, "{probe}");
        }
    }
}

fn variables_of(map: &Value) -> impl Iterator<Item = (String, String)> {
    map.as_object().unwrap().iter().map(|(name, value)| (name.clone(), text(value)))
}

/// How a container is started.
struct Launch {
    arguments: Vec<String>,
    variables: BTreeMap<String, String>,
}

impl Launch {
    fn flag(&self, name: &str) -> &str {
        let mut words = self.arguments.iter().flat_map(|argument| argument.split('='));
        words
            .by_ref()
            .find(|word| *word == name)
            .and(words.next())
            .unwrap_or_else(|| panic!("no {name}"))
    }

    fn port(&self) -> u16 {
        self.flag("--listen").strip_prefix("0.0.0.0:").unwrap().parse().unwrap()
    }

    /// Gives another value to a variable that the deployment must set.
    fn with(mut self, name: &str, value: &str) -> Self {
        *self.variables.get_mut(name).unwrap_or_else(|| panic!("{name} is not set")) = value.into();
        self
    }

    /// Starts it on a free port of loopback, with the cluster's store and its sandbox as scratch space.
    fn start(&self, cluster: &Cluster) -> (Running, Api) {
        let Cluster { sandbox, s3, .. } = cluster;
        let mut line = self.arguments.join(" ").replace(self.flag("--listen"), "127.0.0.1:0");
        if line.contains("--scratch") {
            let (head, tail) = line.rsplit_once(self.flag("--scratch")).unwrap();
            line = format!("{head}{}{tail}", sandbox.path("").display());
        }
        let variables = self.variables.iter();
        let command = variables
            .fold(sandbox.smalti(&line), |command, (name, value)| command.env(name, value));
        let mut process = command.using(s3).start();
        let api = Api::once_listening(&mut process);
        (process, api)
    }
}

#[test]
fn every_kustomization_builds_and_fits_the_schemas_of_kubernetes() {
    let sandbox = Sandbox::empty();
    for folder in std::fs::read_dir(tools::repository().join("deploy/kubernetes")).unwrap() {
        sandbox.write("built.yaml", kustomize(folder.unwrap().file_name().to_str().unwrap()));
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
    let (_coordinator, api) = launch.start(&cluster);
    let (worker, probes) =
        manifests.launch("worker").with("SMALTI_COORDINATOR", &api.url).start(&cluster);

    manifests.assert_probes_pass("coordinator", &api);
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
