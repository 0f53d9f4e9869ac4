//! The routes, metrics and JSON of the coordinator, the worker, their clients and the tile server.

use serde_json::{Value, json};

use super::Facts;
use super::inbox::Inbox;
use super::mosaics::{self, FIRST};
use crate::cluster::{Answer, Api, Cluster, Coordinator, Database};
use crate::server::Webhook;
use crate::{MANIFEST, Running, Smalti, wait_until};

const PROBES: [&str; 3] = ["/healthz", "/readyz", "/metrics"];
const JOB: &str = "s3://sources/world.pmtiles -o s3://mosaics/cli.mosaic.json --size-limit 64K";

/// Calls every route and every command that needs a coordinator, and notes the answers.
pub fn observe() -> Facts {
    let mut facts = Facts::default();
    cluster(&mut facts);
    tile_server(&mut facts);
    facts
}

/// A running process, and the facts that it adds to.
struct Role<'a> {
    name: &'a str,
    api: &'a Api,
    facts: &'a mut Facts,
}

impl Role<'_> {
    /// Calls `route`, which is a method and a path, with `id` in place of `{}`.
    fn call(&mut self, route: &str, id: &str, body: &str) -> Answer {
        let (method, path) = route.split_once(' ').unwrap();
        let headers = [("content-type", "application/json")];
        let answer = self.api.send(method, &path.replace("{}", id), &headers, body);
        let subject = format!("{} {route} {}", self.name, answer.status);
        let media_type = answer.header("content-type");
        self.facts.note(format!("{subject} {}", media_type.split(';').next().unwrap()).trim());
        if path == "/metrics" {
            self.facts.note_metrics(self.name, &answer.text);
        } else if path == "/openapi.json" {
            // Its schemas are made from the protos, which `buf` checks.
            for (path, methods) in answer.json(200)["paths"].as_object().unwrap() {
                for method in methods.as_object().unwrap().keys() {
                    self.facts.note(format!("{subject} describes {method} {path}"));
                }
            }
        } else if media_type.contains("json") {
            self.facts.note_json(&subject, &last_document(&answer.text));
        }
        answer
    }

    fn get(&mut self, paths: &[&str], id: &str) {
        for path in paths {
            self.call(&format!("GET {path}"), id, "");
        }
    }
}

/// Of a stream, only the last document is the same in every run.
fn last_document(text: &str) -> Value {
    let documents = serde_json::Deserializer::from_str(text).into_iter();
    documents.last().expect("a JSON document").unwrap()
}

fn exporting(command: Smalti, collector: &Inbox) -> Running {
    command.env("OTEL_EXPORTER_OTLP_ENDPOINT", collector.url()).start()
}

fn cluster(facts: &mut Facts) {
    let (cluster, webhook) = (Cluster::on(Database::fresh()), Webhook::answering(&[]));
    cluster.s3.put("sources/world.pmtiles", mosaics::world().encode());
    let collector = Inbox::answering(200);
    let command = cluster.coordinator_command(&format!("--allow-webhook {}", webhook.url("/")));
    let command = command.env("SMALTI_WEBHOOK_SECRET", "hush");
    let coordinator = Coordinator::once_listening(exporting(command, &collector));
    let mut role = Role { name: "coordinator", api: &coordinator, facts };
    let client = |role: &mut Role, command: &str, arguments: &str| {
        let line = format!("{command} {arguments} --json");
        let document = last_document(&cluster.client(&coordinator, &line).succeeds().text());
        role.facts.note_json(command, &document);
        document
    };

    // With no worker yet, jobs stay queued, so their keys are the same in every run.
    let spec = every_field(&webhook);
    let job = role.call("POST /v1/jobs", "", &spec.to_string()).json(201);
    let id = job["id"].as_str().unwrap();
    role.call("POST /v1/jobs", "", &spec.to_string());
    role.call("POST /v1/jobs/{}/cancel", id, "");
    role.call("POST /v1/jobs/{}/retry", id, "");
    let other = client(&mut role, "job submit", JOB);
    let other = other["id"].as_str().unwrap();
    client(&mut role, "job cancel", other);
    client(&mut role, "job retry", other);
    let mut schedule = json!({"name": "a", "cron": "@yearly", "timezone": "UTC", "job": spec});
    schedule["job"]["output"] = json!("s3://mosaics/a.json");
    role.call("POST /v1/schedules", "", &schedule.to_string());
    let create = "b s3://sources/world.pmtiles -o s3://mosaics/b.json --cron @yearly";
    client(&mut role, "schedule create", create);
    let runs = [
        role.call("POST /v1/schedules/{}/run", "a", "").json(201),
        client(&mut role, "schedule run", "b"),
    ];

    let worker = cluster.client(&coordinator, "worker --listen 127.0.0.1:0 --log-format json");
    let mut worker = exporting(worker, &collector);
    let probes = Api::once_listening(&mut worker);
    role.get(&["/v1/jobs/{}/watch", "/v1/jobs/{}", "/v1/jobs/{}/slices?page_size=1"], id);
    client(&mut role, "job watch", other);
    client(&mut role, "job status", id);
    client(&mut role, "job submit --wait", JOB);
    client(&mut role, "job submit --dry-run", JOB);
    let doomed = json!({"sources": ["s3://sources/none"], "output": "s3://mosaics/none.json"});
    let failed = coordinator.submit(&doomed);
    coordinator.wait_until(&failed, "failed");
    role.get(&["/v1/jobs/{}"], &failed);
    client(&mut role, "job list", "");
    role.get(
        &["/v1/jobs?state=succeeded&page_size=1", "/v1/jobs?output={}"],
        "s3://mosaics/map.json",
    );
    role.get(&["/", "/jobs/{}", "/openapi.json"], id);

    for run in runs {
        coordinator.wait_until(run["id"].as_str().unwrap(), "succeeded");
    }
    client(&mut role, "schedule run --wait", "b");
    role.get(&["/v1/schedules?page_size=1", "/v1/schedules/{}"], "a");
    role.get(&PROBES, "");
    client(&mut role, "schedule list", "");
    for action in ["get", "pause", "resume", "delete"] {
        client(&mut role, &format!("schedule {action}"), "b");
    }
    for route in
        ["POST /v1/schedules/{}/pause", "POST /v1/schedules/{}/resume", "DELETE /v1/schedules/{}"]
    {
        role.call(route, "a", "");
    }
    role.get(&["/v1/schedules/{}"], "a");

    wait_until("all three endings are posted", || webhook.calls().len() >= 3);
    for call in webhook.calls() {
        facts.note_json("webhook", &last_document(&call.body));
        for header in call.headers.keys().filter(|name| name.as_str().starts_with("smalti")) {
            facts.note(format!("webhook header {header}"));
        }
    }
    Role { name: "worker", api: &probes, facts }.get(&PROBES, "");
    for line in worker.terminate().stderr.lines().filter(|line| line.contains("task done")) {
        facts.note_json("worker log", &last_document(line));
    }
    coordinator.process.terminate();
    for name in collector.metric_names() {
        facts.note(format!("cluster OTLP metric {name}"));
    }
}

/// A coordinator refuses a field that it does not know.
fn every_field(webhook: &Webhook) -> Value {
    json!({
        "sources": ["s3://sources/world.pmtiles"], "output": "s3://mosaics/map.json",
        "size_limit": "64K", "min_zoom": 0, "max_zoom": 4, "bbox": [-170, -80, 170, 80],
        "anonymous": false, "leaf_size": 64, "root_size": 1024, "max_depth": 2,
        "directory_compression": "gzip", "dry_run": false, "priority": 1, "name": "all",
        "exclude_transparent": false, "replan": true, "headroom": 10, "keep": 2,
        "webhook": webhook.url("/hook"), "emit": ["s2tilejson"], "dialect": "current",
    })
}

fn tile_server(facts: &mut Facts) {
    let vectors =
        ["/tiles.json", "/0/0/0", "/0/0/0.mvt", "/0/0/0.pbf", "/9/0/0.mvt", "/viewer/main.js"];
    for (name, sandbox, paths) in [
        ("serve", mosaics::mercator(), vectors.as_slice()),
        ("serve s2", mosaics::cube(), &["/4/1/1/0.png"]),
    ] {
        sandbox.slice_from(FIRST, "--size-limit 64K").succeeds();
        let collector = Inbox::answering(200);
        let command = sandbox.smalti(&format!("serve {MANIFEST} --listen 127.0.0.1:0"));
        let mut server = exporting(command, &collector);
        let mut role = Role { name, api: &Api::once_listening(&mut server), facts };
        role.get(paths, "");
        role.get(&["/", "/s2tiles.json", "/slices.json"], "");
        role.get(&PROBES, "");
        server.terminate();
        for metric in collector.metric_names() {
            facts.note(format!("{name} OTLP metric {metric}"));
        }
    }
}
