//! What Kubernetes would make of the manifests.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Value, json};
use smalti_tests::cluster::{Api, Cluster};
use smalti_tests::{Running, Sandbox, tools};

pub(super) fn kustomize(name: &str) -> String {
    tools::run(&format!("kustomize build deploy/kubernetes/{name}")).text()
}

pub(super) fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

pub(super) fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("{value} is not a string")).into()
}

/// The objects of an overlay.
pub(super) struct Manifests(pub(super) Vec<Value>);

impl Manifests {
    /// The example, which includes the base, KEDA's overlay and all components but one.
    pub(super) fn build() -> Self {
        Self::parse(&kustomize("example"))
    }

    pub(super) fn with_tls() -> Self {
        let sandbox = Sandbox::empty();
        std::os::unix::fs::symlink(
            tools::repository().join("deploy/kubernetes"),
            sandbox.path("smalti"),
        )
        .unwrap();
        let overlay =
            json!({"resources": ["smalti/base"], "components": ["smalti/components/tls"]});
        sandbox.write("kustomization.yaml", overlay.to_string());
        Self::parse(&tools::run(&format!("kustomize build {}", sandbox.path("").display())).text())
    }

    fn parse(yaml: &str) -> Self {
        let documents = serde_norway::Deserializer::from_str(yaml);
        Self(documents.map(|document| Value::deserialize(document).unwrap()).collect())
    }

    pub(super) fn object(&self, kind: &str, name: &str) -> &Value {
        let found = self.0.iter().find(|it| it["kind"] == kind && it["metadata"]["name"] == name);
        found.unwrap_or_else(|| panic!("no {kind} is named {name}"))
    }

    pub(super) fn pod(&self, role: &str) -> &Value {
        &self.object("Deployment", &format!("smalti-{role}"))["spec"]["template"]
    }

    pub(super) fn container(&self, role: &str) -> &Value {
        &self.pod(role)["spec"]["containers"][0]
    }

    /// What the kubelet would start, if each key of a Secret held its own name.
    pub(super) fn launch(&self, role: &str) -> Launch {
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
        let variables: BTreeMap<_, _> = shared.chain(own).collect();
        let expand = |word: String| match word.strip_prefix("$(") {
            Some(name) => variables[name.trim_end_matches(')')].clone(),
            None => word,
        };
        Launch { arguments: items(&container["args"]).map(text).map(expand).collect(), variables }
    }

    /// Asks a process what the kubelet and Prometheus would, at the address for probes.
    pub(super) fn assert_probes_pass(&self, role: &str, process: &Api) {
        let (container, annotations) =
            (self.container(role), &self.pod(role)["metadata"]["annotations"]);
        let flag = if role == "coordinator" { "--listen-probes" } else { "--listen" };
        let listen = self.launch(role).port(flag);
        let port = items(&container["ports"]).find(|port| port["containerPort"] == listen).unwrap();
        assert_eq!(annotations["prometheus.io/port"], listen.to_string());
        let metrics = process.get(&text(&annotations["prometheus.io/path"])).text;
        assert!(metrics.contains("smalti_read_bytes"));

        let probes = ["livenessProbe", "readinessProbe"].map(|probe| &container[probe]);
        for probe in probes.into_iter().chain(container.get("startupProbe")) {
            assert_eq!(probe["httpGet"]["port"], port["name"]);
            assert_eq!(process.get(&text(&probe["httpGet"]["path"])).status, 200, "{probe}");
        }
    }
}

/// Where a coordinator has logged that it answers probes.
pub(super) fn probes_of(coordinator: &mut Running) -> Api {
    Api::at(coordinator.wait_for_log("answering probes on ").split('"').next().unwrap())
}

pub(super) fn variables_of(map: &Value) -> impl Iterator<Item = (String, String)> {
    map.as_object().unwrap().iter().map(|(name, value)| (name.clone(), text(value)))
}

/// How a container is started.
pub(super) struct Launch {
    pub(super) arguments: Vec<String>,
    pub(super) variables: BTreeMap<String, String>,
}

impl Launch {
    pub(super) fn flag(&self, name: &str) -> &str {
        let mut words = self.arguments.iter().flat_map(|argument| argument.split('='));
        words
            .by_ref()
            .find(|word| *word == name)
            .and(words.next())
            .unwrap_or_else(|| panic!("no {name}"))
    }

    pub(super) fn port(&self, flag: &str) -> u16 {
        self.flag(flag).strip_prefix("0.0.0.0:").unwrap().parse().unwrap()
    }

    /// Gives another value to a variable that the deployment must set.
    pub(super) fn with(mut self, name: &str, value: &str) -> Self {
        *self.variables.get_mut(name).unwrap_or_else(|| panic!("{name} is not set")) = value.into();
        self
    }

    /// Its arguments, with a free port of loopback for each address.
    pub(super) fn on_loopback(&self) -> Vec<String> {
        let local = |word: &String| {
            word.split_once("0.0.0.0:")
                .map_or(word.clone(), |(flag, _)| format!("{flag}127.0.0.1:0"))
        };
        self.arguments.iter().map(local).collect()
    }

    /// Starts it on a free port of loopback, with the cluster's store and its sandbox as scratch space.
    pub(super) fn start(&self, cluster: &Cluster) -> (Running, Api) {
        let Cluster { sandbox, s3, .. } = cluster;
        let mut line = self.on_loopback().join(" ");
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
