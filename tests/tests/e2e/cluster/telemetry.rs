//! Traces, counters and logs, as a collector and a log store get them.

use std::collections::BTreeSet;
use std::net::TcpListener;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, ServerConnection};
use smalti_tests::cluster::Coordinator;
use smalti_tests::observe::{Collector, Span};
use smalti_tests::server::Fault;
use smalti_tests::{Outcome, Running, Smalti, wait_until};

use super::access::make_certificate;
use super::*;

const TRACE: &str = "5a171e5a171e5a171e5a171e5a171e01";
const CALLER: &str = "ca11e4ca11e4ca11";
const ENDPOINT: &str = "OTEL_EXPORTER_OTLP_ENDPOINT";
const PROTOCOL: &str = "OTEL_EXPORTER_OTLP_PROTOCOL";

type Variables<'a> = &'a [(&'a str, &'a str)];

fn start(command: Smalti, variables: Variables) -> Running {
    variables.iter().fold(command, |command, (name, value)| command.env(name, value)).start()
}

fn start_both(cluster: &Cluster, variables: Variables) -> (Coordinator, Running) {
    let coordinator =
        Coordinator::once_listening(start(cluster.coordinator_command(""), variables));
    let worker = start(cluster.client(&coordinator, "worker"), variables);
    (coordinator, worker)
}

/// Exiting flushes, so afterwards a collector has all that it will ever get.
fn stop_both((coordinator, worker): (Coordinator, Running)) -> [Outcome; 2] {
    let both = [coordinator.process, worker];
    for process in &both {
        process.signal("TERM");
    }
    both.map(|process| process.exits_with(0))
}

fn submit_traced(coordinator: &Api) -> String {
    let traceparent = format!("00-{TRACE}-{CALLER}-01");
    let headers = [("content-type", "application/json"), ("traceparent", &traceparent)];
    let job = coordinator.send("POST", "/v1/jobs", &headers, &spec().to_string()).json(201);
    job["id"].as_str().unwrap().into()
}

/// Runs a job that ends in `state`, and returns its id and what the coordinator and the worker logged.
fn run_job(cluster: &Cluster, variables: Variables, state: &str) -> (String, [Outcome; 2]) {
    let (coordinator, worker) = start_both(cluster, variables);
    let id = submit_traced(&coordinator);
    coordinator.wait_until(&id, state);
    (id, stop_both((coordinator, worker)))
}

fn children<'a>(spans: &'a [Span], parent: &str) -> Vec<&'a Span> {
    spans.iter().filter(|span| span.parent == parent).collect()
}

fn assert_one_trace_and_true_counters_over(protocol: &str) {
    let (cluster, collector) = (small_cluster(), Collector::start(protocol));
    let variables = [(ENDPOINT, collector.endpoint.as_str()), (PROTOCOL, protocol)];
    let first = Coordinator::once_listening(start(cluster.coordinator_command(""), &variables));
    let id = submit_traced(&first);
    first.process.terminate();

    let (second, worker) = start_both(&cluster, &variables);
    second.wait_until(&id, "succeeded");
    stop_both((second, worker));

    let (spans, mosaic) = (collector.spans(), cluster.s3.mosaic(MANIFEST));
    assert!(spans.iter().all(|span| span.trace == TRACE && span.error.is_none()), "{spans:#?}");
    let [submit] = children(&spans, CALLER)[..] else { panic!("not one root: {spans:#?}") };
    assert_eq!((&*submit.service, &*submit.name), ("smalti-coordinator", "submit"));
    let attempts = children(&spans, &submit.id);
    let phases: usize = attempts.iter().map(|attempt| children(&spans, &attempt.id).len()).sum();
    assert_eq!(1 + attempts.len() + phases, spans.len(), "some are orphans: {spans:#?}");

    let kinds: BTreeSet<_> = attempts.iter().map(|span| (&*span.service, &*span.name)).collect();
    let of_coordinator = ["plan", "publish"].map(|kind| ("smalti-coordinator", kind));
    let of_worker = ["prepare", "survey", "build"].map(|kind| ("smalti-worker", kind));
    assert_eq!(kinds, of_coordinator.into_iter().chain(of_worker).collect());
    for Span { attributes, .. } in &attempts {
        assert_eq!((&*attributes["job"], &*attributes["attempt"]), (&*id, "1"));
    }
    let made_slices = attempts.iter().filter(|attempt| {
        let phases = children(&spans, &attempt.id);
        ["encode", "read", "upload"].iter().all(|name| phases.iter().any(|span| span.name == *name))
    });
    assert_eq!(made_slices.count(), mosaic.slices.len());

    let traffic = cluster.s3.traffic();
    assert_eq!(collector.total("smalti.written"), Some(mosaic.bytes()));
    assert_eq!(collector.total("smalti.reused"), Some(0));
    assert!(collector.total("smalti.read") >= Some(cluster.s3.read(SOURCE).len()));
    assert_eq!(collector.total("smalti.storage.requests"), Some(traffic.count(|_| true)));
    assert_eq!(collector.total("smalti.storage.errors"), Some(0));
}

#[test]
fn over_http_a_job_is_one_trace_across_a_restart_and_counters_match_its_files() {
    assert_one_trace_and_true_counters_over("http/protobuf");
}

#[test]
fn over_grpc_a_job_is_one_trace_across_a_restart_and_counters_match_its_files() {
    assert_one_trace_and_true_counters_over("grpc");
}

#[test]
fn a_job_that_changes_nothing_counts_its_slices_as_reused_and_a_refusal_as_an_error() {
    let (cluster, collector) = (small_cluster(), Collector::start("http/protobuf"));
    run_job(&cluster, &[], "succeeded");
    cluster.s3.traffic().inject(Fault::Status(503), 1, |request| request.path.ends_with(SOURCE));

    run_job(&cluster, &[(ENDPOINT, &collector.endpoint)], "succeeded");

    assert_eq!(collector.total("smalti.reused"), Some(cluster.s3.mosaic(MANIFEST).bytes()));
    assert_eq!(collector.total("smalti.written"), Some(0));
    assert_eq!(collector.total("smalti.storage.errors"), Some(1));
}

#[test]
fn a_failed_attempt_is_an_error_span_under_the_name_that_the_variables_give() {
    let (cluster, collector) = (small_cluster(), Collector::start("http/protobuf"));
    cluster.s3.remove(SOURCE);

    run_job(&cluster, &[(ENDPOINT, &collector.endpoint), ("OTEL_SERVICE_NAME", "maps")], "failed");

    let attempt = collector.spans().into_iter().find(|span| span.name == "prepare").unwrap();
    assert_eq!(attempt.service, "maps");
    assert!(attempt.error.as_ref().is_some_and(|error| error.contains(SOURCE)), "{attempt:?}");
}

/// Every line must be JSON.
#[track_caller]
fn assert_logs_ids(process: &Outcome, message: &str, job: &str) {
    let parse = |line| serde_json::from_str(line).unwrap_or_else(|_| panic!("not JSON: {line}"));
    let lines: Vec<Value> = process.stderr.lines().map(parse).collect();
    let line = lines.iter().find(|line| line["message"] == message);
    let span = &line.unwrap_or_else(|| panic!("no {message:?}: {process}"))["span"];
    assert!(span["job"] == job && span["trace_id"] == TRACE && span["task"].is_u64(), "{process}");
}

#[test]
fn json_logs_carry_job_task_and_trace_ids_without_a_collector() {
    let json = [("SMALTI_LOG_FORMAT", "json")];

    let (id, [coordinator, worker]) = run_job(&small_cluster(), &json, "succeeded");

    assert_logs_ids(&worker, "task done", &id);
    assert_logs_ids(&coordinator, "job succeeded", &id);
}

#[test]
fn warnings_keep_their_ids_when_nothing_milder_is_logged() {
    let cluster = small_cluster();
    cluster.s3.remove(SOURCE);
    let coordinator = cluster.coordinator("");
    let worker = cluster.worker(&coordinator, "--log warn --log-format json");

    let id = submit_traced(&coordinator);
    coordinator.wait_until(&id, "failed");

    let worker = worker.terminate();
    assert_logs_ids(worker.hides("worker started"), "task not done", &id);
    assert!(worker.stderr.contains(r#""cause":"s3://"#), "quoted twice: {worker}");
}

#[test]
fn a_collector_that_never_answers_stops_neither_a_job_nor_an_exit() {
    let deaf = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("http://{}", deaf.local_addr().unwrap());
    let variables = [
        (ENDPOINT, endpoint.as_str()),
        ("OTEL_EXPORTER_OTLP_METRICS_PROTOCOL", "grpc"),
        // Exports start at once and outlast the test, so anything that waited for one would hang.
        ("OTEL_EXPORTER_OTLP_TIMEOUT", "3600000"),
        ("OTEL_BSP_SCHEDULE_DELAY", "10"),
        ("OTEL_METRIC_EXPORT_INTERVAL", "10"),
    ];
    let cluster = small_cluster();

    run_job(&cluster, &variables, "succeeded");

    assert_same_as_slice(&cluster, "--size-limit 64K");
    deaf.set_nonblocking(true).unwrap();
    assert!(deaf.accept().is_ok(), "nothing tried to export");
}

#[test]
fn failed_exports_are_logged_once_without_the_collectors_address() {
    let cluster = small_cluster();
    // The S3 server refuses these requests, which are unsigned.
    let endpoint = format!("{}/hidden", cluster.s3.endpoint());
    let variables = [
        (ENDPOINT, endpoint.as_str()),
        ("OTEL_BSP_SCHEDULE_DELAY", "10"),
        ("OTEL_METRIC_EXPORT_INTERVAL", "10"),
    ];

    let (_, outcomes) = run_job(&cluster, &variables, "succeeded");

    for outcome in outcomes {
        for warning in ["cannot export traces", "cannot export metrics"] {
            assert_eq!(outcome.hides("hidden").stderr.matches(warning).count(), 1, "{outcome}");
        }
    }
}

#[test]
#[expect(deprecated, reason = "only one provider is compiled in")]
fn an_https_collector_is_trusted_if_the_system_trusts_it() {
    let cluster = small_cluster();
    make_certificate(&cluster, "collector");
    let [certificate, key] =
        ["collector.pem", "collector.key"].map(|name| cluster.sandbox.path(name));
    let chain = vec![CertificateDer::from_pem_file(&certificate).unwrap()];
    let config = ServerConfig::builder().with_no_client_auth();
    let config =
        config.with_single_cert(chain, PrivateKeyDer::from_pem_file(key).unwrap()).unwrap();

    for protocol in ["grpc", "http/protobuf"] {
        let socket = TcpListener::bind("127.0.0.1:0").unwrap();
        socket.set_nonblocking(true).unwrap();
        let _coordinator = cluster
            .coordinator_command("")
            .env(ENDPOINT, &format!("https://{}", socket.local_addr().unwrap()))
            .env(PROTOCOL, protocol)
            .env("OTEL_METRIC_EXPORT_INTERVAL", "10")
            .env("SSL_CERT_FILE", certificate.to_str().unwrap())
            .start();

        wait_until(&format!("a handshake for {protocol} succeeds"), || {
            socket.accept().is_ok_and(|(mut stream, _)| {
                stream.set_nonblocking(false).unwrap();
                ServerConnection::new(config.clone().into())
                    .unwrap()
                    .complete_io(&mut stream)
                    .is_ok()
            })
        });
    }
}

#[track_caller]
fn assert_nothing_reaches(collector: &Collector, variables: Variables) {
    run_job(&small_cluster(), variables, "succeeded");
    assert_eq!((collector.spans().len(), collector.total("smalti.read")), (0, None));
}

#[test]
fn nothing_goes_to_the_default_port_when_no_variable_is_set() {
    let Ok(socket) = TcpListener::bind("127.0.0.1:4318") else {
        return eprintln!("skipped: this machine has a collector of its own");
    };
    assert_nothing_reaches(&Collector::on(socket, "http/protobuf"), &[]);
}

#[test]
fn exporting_can_be_turned_off_though_an_endpoint_is_set() {
    let collector = Collector::start("http/protobuf");
    let endpoint = (ENDPOINT, collector.endpoint.as_str());
    assert_nothing_reaches(&collector, &[endpoint, ("OTEL_SDK_DISABLED", "true")]);
    let neither = [endpoint, ("OTEL_TRACES_EXPORTER", "none"), ("OTEL_METRICS_EXPORTER", "none")];
    assert_nothing_reaches(&collector, &neither);
}

#[test]
fn a_protocol_that_is_not_supported_is_wrong_usage() {
    let (cluster, collector) = (small_cluster(), Collector::start("http/protobuf"));
    let command = cluster.coordinator_command("").env(ENDPOINT, &collector.endpoint);

    command.env(PROTOCOL, "http/json").is_wrong_usage().reports(&["http/json", "grpc"]);
}
