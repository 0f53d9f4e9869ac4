//! The cluster: what it adds to the time of `smalti slice`, and how fast its queue turns.

use std::time::Instant;

use futures::future::try_join_all;
use serde_json::json;
use smalti_tests::block_on;
use smalti_tests::cluster::{Cluster, Coordinator, Postgres, Puppet};
use tempfile::TempDir;

use crate::Setup;
use crate::measure::{Cost, cost_of, median_seconds};

const SIMULATED_WORKERS: usize = 200;
const QUEUED_TASKS: usize = 100_000;

pub(crate) fn run(setup: &Setup) {
    let postgres = Postgres::start_durable();
    let (alone, together) = slicing_seconds(setup, &Cluster::on(postgres.database()));
    let rate = tasks_per_second(&Cluster::on(postgres.database()));

    println!("## cluster\n");
    println!(
        "{} at a limit of 100M into {}. Postgres and every process share {} cores. \
         Times are medians of {} runs.\n",
        setup.planet.file_name().unwrap().display(),
        setup.scratch.display(),
        std::thread::available_parallelism().unwrap(),
        setup.runs,
    );
    println!("| Measure | Target | Result |\n| --- | --- | --- |");
    println!("| `smalti slice` | | {alone:.2} s |");
    println!(
        "| `smalti job submit --wait`, two workers | at most 1.5 x `smalti slice` \
         | {together:.2} s, {:.2} x |",
        together / alone
    );
    println!(
        "| Empty tasks leased and completed, {SIMULATED_WORKERS} workers, {QUEUED_TASKS} queued \
         | at least 1,000 a second | {rate:.0} a second |"
    );
}

/// The wall time of one process, and that of a cluster.
fn slicing_seconds(setup: &Setup, cluster: &Cluster) -> (f64, f64) {
    eprintln!("slicing alone and with two workers");
    let command = cluster.coordinator_command("--allow").arg(&setup.planet);
    let command = command.arg(setup.scratch.canonicalize().unwrap());
    let coordinator = Coordinator::once_listening(command.start());
    let _workers = [(); 2].map(|()| cluster.worker(&coordinator, ""));
    let time = |verb: &str| {
        // A new folder for each run, or the second would reuse the slices of the first.
        let folder = TempDir::new_in(&setup.scratch).unwrap();
        let command = cluster.client(&coordinator, &format!("{verb} --size-limit 100M -o"));
        cost_of(&mut command.arg(folder.path().join("map.json")).arg(&setup.planet).command())
    };

    // This untimed run brings the source into the page cache.
    time("slice");
    // The two alternate, so that a machine whose speed drifts slows both alike.
    let (alone, together): (Vec<Cost>, Vec<Cost>) =
        (0..setup.runs).map(|_| (time("slice"), time("job submit --wait"))).unzip();
    (median_seconds(&alone), median_seconds(&together))
}

/// Drains the whole queue, so that what finished tasks leave in the indexes is part of the figure.
fn tasks_per_second(cluster: &Cluster) -> f64 {
    eprintln!("draining {QUEUED_TASKS} empty tasks");
    let coordinator = cluster.coordinator("");
    let id = coordinator
        .submit(&json!({"sources": ["s3://sources/a"], "output": "s3://mosaics/a.json"}));
    let fill = format!(
        "DELETE FROM tasks;
         UPDATE jobs SET state = 'building', pin = '';
         INSERT INTO tasks (job_id, kind, work) SELECT '{id}', 'build', '' FROM generate_series(1, {QUEUED_TASKS})"
    );
    cluster.database.run(&fill).unwrap();

    let work = |mut puppet: Puppet| async move {
        for _ in 0..QUEUED_TASKS / SIMULATED_WORKERS {
            let task = puppet.lease().await.unwrap();
            puppet.complete(&task, Puppet::EMPTY_BUILD).await.unwrap();
        }
    };
    let puppets: Vec<_> = (0..SIMULATED_WORKERS).map(|_| Puppet::of(&coordinator)).collect();
    let started = Instant::now();
    block_on(async { try_join_all(puppets.into_iter().map(work).map(tokio::spawn)).await })
        .unwrap();
    let seconds = started.elapsed().as_secs_f64();

    assert_eq!(coordinator.job(&id)["tasks"]["done"], QUEUED_TASKS);
    QUEUED_TASKS as f64 / seconds
}
