//! Tokens, TLS and secrets.

use std::process::Command;

use serde_json::json;
use smalti_tests::Running;
use smalti_tests::cluster::Coordinator;
use smalti_tests::server::{Fault, S3};

use super::*;

const CLIENT_TOKEN: &str = "hush-client";
const WORKER_TOKEN: &str = "hush-worker";

fn guarded_coordinator(cluster: &Cluster, options: &str) -> Coordinator {
    let command = cluster.coordinator_command(options).env("SMALTI_TOKEN", CLIENT_TOKEN);
    Coordinator::once_listening(command.env("SMALTI_WORKER_TOKEN", WORKER_TOKEN).start())
}

#[test]
fn each_token_opens_only_its_own_service() {
    let cluster = small_cluster();
    let coordinator = guarded_coordinator(&cluster, "");
    let id = coordinator.with_token(CLIENT_TOKEN).submit(&spec());

    let refusal = coordinator.offer(&spec());
    refusal.refuses(401, "token");
    assert_eq!(refusal.headers["www-authenticate"], "Bearer");
    for route in ["", "/watch", "/slices"] {
        coordinator.get(&format!("/v1/jobs/{id}{route}")).refuses(401, "token");
    }
    for token in [WORKER_TOKEN, "hush-clien", "hush-client2", ""] {
        coordinator.with_token(token).order("cancel", &id).refuses(401, "token");
        cluster
            .client(&coordinator, "job list")
            .env("SMALTI_TOKEN", token)
            .fails()
            .reports(&["token"]);
    }
    for token in [CLIENT_TOKEN, ""] {
        let worker = cluster.client(&coordinator, "worker").env("SMALTI_WORKER_TOKEN", token);
        worker.fails().reports(&["token"]);
    }

    for path in ["/healthz", "/readyz", "/metrics", "/openapi.json"] {
        assert_eq!(coordinator.get(path).status, 200, "{path}");
    }
    assert_eq!(coordinator.with_token(CLIENT_TOKEN).job(&id)["state"], "queued");
}

#[test]
fn without_both_tokens_a_coordinator_listens_only_on_loopback() {
    let sandbox = smalti_tests::Sandbox::empty();
    // With no database to open, it would not stay up even if it did not refuse.
    let command = || sandbox.smalti("coordinator --listen 0.0.0.0:0 --database-url none --allow .");
    for command in
        [command(), command().env("SMALTI_TOKEN", "a"), command().env("SMALTI_WORKER_TOKEN", "b")]
    {
        command.is_wrong_usage().reports(&["loopback", "SMALTI_TOKEN", "SMALTI_WORKER_TOKEN"]);
    }
}

#[test]
fn without_tokens_a_request_addressed_to_another_name_is_refused() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let list = |host| coordinator.send("GET", "/v1/jobs", &[("host", host)], "");

    list("rebound.invalid").refuses(403, "localhost");
    assert_eq!(list("localhost:7070").status, 200);
}

#[test]
fn over_tls_a_job_runs_for_those_who_trust_the_certificate() {
    let cluster = small_cluster();
    for name in ["ours", "other"] {
        make_certificate(&cluster, name);
    }
    let coordinator = cluster.coordinator("--tls-cert ours.pem --tls-key ours.key");
    let _worker = cluster.worker(&coordinator, "--tls-ca ours.pem");

    let line = format!("job submit s3://{SOURCE} -o s3://{MANIFEST} --wait --tls-ca ours.pem");
    cluster.client(&coordinator, &line).succeeds().prints(&["published"]);

    cluster.client(&coordinator, "job list --tls-ca other.pem").fails().reports(&["certificate"]);
    let in_the_clear =
        format!("job list --coordinator {}", coordinator.url.replace("https", "http"));
    cluster.smalti(&in_the_clear).fails().reports(&["cannot reach"]);
    let mismatched = cluster.coordinator_command("--tls-cert ours.pem --tls-key other.key");
    mismatched.fails().reports(&["TLS", "ours.pem"]);
}

#[test]
fn a_renewed_certificate_is_served_without_a_restart_and_half_a_renewal_breaks_nothing() {
    let cluster = small_cluster();
    let install = |name: &str, ending: &str| {
        cluster
            .sandbox
            .write(&format!("live.{ending}"), cluster.sandbox.read(&format!("{name}.{ending}")))
    };
    for name in ["old", "new"] {
        make_certificate(&cluster, name);
    }
    install("old", "pem");
    install("old", "key");
    let mut coordinator = cluster.coordinator("--tls-cert live.pem --tls-key live.key");
    let list = |name: &str| cluster.client(&coordinator, &format!("job list --tls-ca {name}.pem"));

    install("new", "pem");
    list("old").succeeds();
    install("new", "key");
    list("new").succeeds();
    list("old").fails().reports(&["certificate"]);
    std::fs::remove_file(cluster.sandbox.path("live.key")).unwrap();
    list("new").succeeds();

    coordinator.process.wait_for_log("keeping the earlier certificate");
}

#[test]
fn no_secret_reaches_a_log_an_answer_or_the_database() {
    let cluster = small_cluster();
    let coordinator = guarded_coordinator(&cluster, "--log debug");
    let api = coordinator.with_token(CLIENT_TOKEN);
    let worker =
        cluster.client(&api, "worker --log debug").env("SMALTI_WORKER_TOKEN", WORKER_TOKEN).start();

    let signed = format!("{}/{SOURCE}?signature=hush", cluster.s3.endpoint());
    let with_password = format!("{}/{SOURCE}", cluster.s3.endpoint().replace("//", "//me:hush@"));
    for sources in [json!([signed]), json!([with_password]), json!(signed)] {
        let refusal = api.offer(&spec_with(json!({"sources": sources})));
        refusal.refuses(400, "sources");
        assert!(!refusal.text.contains("hush"), "{refusal:?}");
    }
    cluster.s3.traffic().inject(Fault::Status(403), 1, writes_second_slice);
    api.wait_until(&api.submit(&spec()), "failed");
    api.wait_until(&api.submit(&spec()), "succeeded");

    let rows = "SELECT jobs::text FROM jobs UNION ALL SELECT tasks::text || encode(coalesce(outcome, ''), 'escape') FROM tasks";
    let stored = cluster.database.run(rows).unwrap().concat();
    let logs = [worker.terminate(), coordinator.process.terminate()];
    assert!(stored.contains("403") && logs.iter().all(|log| log.stderr.contains("403")));
    for secret in ["hush", S3::SECRET_KEY, S3::ACCESS_KEY] {
        assert!(!stored.contains(secret), "{stored}");
        for log in &logs {
            log.hides(secret);
        }
    }
}

/// Writes `NAME.pem`, which is self-signed for 127.0.0.1, and `NAME.key`.
pub(super) fn make_certificate(cluster: &Cluster, name: &str) {
    let config = "[req]\nprompt = no\ndistinguished_name = name\nx509_extensions = extensions\n\
                  [name]\nCN = smalti\n[extensions]\nsubjectAltName = IP:127.0.0.1\n";
    cluster.sandbox.write("openssl.cnf", config);
    let line = format!(
        "req -x509 -config openssl.cnf -newkey rsa:2048 -nodes -out {name}.pem -keyout {name}.key"
    );
    let mut openssl = Command::new("openssl");
    openssl.args(line.split(' ')).current_dir(cluster.sandbox.path(""));
    Running::spawn(openssl, line).exits_with(0);
}
