//! The pass with a coordinator, Postgres and workers.

use std::time::Instant;

use serde::Deserialize;
use smalti_tests::cluster::{Cluster, Coordinator, Postgres};

use super::SIZE_LIMIT;
use super::wiretap::Wiretap;
use crate::measure::{Cost, cost_of};
use crate::store::{MANIFEST, SOURCE, Store};

/// The product keeps no times of tasks, so the database is made to note them.
const KEEP_TIMES: &str = "
    CREATE TABLE moves (task bigint, state text, at timestamptz DEFAULT clock_timestamp());
    CREATE FUNCTION note_move() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN INSERT INTO moves VALUES (NEW.id, NEW.state); RETURN NULL; END
    $$;
    CREATE TRIGGER task_moved AFTER UPDATE OF state ON tasks FOR EACH ROW EXECUTE FUNCTION note_move()";
const TASKS: &str = "
    SELECT json_build_object('kind', kind, 'bytes', bytes_total,
        'start', extract(epoch FROM min(at)), 'end', extract(epoch FROM max(at)))::text
    FROM tasks JOIN moves ON task = id GROUP BY id ORDER BY id";

#[derive(Deserialize)]
pub(super) struct Task {
    pub(super) kind: String,
    /// The size of its slice, if it made one.
    pub(super) bytes: u64,
    start: f64,
    end: f64,
}

impl Task {
    pub(super) fn seconds(&self) -> f64 {
        self.end - self.start
    }
}

pub(super) struct Run {
    pub(super) seconds: f64,
    /// In the order of queueing.
    pub(super) tasks: Vec<Task>,
    pub(super) coordinator: Cost,
    pub(super) workers: Vec<Cost>,
    pub(super) largest_message: usize,
}

impl Run {
    pub(super) fn planning_seconds(&self) -> f64 {
        self.tasks.iter().find(|task| task.kind == "plan").unwrap().end - self.tasks[0].start
    }

    pub(super) fn worker_cpu_seconds(&self) -> f64 {
        self.workers.iter().map(|cost| cost.cpu.as_secs_f64()).sum()
    }
}

pub(super) fn slice(store: &Store, workers: usize) -> Run {
    let postgres = Postgres::start_durable();
    let (cluster, started) = (Cluster::on(postgres.database()), Instant::now());
    let coordinator =
        Coordinator::once_listening(store.attach(cluster.coordinator_command("")).start());
    cluster.database.run(KEEP_TIMES).unwrap();
    let wiretap = Wiretap::before(&coordinator.url);
    let client =
        |line: &str| store.attach(cluster.smalti(line)).env("SMALTI_COORDINATOR", &wiretap.url);
    let workers: Vec<_> = (0..workers).map(|_| client("worker").start()).collect();

    let line = format!("job submit {SOURCE} -o {MANIFEST} --size-limit {SIZE_LIMIT} --wait");
    let seconds = cost_of(&mut client(&line).command()).wall.as_secs_f64();
    let tasks = cluster.database.run(TASKS).unwrap();
    Run {
        seconds,
        tasks: tasks.iter().map(|task| serde_json::from_str(task).unwrap()).collect(),
        coordinator: Cost::so_far(coordinator.process.id(), started),
        workers: workers.iter().map(|worker| Cost::so_far(worker.id(), started)).collect(),
        largest_message: wiretap.largest_message(),
    }
}
