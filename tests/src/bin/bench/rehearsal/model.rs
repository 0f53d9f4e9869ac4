//! A model of the same job on more workers than there are cores here.

use super::cluster::{Run, Task};
use super::outcome::Outcome;
use super::planet::worldwide_blobs;

const FLEETS: [usize; 3] = [8, 32, 128];
/// Of one worker, in each direction.
const GIGABITS_PER_SECOND: [f64; 2] = [1.0, 10.0];
const CORES_PER_WORKER: f64 = 2.0;
/// A worker's default. Each task gets its share of the cores and the link, even if it runs alone.
const TASKS_PER_WORKER: usize = 4;
const SECONDS_PER_REQUEST: f64 = 0.05;
/// A task's share of the small reads that a process has under way at a time.
const READS_IN_FLIGHT: f64 = 24.0;
/// A task's requests that each wait for the one before: leaves, the upload's start, its end.
const ROUND_TRIPS: f64 = 16.0;
const DOLLARS_PER_READ: f64 = 0.4e-6;
const DOLLARS_PER_WRITE: f64 = 5e-6;
/// A read under this size is taken to be for shared blobs, which each worker fetches for itself.
const SMALL_READ_BYTES: u64 = 64 << 10;

pub(super) fn print(run: &Run, outcome: &Outcome) {
    let of_kind = |kind: &'static str| run.tasks.iter().filter(move |task| task.kind == kind);
    let seconds = |kind| of_kind(kind).map(Task::seconds).sum::<f64>();
    let serial = seconds("prepare") + seconds("plan") + seconds("publish");
    // Here tasks wait for a core most of the time, so their times only share out the processor's.
    let cpu_share = run.worker_cpu_seconds() / (seconds("survey") + seconds("build"));
    let shard_bytes = outcome.source.leaves.length / of_kind("survey").count() as u64;
    let read_bytes: u64 = outcome.reads.iter().map(|read| read.bytes_out).sum();
    let overfetch = read_bytes as f64 / of_kind("build").map(|task| task.bytes).sum::<u64>() as f64;

    let measured_small_reads =
        outcome.reads.iter().filter(|read| read.bytes_out < SMALL_READ_BYTES).count() as f64;
    // Each worker fetches every worldwide blob that its share of the planet uses.
    let fetched_by = |workers: usize| {
        workers as f64 * worldwide_blobs(outcome.source.tile_contents as f64 / workers as f64)
    };
    let small_reads = |workers: usize| {
        (measured_small_reads + fetched_by(workers) - fetched_by(run.workers.len())).max(0.0)
    };

    let wall = |workers: usize, gigabits: f64| {
        let small_reads = small_reads(workers) / of_kind("build").count() as f64;
        let time = |task: &Task| {
            let (bytes, small_reads) =
                if task.kind == "survey" { (shard_bytes, 0.0) } else { (task.bytes, small_reads) };
            let waiting = (ROUND_TRIPS + small_reads / READS_IN_FLIGHT) * SECONDS_PER_REQUEST;
            let computing = task.seconds() * cpu_share / CORES_PER_WORKER;
            let moving = bytes as f64 * overfetch / (gigabits * 1e9 / 8.0);
            waiting + computing.max(moving) * TASKS_PER_WORKER as f64
        };
        let phase = |kind| finish_time(of_kind(kind).map(time), workers * TASKS_PER_WORKER);
        format!("{:.0} s", serial + phase("survey") + phase("build"))
    };

    println!("\n| Task | How many | Mean time | Longest |\n| --- | --- | --- | --- |");
    for kind in ["prepare", "survey", "plan", "build", "publish"] {
        let (count, longest) =
            (of_kind(kind).count(), of_kind(kind).map(Task::seconds).fold(0.0, f64::max));
        println!("| {kind} | {count} | {:.2} s | {longest:.2} s |", seconds(kind) / count as f64);
    }

    println!("\nA model, not a measurement. Its serial part is {serial:.1} s.\n");
    let links = GIGABITS_PER_SECOND.map(|gigabits| format!("At {gigabits} Gbit/s each"));
    println!("| Workers | {} | Read requests | Cost of all requests |", links.join(" | "));
    println!("| --- | --- | --- |{}", " --- |".repeat(links.len()));
    for workers in FLEETS {
        let reads = outcome.reads.len() as f64 - measured_small_reads + small_reads(workers);
        let dollars = reads * DOLLARS_PER_READ + outcome.writes as f64 * DOLLARS_PER_WRITE;
        let times = GIGABITS_PER_SECOND.map(|gigabits| wall(workers, gigabits));
        println!("| {workers} | {} | {reads:.0} | ${dollars:.2} |", times.join(" | "));
    }
}

/// When the last of some tasks ends, if each in turn goes to the first slot that is free.
fn finish_time(tasks: impl Iterator<Item = f64>, slots: usize) -> f64 {
    let mut busy_until = vec![0.0_f64; slots];
    for seconds in tasks {
        *busy_until.iter_mut().min_by(|a, b| a.total_cmp(b)).unwrap() += seconds;
    }
    busy_until.into_iter().fold(0.0, f64::max)
}
