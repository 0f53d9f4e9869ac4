//! Concurrent jobs on a cluster, through a mix of faults that a seed chooses.
//!
//! A seed fixes the faults, their order and their victims. It cannot fix what each process happens to
//! be doing, so a seed that has failed once may need several runs to fail again.

mod faults;
mod fleet;

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::time::Duration;

use fastrand::Rng;
use serde_json::json;

use self::faults::Disruption;
use self::fleet::Fleet;
use crate::cluster::{Cluster, Postgres};
use crate::server::S3;
use crate::{K, Sandbox, Tileset, wait_until};

/// Before each fault, jobs are added until this many are active.
const ACTIVE_JOBS: usize = 3;

/// A source, and the files that `smalti slice` makes of it.
struct Sample {
    archive: Vec<u8>,
    files: BTreeMap<String, Vec<u8>>,
}

/// Few and large tiles, so that a job has several tasks and costs little else.
static SAMPLES: LazyLock<[Sample; 3]> = LazyLock::new(|| {
    [(0, 5), (1, 8), (2, 12)].map(|(number, size)| {
        let archive = Tileset::default().with_zooms(0..=2, size * K).encode();
        // The slices' names depend on where the source is.
        let (sandbox, s3) = (Sandbox::empty(), S3::start());
        s3.put(&source(number), archive.clone());
        sandbox
            .slice_from(&format!("s3://{}", source(number)), "--size-limit 64K")
            .using(&s3)
            .succeeds();
        let read = |name: String| (name.clone(), sandbox.read(&format!("out/{name}")));
        Sample { archive, files: sandbox.output_files().into_iter().map(read).collect() }
    })
});

/// What one seed did.
pub struct Report {
    /// The kinds of fault, in order.
    pub faults: Vec<String>,
    /// How many jobs ran, all of which succeeded.
    pub jobs: usize,
    /// The state of each job that was active as a fault struck.
    pub states: Vec<String>,
    /// How many attempts at tasks the faults cost.
    pub lost_attempts: u64,
}

/// Runs one seed on a server that nothing else uses, and panics unless all ends well.
pub fn run(seed: u64, postgres: &mut Postgres) -> Report {
    let (mut random, cluster) = (Rng::with_seed(seed), Cluster::on(postgres.database()));
    for (number, sample) in SAMPLES.iter().enumerate() {
        cluster.s3.put(&source(number), sample.archive.clone());
    }
    let (mut fleet, mut jobs, mut states) = (Fleet::start(&cluster), Vec::new(), Vec::new());
    // So that a fault finds tasks under way.
    cluster.s3.traffic().delay_writes(Duration::from_millis(300));

    let mut disruptions = Disruption::ALL;
    random.shuffle(&mut disruptions);
    for disruption in disruptions {
        for _ in count(&cluster, "count(*) FROM jobs WHERE finished_at IS NULL")..ACTIVE_JOBS as u64
        {
            let name = format!("job{}", jobs.len());
            let sample = jobs.len() % SAMPLES.len();
            fleet.submit(&json!({
                "sources": [format!("s3://{}", source(sample))],
                "output": format!("s3://mosaics/{name}/map.mosaic.json"),
                "size_limit": "64K",
                "idempotency_key": name,
            }));
            jobs.push((name, &SAMPLES[sample]));
        }
        fleet.wait_for_requests(random.usize(..40));
        states.extend(
            cluster.database.run("SELECT state FROM jobs WHERE finished_at IS NULL").unwrap(),
        );
        disruption.strike(&mut fleet, postgres, &mut random);
    }
    fleet.thaw();

    let stuck =
        "SELECT jobs.state || ' ' || tasks::text FROM jobs LEFT JOIN tasks ON job_id = jobs.id
                 AND tasks.state <> 'done' WHERE finished_at IS NULL";
    let _evidence = OnFailure(|| eprintln!("unfinished: {:#?}", cluster.database.run(stuck)));
    wait_until("every job has ended", || {
        std::thread::sleep(Duration::from_millis(300));
        count(&cluster, "count(*) FROM jobs WHERE finished_at IS NULL") == 0
    });
    let endings = cluster.database.run("SELECT coalesce(error, state) FROM jobs").unwrap();
    assert_eq!(endings, vec!["succeeded"; jobs.len()]);
    fleet.stop();

    for (name, sample) in &jobs {
        let folder = format!("mosaics/{name}");
        assert_eq!(
            cluster.s3.list(&folder),
            sample.files.keys().cloned().collect::<Vec<_>>(),
            "{name}"
        );
        for (file, bytes) in &sample.files {
            assert!(
                cluster.s3.read(&format!("{folder}/{file}")) == *bytes,
                "{name}/{file} differs"
            );
        }
    }
    assert_eq!(cluster.s3.list("mosaics").len(), jobs.len(), "a stray file");
    assert_eq!(cluster.s3.unfinished_uploads(), [""; 0]);
    Report {
        faults: disruptions.iter().map(|disruption| format!("{disruption:?}")).collect(),
        jobs: jobs.len(),
        states,
        lost_attempts: count(&cluster, "sum(failures) FROM tasks"),
    }
}

fn source(number: usize) -> String {
    format!("sources/{number}.pmtiles")
}

fn count(cluster: &Cluster, what: &str) -> u64 {
    cluster.database.run(&format!("SELECT {what}")).unwrap()[0].parse().unwrap()
}

/// Runs if it is dropped by a panic.
struct OnFailure<F: Fn()>(F);

impl<F: Fn()> Drop for OnFailure<F> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0();
        }
    }
}
