//! The environment variables that stand in for no flag, each known by its effect.

use smalti_proto::v1::Task;
use tonic::Code;

use super::Facts;
use super::inbox::Inbox;
use super::mosaics::{self, FIRST};
use crate::cluster::{Api, Cluster, Coordinator, Database, Puppet};
use crate::{Outcome, Sandbox, Smalti, block_on, wait_until};

const TRACE: &str = "5a171e5a171e5a171e5a171e5a171e01";
const TRACEPARENT: &str = "00-5a171e5a171e5a171e5a171e5a171e01-ca11e4ca11e4ca11-01";
const ENDPOINT: &str = "OTEL_EXPORTER_OTLP_ENDPOINT";

type Variables<'a> = &'a [(&'a str, &'a str)];

/// Sets each variable, and notes those that take effect.
pub fn observe() -> Facts {
    let mut facts = Facts::default();
    let mut note = |variables: &str, has_effect: bool| {
        for variable in variables.split(' ').filter(|_| has_effect) {
            facts.note(variable);
        }
    };
    cluster(&mut note);
    storage(&mut note);
    telemetry(&mut note);
    facts
}

fn with(command: Smalti, variables: Variables) -> Smalti {
    variables.iter().fold(command, |command, (name, value)| command.env(name, value))
}

fn cluster(note: &mut impl FnMut(&str, bool)) {
    let cluster = Cluster::on(Database::fresh());
    cluster.s3.put("sources/a", mosaics::world().encode());
    let secrets =
        [("SMALTI_TOKEN", "c"), ("SMALTI_WORKER_TOKEN", "w"), ("SMALTI_WEBHOOK_SECRET", "s")];
    // With that flag, it does not start unless it finds the secret.
    let command = cluster.coordinator_command("--allow-webhook http://127.0.0.1:9/");
    let coordinator = Coordinator::once_listening(with(command, &secrets).start());
    let _worker = with(cluster.client(&coordinator, "worker"), &secrets[1..2]).start();

    let submit = cluster.client(&coordinator, "job submit s3://sources/a -o s3://mosaics/a --json");
    let job = with(submit, &[secrets[0], ("TRACEPARENT", TRACEPARENT)]).succeeds().json();
    let job = coordinator.with_token("c").wait_until(job["id"].as_str().unwrap(), "succeeded");

    note("SMALTI_WEBHOOK_SECRET", coordinator.get("/readyz").status == 200);
    note("SMALTI_TOKEN", coordinator.get("/v1/jobs").status == 401);
    let stranger = block_on(Puppet::of(&coordinator).renew(&Task::default()));
    note("SMALTI_WORKER_TOKEN", stranger.is_err_and(|error| error.code() == Code::Unauthenticated));
    note("TRACEPARENT", job["traceparent"].as_str().unwrap().contains(TRACE));
    // The S3 server checks signatures.
    note(
        "AWS_ENDPOINT AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY",
        !cluster.s3.list("mosaics").is_empty(),
    );
}

fn storage(note: &mut impl FnMut(&str, bool)) {
    let (sandbox, store) = (Sandbox::empty(), Inbox::answering(404));
    let show = |line: &str, variables: Variables| {
        with(sandbox.smalti(&format!("show {line}")).using_endpoint(store.url()), variables).fails()
    };

    show("s3://maps/a", &[("AWS_REGION", "moon-1"), ("AWS_SESSION_TOKEN", "dummy-session")]);
    note("AWS_REGION", store.has(&["/moon-1/s3/"]));
    note("AWS_SESSION_TOKEN", store.has(&["dummy-session"]));

    let account =
        [("AZURE_STORAGE_ENDPOINT", store.url()), ("AZURE_STORAGE_ACCOUNT_NAME", "dummy")];
    show("az://maps/b", &[account[0], account[1], ("AZURE_STORAGE_ACCOUNT_KEY", "ZHVtbXk=")]);
    note("AZURE_STORAGE_ACCOUNT_NAME AZURE_STORAGE_ACCOUNT_KEY", store.has(&["SharedKey dummy:"]));
    show("az://maps/c", &[account[0], account[1], ("AZURE_STORAGE_SAS_TOKEN", "sig=dummy")]);
    note("AZURE_STORAGE_ENDPOINT AZURE_STORAGE_SAS_TOKEN", store.has(&["sig=dummy"]));

    // Anonymous reads never ask for a token, but malformed credentials still stop them.
    let base = ("GOOGLE_BASE_URL", store.url());
    show("gs://maps/plain --anonymous", &[base]);
    note("GOOGLE_BASE_URL", store.has(&["/maps/plain"]));
    sandbox.write("malformed.json", "dummy");
    for variable in ["GOOGLE_APPLICATION_CREDENTIALS", "GOOGLE_SERVICE_ACCOUNT_KEY"] {
        let key = variable.replace('_', "");
        show(&format!("gs://maps/{key} --anonymous"), &[base, (variable, "malformed.json")]);
        note(variable, !store.has(&[&key]));
    }
}

fn telemetry(note: &mut impl FnMut(&str, bool)) {
    let sandbox = mosaics::mercator();
    let serve = |collector: &Inbox, variables: Variables| {
        let command = sandbox.smalti(&format!("serve {FIRST} --listen 127.0.0.1:0"));
        with(command.env(ENDPOINT, collector.url()), variables).start()
    };
    // A traced request makes a span, and the exit exports it along with the metrics.
    let run = |collector: &Inbox, variables: Variables| -> Outcome {
        let mut server = serve(collector, variables);
        Api::once_listening(&mut server).send("GET", "/0/0/0", &[("traceparent", TRACEPARENT)], "");
        server.terminate()
    };
    let exported = |variables: Variables, words: &[&str]| {
        let collector = Inbox::answering(200);
        run(&collector, variables);
        collector.has(words)
    };

    note(ENDPOINT, exported(&[], &["/v1/traces"]) && exported(&[], &["/v1/metrics"]));
    for (signal, path) in [("", "/v1/"), ("TRACES_", "/v1/traces"), ("METRICS_", "/v1/metrics")] {
        let name = |setting| format!("OTEL_EXPORTER_OTLP_{signal}{setting}");
        for (setting, value, sign) in
            [("HEADERS", "a=hush", "hush"), ("COMPRESSION", "gzip", "content-encoding")]
        {
            note(&name(setting), exported(&[(&name(setting), value)], &[path, sign]));
        }
        // This collector does not speak gRPC.
        note(&name("PROTOCOL"), !exported(&[(&name("PROTOCOL"), "grpc")], &[path]));

        let silent = Inbox::answering(200);
        let _gate = silent.listener.traffic.hold(move |request| request.path.starts_with(path));
        // By default, an export would outlast the exit.
        let log = run(&silent, &[(&name("TIMEOUT"), "1")]).stderr;
        note(&name("TIMEOUT"), log.contains("cannot export"));

        if !signal.is_empty() {
            let own = Inbox::answering(200);
            exported(&[(&name("ENDPOINT"), &format!("{}/own", own.url()))], &[]);
            note(&name("ENDPOINT"), own.has(&["/own"]));
        }
    }
    for (name, value) in [("OTEL_SERVICE_NAME", "marker"), ("OTEL_RESOURCE_ATTRIBUTES", "a=marker")]
    {
        note(name, exported(&[(name, value)], &["marker"]));
    }
    for (name, value, path) in [
        ("OTEL_SDK_DISABLED", "true", "/v1/"),
        ("OTEL_TRACES_EXPORTER", "none", "/v1/traces"),
        ("OTEL_METRICS_EXPORTER", "none", "/v1/metrics"),
    ] {
        note(name, !exported(&[(name, value)], &[path]));
    }
    let never = [("OTEL_TRACES_SAMPLER", "traceidratio"), ("OTEL_TRACES_SAMPLER_ARG", "0")];
    note("OTEL_TRACES_SAMPLER OTEL_TRACES_SAMPLER_ARG", !exported(&never, &["/v1/traces"]));

    // At the default of a minute, the harness would give up long before the fifth export.
    let collector = Inbox::answering(200);
    let _server = serve(&collector, &[("OTEL_METRIC_EXPORT_INTERVAL", "10")]);
    let exports = || collector.listener.traffic.count(|request| request.path == "/v1/metrics");
    wait_until("OTEL_METRIC_EXPORT_INTERVAL takes effect", || exports() >= 5);
    note("OTEL_METRIC_EXPORT_INTERVAL", exports() >= 5);
}
