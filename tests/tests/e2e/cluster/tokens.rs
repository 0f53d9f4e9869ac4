//! Rotating tokens, and the one that may only read.

use base64::prelude::{BASE64_STANDARD, Engine};
use smalti_tests::cluster::Coordinator;
use smalti_tests::{Smalti, tools};

use super::monitoring::add_schedule;
use super::*;

const READER: [(&str, &str); 3] = [
    ("SMALTI_TOKEN", "client"),
    ("SMALTI_WORKER_TOKEN", "worker"),
    ("SMALTI_READ_TOKEN", "reader"),
];

fn with(command: Smalti, variables: &[(&str, &str)]) -> Smalti {
    variables.iter().fold(command, |command, (name, value)| command.env(name, value))
}

fn coordinator_with(cluster: &Cluster, variables: &[(&str, &str)]) -> Coordinator {
    Coordinator::once_listening(with(cluster.coordinator_command(""), variables).start())
}

#[test]
fn during_a_rotation_both_tokens_of_each_kind_open_their_own_service() {
    let cluster = small_cluster();
    let secondary = [
        ("SMALTI_TOKEN_SECONDARY", "client,2"),
        ("SMALTI_WORKER_TOKEN_SECONDARY", "worker,2"),
        ("SMALTI_READ_TOKEN_SECONDARY", "reader,2"),
    ];
    let coordinator = coordinator_with(&cluster, &[READER, secondary].concat());
    let worker =
        |token: &str| cluster.client(&coordinator, "worker").env("SMALTI_WORKER_TOKEN", token);

    for (name, suffix) in [("old", ""), ("new", ",2")] {
        let api = |kind: &str| coordinator.with_token(&format!("{kind}{suffix}"));
        let running = worker(&format!("worker{suffix}")).start();
        let id = api("client").submit(&spec_for(name));
        api("reader").wait_until(&id, "succeeded");
        running.terminate();

        api("reader").offer(&spec()).refuses(403, "only read");
        api("worker").offer(&spec()).refuses(401, "token");
        worker(&format!("reader{suffix}")).fails().reports(&["token"]);
    }
}

#[test]
fn the_read_token_opens_the_pages_and_every_get_and_no_other_route() {
    let cluster = small_cluster();
    let coordinator = coordinator_with(&cluster, &READER);
    let (client, reader) = (coordinator.with_token("client"), coordinator.with_token("reader"));
    let id = client.submit(&spec());
    client.order("cancel", &id).json(200);
    add_schedule(&client, "nightly", &spec());

    let paths = coordinator.get("/openapi.json").json(200)["paths"].take();
    let mut statuses = std::collections::BTreeSet::new();
    for (path, methods) in
        paths.as_object().unwrap().iter().filter(|(path, _)| path.starts_with("/v1"))
    {
        let path = path.replace("{id}", &id).replace("{name}", "nightly");
        for method in methods.as_object().unwrap().keys().filter(|key| *key != "parameters") {
            let answer = reader.send(&method.to_uppercase(), &path, &[], "");
            assert_eq!(answer.status, if method == "get" { 200 } else { 403 }, "{method} {path}");
            statuses.insert(answer.status);
        }
    }
    assert_eq!(statuses.len(), 2);
    let password = format!("Basic {}", BASE64_STANDARD.encode("anyone:reader"));
    for page in ["/".into(), format!("/jobs/{id}")] {
        assert_eq!(coordinator.send("GET", &page, &[("authorization", &password)], "").status, 200);
    }
}

#[test]
fn the_read_token_opens_the_grpc_methods_that_read_whatever_the_http_method() {
    let cluster = small_cluster();
    let coordinator = coordinator_with(&cluster, &READER);
    let (id, reader) =
        (coordinator.with_token("client").submit(&spec()), coordinator.with_token("reader"));
    let command = |line: &str| cluster.client(&coordinator, line).env("SMALTI_TOKEN", "reader");

    command("job list").succeeds().prints(&[&id]);
    command(&format!("job cancel {id}")).fails().reports(&["only read"]);

    for (service, file) in [("JobService", "jobs"), ("ScheduleService", "schedules")] {
        let proto = tools::repository().join(format!("proto/smalti/v1/{file}.proto"));
        let proto = std::fs::read_to_string(proto).unwrap();
        let methods = proto.split("  rpc ").skip(1).map(|rest| rest.split_once('(').unwrap().0);
        for (method, http_method) in methods.flat_map(|method| [(method, "POST"), (method, "GET")])
        {
            let path = format!("/smalti.v1.{service}/{method}");
            let answer =
                reader.send(http_method, &path, &[("content-type", "application/grpc")], "");
            let reads = ["Get", "List", "Watch"].iter().any(|verb| method.starts_with(verb));
            assert_eq!(answer.header("grpc-status") != "7", reads, "{http_method} {path}");
        }
    }
}

#[test]
fn a_read_token_that_could_do_more_than_read_is_refused() {
    let sandbox = smalti_tests::Sandbox::empty();
    let [client, worker, reader] = READER;
    for variables in
        [&[reader][..], &[client, (reader.0, client.1)], &[client, worker, (reader.0, worker.1)]]
    {
        let command =
            sandbox.smalti("coordinator --listen 127.0.0.1:0 --database-url none --allow .");
        with(command, variables).is_wrong_usage().reports(&["SMALTI_READ_TOKEN"]);
    }
}
