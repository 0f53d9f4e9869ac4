//! Being told that a job has ended.

use ring::hmac;
use serde_json::{Value, json};
use smalti_tests::cluster::Coordinator;
use smalti_tests::server::{Call, Webhook};
use smalti_tests::wait_until;

use super::*;

const SECRET: &str = "hush-webhook";

fn coordinator_for(cluster: &Cluster, webhook: &Webhook) -> Coordinator {
    let command =
        cluster.coordinator_command(&format!("--allow-webhook {}", webhook.url("/hooks")));
    Coordinator::once_listening(command.env("SMALTI_WEBHOOK_SECRET", SECRET).start())
}

fn calling(webhook: &Webhook) -> Value {
    spec_with(json!({"webhook": webhook.url("/hooks/map")}))
}

/// The job in a call, once its signature has been checked as the manual says.
#[track_caller]
fn signed_job(call: &Call) -> Value {
    let header = call.headers["smalti-signature"].to_str().unwrap();
    let (time, signature) = header.strip_prefix("t=").unwrap().split_once(",v1=").unwrap();
    let signature: Vec<_> =
        (0..32).map(|byte| u8::from_str_radix(&signature[2 * byte..][..2], 16).unwrap()).collect();
    let key = hmac::Key::new(hmac::HMAC_SHA256, SECRET.as_bytes());
    hmac::verify(&key, format!("{time}.{}", call.body).as_bytes(), &signature).unwrap();
    serde_json::from_str(&call.body).unwrap()
}

fn wait_for_empty_outbox(cluster: &Cluster) {
    let query = "SELECT count(*)::text FROM deliveries WHERE due_at IS NOT NULL";
    wait_until("the outbox is empty", || cluster.database.run(query).unwrap() == ["0"]);
}

#[test]
fn each_ending_is_posted_once_and_signed_however_many_coordinators_run() {
    let (cluster, webhook) = (small_cluster(), Webhook::answering(&[]));
    let coordinators = [(); 2].map(|()| coordinator_for(&cluster, &webhook));
    let id = coordinators[0].submit(&calling(&webhook));
    coordinators[1].order("cancel", &id).json(200);
    wait_for_empty_outbox(&cluster);
    coordinators[0].order("retry", &id).json(200);
    let _worker = cluster.worker(&coordinators[0], "");
    let finished = coordinators[0].wait_until(&id, "succeeded");
    wait_for_empty_outbox(&cluster);

    let jobs: Vec<_> = webhook.calls().iter().map(signed_job).collect();
    assert_eq!(
        jobs.iter().map(|job| &job["state"]).collect::<Vec<_>>(),
        ["cancelled", "succeeded"]
    );
    assert_eq!(jobs[1], finished);
}

#[test]
fn an_ending_waits_for_the_one_before_it_to_get_through() {
    let (cluster, webhook) = (small_cluster(), Webhook::answering(&[500]));
    let coordinator = coordinator_for(&cluster, &webhook);
    // Keeps the first ending in its pause for as long as the test likes.
    let long_pause = "CREATE FUNCTION pause() RETURNS trigger LANGUAGE plpgsql AS
        $$ BEGIN NEW.due_at := now() + interval '1 day'; RETURN NEW; END $$;
        CREATE TRIGGER pause BEFORE UPDATE OF error ON deliveries
        FOR EACH ROW WHEN (NEW.error IS NOT NULL) EXECUTE FUNCTION pause()";
    cluster.database.run(long_pause).unwrap();
    let id = coordinator.submit(&calling(&webhook));
    coordinator.order("cancel", &id).json(200);
    wait_until("a call has failed", || coordinator.job(&id)["webhook_error"].is_string());
    coordinator.order("retry", &id).json(200);
    let _worker = cluster.worker(&coordinator, "");
    coordinator.wait_until(&id, "succeeded");
    // Another job's ending is not held up, and shows that the outbox has been gone through.
    let other = coordinator.submit(&calling(&webhook));
    wait_until("the other job is told of", || {
        webhook.calls().iter().any(|call| call.body.contains(&other))
    });

    cluster.database.run("UPDATE deliveries SET due_at = now() WHERE error IS NOT NULL").unwrap();
    wait_for_empty_outbox(&cluster);

    let calls = webhook.calls();
    let jobs = calls.iter().map(signed_job).filter(|job| job["id"] == id);
    let states: Vec<_> = jobs.map(|job| job["state"].clone()).collect();
    assert_eq!(states, ["cancelled", "cancelled", "succeeded"]);
    let version = cluster.smalti("--version").succeeds().text().trim().replace(' ', "/");
    assert_eq!(calls[0].headers["user-agent"], version);
}

#[test]
fn a_failure_is_posted_with_its_error() {
    let (cluster, webhook) = (Cluster::on(Database::fresh()), Webhook::answering(&[]));
    cluster.s3.put(SOURCE, b"<!DOCTYPE html>".to_vec());
    let coordinator = coordinator_for(&cluster, &webhook);
    let _worker = cluster.worker(&coordinator, "");
    coordinator.wait_until(&coordinator.submit(&calling(&webhook)), "failed");
    wait_for_empty_outbox(&cluster);
    assert!(signed_job(&webhook.calls()[0])["error"].as_str().unwrap().contains("HTML"));
}

#[test]
fn a_call_is_repeated_across_a_restart_and_follows_no_redirect() {
    let (cluster, webhook) = (small_cluster(), Webhook::answering(&[307, 500]));
    let first = coordinator_for(&cluster, &webhook);
    let id = first.submit(&calling(&webhook));
    first.order("cancel", &id).json(200);
    let error = || first.job(&id)["webhook_error"].clone();
    wait_until("a call has failed", || {
        error().as_str().is_some_and(|error| error.contains("answered"))
    });
    first.kill();

    let second = coordinator_for(&cluster, &webhook);
    wait_for_empty_outbox(&cluster);
    let calls = webhook.calls();
    assert_eq!(calls.iter().map(|call| &call.path).collect::<Vec<_>>(), ["/hooks/map"; 3]);
    assert_eq!(calls[0].headers["smalti-delivery"], calls[2].headers["smalti-delivery"]);
    assert_eq!(second.job(&id)["webhook_error"], Value::Null);
}

#[test]
fn only_plain_urls_under_an_allowed_prefix_are_taken() {
    let (cluster, webhook) = (small_cluster(), Webhook::answering(&[]));
    let coordinator = coordinator_for(&cluster, &webhook);
    let offer = |url: String| coordinator.offer(&spec_with(json!({"webhook": url})));
    for path in ["/hooks2/map", "/hooks/../admin", "/"] {
        offer(webhook.url(path)).refuses(403, "outside");
    }
    offer(format!("s3://{MANIFEST}")).refuses(400, "webhook");
    let with_secret = offer(webhook.url("/hooks/map?token=hunter2"));
    with_secret.refuses(400, "query");
    assert!(!with_secret.text.contains("hunter2"));
    cluster.coordinator("").offer(&calling(&webhook)).refuses(403, "outside");
}

#[test]
fn a_coordinator_does_not_start_with_webhooks_that_it_cannot_sign() {
    let cluster = small_cluster();
    cluster
        .coordinator_command("--allow-webhook http://127.0.0.1:1/")
        .is_wrong_usage()
        .reports(&["SMALTI_WEBHOOK_SECRET"]);
}
