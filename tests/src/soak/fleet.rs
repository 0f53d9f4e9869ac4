//! The processes of a soak, which are replaced as Kubernetes would replace them.

use std::time::{Duration, Instant};

use serde_json::Value;

use crate::cluster::{Cluster, Coordinator, Relay};
use crate::{Running, wait_until};

/// How many coordinators there are, and how many workers.
pub(super) const PAIR: usize = 2;
/// On a busy machine, leases this short run out by themselves too, which must not matter.
const COORDINATOR: &str = "--lease 2s --database-timeout 2s --max-attempts 1000";
const WORKER: &str = "--concurrency 2 --drain 100ms";
/// The next fault does not wait for ever on work that the last one has held up.
const MAX_PAUSE: Duration = Duration::from_secs(3);

pub(super) struct Fleet<'a> {
    pub(super) cluster: &'a Cluster,
    /// The way to Postgres.
    pub(super) database: Relay,
    /// Each with the address that outlives it.
    coordinators: [(Coordinator, Relay); PAIR],
    /// Each calls the coordinator of the same number.
    workers: [Running; PAIR],
    /// Those that have been told to stop, and may still be at it.
    draining: Vec<Running>,
    /// Process ids, and when each is to go on.
    frozen: Vec<(u32, Instant)>,
}

impl<'a> Fleet<'a> {
    pub(super) fn start(cluster: &'a Cluster) -> Self {
        let database = Relay::to_database(&cluster.database);
        let coordinators = [(); PAIR].map(|()| {
            let coordinator = start_coordinator(cluster, &database);
            let front = Relay::to(&coordinator, Duration::from_hours(1));
            (coordinator, front)
        });
        let workers =
            coordinators.each_ref().map(|(_, front)| cluster.worker(&front.api(), WORKER));
        Self { cluster, database, coordinators, workers, draining: Vec::new(), frozen: Vec::new() }
    }

    /// Offers a job, as a client would, until a coordinator takes it.
    pub(super) fn submit(&mut self, spec: &Value) {
        wait_until("a job is accepted", || {
            self.thaw_until(Instant::now());
            let mut coordinators = self.coordinators.iter().map(|(coordinator, _)| coordinator);
            let answer = coordinators.find(|it| !self.is_frozen(&it.process)).unwrap().offer(spec);
            assert!([200, 201, 503].contains(&answer.status), "{answer:?}");
            answer.status != 503
        });
    }

    pub(super) fn replace_worker(&mut self, number: usize, signal: &str) {
        self.thaw_until(Instant::now());
        let new = self.cluster.worker(&self.coordinators[number].1.api(), WORKER);
        let old = std::mem::replace(&mut self.workers[number], new);
        self.end(old, signal);
    }

    pub(super) fn replace_coordinator(&mut self, number: usize, signal: &str) {
        self.thaw_until(Instant::now());
        // Its port is free once it has gone, and another seed's process may take it.
        self.coordinators[number].1.point_at(None);
        self.coordinators[number].0.process.signal(signal);
        let new = start_coordinator(self.cluster, &self.database);
        self.coordinators[number].1.point_at(Some(&new));
        let old = std::mem::replace(&mut self.coordinators[number].0, new);
        self.retire(old.process, signal);
    }

    pub(super) fn freeze_worker(&mut self, number: usize, span: Duration) {
        self.workers[number].signal("STOP");
        self.frozen.push((self.workers[number].id(), Instant::now() + span));
    }

    pub(super) fn freeze_coordinator(&mut self, number: usize, span: Duration) {
        let process = &self.coordinators[number].0.process;
        process.signal("STOP");
        self.frozen.push((process.id(), Instant::now() + span));
    }

    /// Lets the work go on for `count` requests to storage, so that faults meet every stage on any machine.
    pub(super) fn wait_for_requests(&mut self, count: usize) {
        let (traffic, started) = (self.cluster.s3.traffic(), Instant::now());
        let wanted = traffic.count(|_| true) + count;
        while traffic.count(|_| true) < wanted && started.elapsed() < MAX_PAUSE {
            std::thread::sleep(Duration::from_millis(50));
            self.thaw_until(Instant::now());
        }
    }

    /// Waits out the freezes.
    pub(super) fn thaw(&mut self) {
        while !self.frozen.is_empty() {
            std::thread::sleep(Duration::from_millis(100));
            self.thaw_until(Instant::now());
        }
    }

    /// Expects every process to be sound, and to exit when it is told to.
    pub(super) fn stop(self) {
        for (coordinator, _) in &self.coordinators {
            let is_well = |path| coordinator.get(path).status == 200;
            wait_until("the probes pass", || is_well("/healthz") && is_well("/readyz"));
        }
        for process in self.draining {
            // A worker that is told to stop as it starts has no handler for that yet.
            process.ends();
        }
        for worker in self.workers {
            worker.signal("TERM");
            worker.ends();
        }
        for (coordinator, _) in self.coordinators {
            coordinator.process.terminate();
        }
    }

    fn end(&mut self, process: Running, signal: &str) {
        process.signal(signal);
        self.retire(process, signal);
    }

    fn retire(&mut self, process: Running, signal: &str) {
        if signal == "TERM" {
            self.draining.push(process);
        } else {
            process.ends();
        }
    }

    fn is_frozen(&self, process: &Running) -> bool {
        self.frozen.iter().any(|&(id, _)| id == process.id())
    }

    fn thaw_until(&mut self, now: Instant) {
        let coordinators = self.coordinators.iter().map(|(coordinator, _)| &coordinator.process);
        for process in coordinators.chain(&self.workers).chain(&self.draining) {
            if self.frozen.iter().any(|&(id, until)| id == process.id() && until <= now) {
                process.signal("CONT");
            }
        }
        self.frozen.retain(|&(_, until)| until > now);
    }
}

fn start_coordinator(cluster: &Cluster, database: &Relay) -> Coordinator {
    let url = database.url_of(&cluster.database);
    let command = cluster.coordinator_command(COORDINATOR).env("SMALTI_DATABASE_URL", &url);
    Coordinator::once_listening(command.start())
}
