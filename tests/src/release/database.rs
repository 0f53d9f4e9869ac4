//! A cluster that was stopped with a job at every stage: its database, and its buckets.

use std::process::Command;

use serde_json::{Value, json};

use super::{Release, mosaics};
use crate::cluster::{Api, Cluster, Coordinator, Database};
use crate::server::S3;
use crate::{Running, wait_until};

/// The object that the jobs read.
pub const SOURCE: &str = "sources/world.pmtiles";
/// The object for lack of which one job failed.
pub const MISSING: &str = "sources/missing.pmtiles";

/// Writes a release's `cluster/`.
pub fn record(release: &Release) {
    let cluster = Cluster::on(Database::fresh());
    cluster.s3.put(SOURCE, mosaics::world().encode());
    let traffic = cluster.s3.traffic();
    let _gates = [
        traffic.hold(|request| request.writes("/building/map-part0001-")),
        traffic.hold(|request| request.writes("/publishing/map.mosaic.json")),
    ];
    {
        let coordinator = cluster.coordinator("");
        let _worker = cluster.worker(&coordinator, "--name first");
        end_some_jobs(&coordinator);
        coordinator.wait_for(&coordinator.submit(&spec("building")), |job| {
            let tasks = &job["tasks"];
            job["state"] == "building" && tasks["waiting"] == 0 && tasks["running"] == 1
        });
        coordinator.wait_until(&coordinator.submit(&spec("publishing")), "publishing");
    }

    // A coordinator whose store never answers cannot plan, so the surveys' summaries stay in the database.
    let silent = S3::start();
    let _gate = silent.traffic().hold(|_| true);
    let coordinator =
        Coordinator::once_listening(cluster.coordinator_command("").using(&silent).start());
    let worker = cluster.worker(&coordinator, "--name second");
    let id = coordinator.submit(&spec("surveyed"));
    let plans = format!("SELECT kind FROM tasks WHERE job_id = '{id}' AND kind = 'plan'");
    wait_until("the surveys are done", || !cluster.database.run(&plans).unwrap().is_empty());
    worker.terminate();
    // The coordinator may still hold the worker's last poll, and would lease it the next task.
    drop(coordinator);
    let coordinator =
        Coordinator::once_listening(cluster.coordinator_command("").using(&silent).start());
    coordinator.submit(&spec("queued"));

    let jobs = coordinator.get("/v1/jobs").json(200);
    let schedules = coordinator.get("/v1/schedules").json(200);
    drop(coordinator);
    release.write("cluster/jobs.json", format!("{:#}\n", jobs["jobs"]));
    release.write("cluster/schedules.json", format!("{:#}\n", schedules["schedules"]));
    release.write("cluster/database.sql", dump(&cluster.database));
    let folders = cluster.s3.list("mosaics").into_iter().map(|name| format!("mosaics/{name}"));
    for folder in folders.chain(["sources".to_owned()]) {
        for name in cluster.s3.list(&folder) {
            let object = format!("{folder}/{name}");
            release.write(&format!("cluster/buckets/{object}"), cluster.s3.read(&object));
        }
    }
}

/// A cluster with a release's database and buckets, and no process yet.
pub fn restore(release: &Release) -> Cluster {
    let cluster = Cluster::on(Database::fresh());
    cluster.database.run(&release.text("cluster/database.sql")).unwrap();
    for (object, bytes) in release.files("cluster/buckets") {
        cluster.s3.put(&object, bytes);
    }
    cluster
}

fn spec(name: &str) -> Value {
    json!({
        "name": name,
        "sources": [format!("s3://{SOURCE}")],
        "output": format!("s3://mosaics/{name}/map.mosaic.json"),
        "size_limit": "64K",
    })
}

/// Leaves a job that succeeded, one that failed, and a schedule that has run once.
fn end_some_jobs(coordinator: &Api) {
    let [mut succeeded, mut failed, mut job] = ["succeeded", "failed", "scheduled"].map(spec);
    (succeeded["max_zoom"], job["max_zoom"]) = (json!(1), json!(1));
    failed["sources"] = json!([format!("s3://{MISSING}")]);
    coordinator.wait_until(&coordinator.submit(&succeeded), "succeeded");
    coordinator.wait_until(&coordinator.submit(&failed), "failed");

    let schedule =
        json!({"name": "yearly", "cron": "0 3 1 7 *", "timezone": "Europe/Rome", "job": job});
    let headers = [("content-type", "application/json")];
    coordinator.send("POST", "/v1/schedules", &headers, &schedule.to_string()).json(201);
    let run = coordinator.send("POST", "/v1/schedules/yearly/run", &[], "").json(201);
    coordinator.wait_until(run["id"].as_str().unwrap(), "succeeded");
}

/// Plain SQL, which any client can run on any supported Postgres.
fn dump(database: &Database) -> String {
    let mut command = Command::new("pg_dump");
    command.args(["--column-inserts", "--no-owner", "--no-privileges", database.url()]);
    let dump = Running::spawn(command, "pg_dump".into()).exits_with(0).text();
    // Only psql knows backslash commands, and only Postgres 17 and later know that setting.
    let dropped = ["--", "\\", "SET transaction_timeout"];
    let is_kept = |line: &&str| !line.is_empty() && !dropped.iter().any(|s| line.starts_with(s));
    dump.lines().filter(is_kept).flat_map(|line| [line, "\n"]).collect()
}
