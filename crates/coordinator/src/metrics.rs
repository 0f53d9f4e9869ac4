//! The coordinator's metrics. Gauges come from the database, so every coordinator reports the same.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};

use opentelemetry::KeyValue;
use opentelemetry::metrics::Counter;
use smalti_proto::v1::JobState;
use smalti_telemetry::{Attempts, Prometheus, meter};

use crate::Coordinator;
use crate::error::ApiError;
use crate::store::{Census, ScheduleCensus};

/// A gauge's values, each with at most one label.
type Samples = Vec<(f64, Option<KeyValue>)>;

pub(crate) struct Metrics {
    pub(crate) prometheus: Prometheus,
    pub(crate) attempts: Attempts,
    /// Absent while the database cannot be read, so that no stale value is reported.
    census: Arc<Mutex<Option<Census>>>,
    /// The workers that have called since the database was last told. Sorted, as its locks must be.
    callers: Mutex<BTreeSet<String>>,
}

impl Metrics {
    pub(crate) fn new(prometheus: Prometheus) -> Self {
        let census = Arc::<Mutex<Option<Census>>>::default();
        let gauge = |name: &'static str,
                     unit: &'static str,
                     description: &'static str,
                     read: fn(&Census) -> Samples| {
            let (census, meter) = (census.clone(), meter());
            let gauge = meter
                .f64_observable_gauge(name)
                .with_unit(unit)
                .with_description(description)
                .with_callback(move |observer| {
                    for (value, label) in
                        census.lock().unwrap_or_else(PoisonError::into_inner).iter().flat_map(read)
                    {
                        observer.observe(value, label.as_slice());
                    }
                });
            gauge.build();
        };
        gauge("smalti.jobs", "", "Jobs by state, until they expire", |census| {
            let states = JobState::ALL.map(|state| state.to_string());
            states
                .map(|state| by_state(census.jobs.get(&state).copied().unwrap_or(0), &state))
                .into()
        });
        gauge("smalti.tasks", "", "Workers' tasks of active jobs", |census| {
            vec![
                by_state(census.waiting_tasks, "waiting"),
                by_state(census.running_tasks, "running"),
            ]
        });
        gauge(
            "smalti.task.oldest_wait",
            "s",
            "How long the oldest waiting task has been due",
            |census| vec![(census.oldest_wait_seconds, None)],
        );
        gauge(
            "smalti.workers",
            "",
            "Workers that have asked for or hold a task lately",
            |census| vec![(census.workers.len() as f64, None)],
        );
        gauge("smalti.job.last_failure.timestamp", "s", "When a job last failed, or 0", |census| {
            vec![(census.last_failure, None)]
        });
        gauge(
            "smalti.schedule.last_success.timestamp",
            "s",
            "When a schedule's run last succeeded, or 0",
            |census| by_schedule(census, |schedule| schedule.last_success),
        );
        gauge(
            "smalti.schedule.overdue",
            "s",
            "How long a schedule's due time has gone without a job",
            |census| by_schedule(census, |schedule| schedule.overdue_seconds),
        );
        Self { prometheus, attempts: Attempts::default(), census, callers: Mutex::default() }
    }

    pub(crate) fn saw_worker(&self, name: &str) {
        self.callers.lock().unwrap_or_else(PoisonError::into_inner).insert(name.to_owned());
    }
}

fn by_state(count: u64, state: &str) -> (f64, Option<KeyValue>) {
    (count as f64, Some(KeyValue::new("state", state.to_owned())))
}

fn by_schedule(census: &Census, read: fn(&ScheduleCensus) -> f64) -> Samples {
    census
        .schedules
        .iter()
        .map(|schedule| (read(schedule), Some(KeyValue::new("schedule", schedule.name.clone()))))
        .collect()
}

/// A counter that is reported from zero, so that `rate` sees its first event.
pub(crate) fn counter(name: &'static str, description: &'static str) -> Counter<u64> {
    let counter = meter().u64_counter(name).with_description(description).build();
    counter.add(0, &[]);
    counter
}

impl Coordinator {
    pub(crate) async fn take_census(&self) -> Result<Census, ApiError> {
        let callers = std::mem::take(
            &mut *self.metrics.callers.lock().unwrap_or_else(PoisonError::into_inner),
        );
        if !callers.is_empty() {
            self.store.note_workers(callers.into_iter().collect()).await?;
        }
        self.store.census().await
    }

    pub(crate) async fn refresh_metrics(&self) {
        let census = self.take_census().await.ok();
        *self.metrics.census.lock().unwrap_or_else(PoisonError::into_inner) = census;
    }
}
