//! The Kustomize components.

use super::*;
use crate::cluster::access::make_certificate;

/// Whether a pod has all of `labels`.
fn is_selected(pod: &Value, labels: &Value) -> bool {
    labels
        .as_object()
        .unwrap()
        .iter()
        .all(|(name, value)| pod["metadata"]["labels"][name] == *value)
}

#[test]
fn a_tile_server_that_starts_as_its_component_says_passes_its_probes_and_serves() {
    let (manifests, cluster) = (Manifests::build(), small_cluster());
    cluster.smalti(&format!("slice s3://{SOURCE} -o s3://{MANIFEST}")).succeeds();

    let (_server, api) = manifests.launch("serve").start(&cluster);

    manifests.assert_probes_pass("serve", &api);
    assert_eq!(api.get("/4/9/9").status, 200);
    let host = text(&manifests.object("Ingress", "smalti-serve")["spec"]["rules"][0]["host"]);
    assert!(
        text(&api.get("/tiles.json").json(200)["tiles"][0])
            .starts_with(&format!("https://{host}/"))
    );
    assert_eq!(manifests.container("serve")["image"], manifests.container("worker")["image"]);
}

#[test]
fn with_tls_the_probes_still_pass_and_a_job_runs() {
    let (manifests, cluster) = (Manifests::with_tls(), small_cluster());
    make_certificate(&cluster, "ours");
    let launch =
        manifests.launch("coordinator").with("SMALTI_DATABASE_URL", cluster.database.url());
    let (mut coordinator, api) = launch
        .with("SMALTI_TLS_CERT", "ours.pem")
        .with("SMALTI_TLS_KEY", "ours.key")
        .start(&cluster);
    let launch = manifests.launch("worker");
    assert!(
        launch.variables["SMALTI_COORDINATOR"].starts_with("https://")
            && api.url.starts_with("https://")
    );
    let _worker = launch
        .with("SMALTI_COORDINATOR", &api.url)
        .with("SMALTI_TLS_CA", "ours.pem")
        .start(&cluster);

    let probes = probes_of(&mut coordinator);
    manifests.assert_probes_pass("coordinator", &probes);
    assert_eq!(probes.with_token("token").get("/v1/jobs").status, 404);
    let line = format!("job submit s3://{SOURCE} -o s3://{MANIFEST} --wait --tls-ca ours.pem");
    cluster.client(&api, &line).env("SMALTI_TOKEN", "token").succeeds().prints(&["published"]);
}

#[test]
fn each_monitor_and_each_ingress_leads_to_a_port_that_is_there() {
    let manifests = Manifests::build();
    let roles = ["coordinator", "worker", "serve"];
    let port_of = |role: &str, name: &Value| {
        items(&manifests.container(role)["ports"]).find(|port| port["name"] == *name).unwrap()
    };
    for role in roles {
        let monitor = &manifests.object("PodMonitor", &format!("smalti-{role}"))["spec"];
        let selected =
            roles.map(|it| is_selected(manifests.pod(it), &monitor["selector"]["matchLabels"]));
        assert_eq!(selected, roles.map(|it| it == role));
        let port = &port_of(role, &monitor["podMetricsEndpoints"][0]["port"])["containerPort"];
        assert_eq!(
            manifests.pod(role)["metadata"]["annotations"]["prometheus.io/port"],
            port.to_string()
        );
    }
    for (ingress, role) in
        [("smalti", roles[0]), ("smalti-grpc", roles[0]), ("smalti-serve", roles[2])]
    {
        let paths = &manifests.object("Ingress", ingress)["spec"]["rules"][0]["http"]["paths"];
        for backend in paths.as_array().unwrap().iter().map(|path| &path["backend"]["service"]) {
            let service = &manifests.object("Service", &text(&backend["name"]))["spec"];
            assert!(is_selected(manifests.pod(role), &service["selector"]));
            let port =
                items(&service["ports"]).find(|port| port["name"] == backend["port"]["name"]);
            let port = port_of(role, &port.unwrap()["targetPort"]);
            assert_eq!(port["containerPort"], manifests.launch(role).port("--listen"));
        }
    }
}

#[test]
fn the_operators_rules_are_the_alerts() {
    let rules = document("deploy/kubernetes/components/monitoring/rules.yaml");
    assert_eq!(rules["spec"], document("deploy/monitoring/alerts.yaml"), "copy the alerts over");
}
