//! The coordinator's metrics. Gauges come from the database, so every coordinator reports the same.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use opentelemetry::KeyValue;
use smalti_proto::v1::JobState;
use smalti_telemetry::{Attempts, Prometheus, meter};

use crate::error::ApiError;
use crate::store::{ClusterStats, Runner, ScheduleStats, Store};
use crate::timetable::Timetable;

/// Less than a scrape's timeout, so that the counters still get out while the database is away.
const STATS_TIMEOUT: Duration = Duration::from_secs(4);

/// A gauge's values, each with at most one label.
type Samples = Vec<(f64, Option<KeyValue>)>;

pub(crate) struct Metrics {
    pub(crate) prometheus: Prometheus,
    pub(crate) attempts: Attempts,
    /// Absent while the database cannot be read, so that no stale value is reported.
    stats: Arc<Mutex<Option<ClusterStats>>>,
    /// The workers that have called since the database was last told. Sorted, as its locks must be.
    callers: Mutex<BTreeMap<String, Runner>>,
}

impl Metrics {
    pub(crate) fn new(prometheus: Prometheus) -> Self {
        let stats = Arc::<Mutex<Option<ClusterStats>>>::default();
        let gauge = |name: &'static str,
                     unit: &'static str,
                     description: &'static str,
                     read: fn(&ClusterStats) -> Samples| {
            let (stats, meter) = (stats.clone(), meter());
            let gauge = meter
                .f64_observable_gauge(name)
                .with_unit(unit)
                .with_description(description)
                .with_callback(move |observer| {
                    for (value, label) in
                        stats.lock().unwrap_or_else(PoisonError::into_inner).iter().flat_map(read)
                    {
                        observer.observe(value, label.as_slice());
                    }
                });
            gauge.build();
        };
        gauge("smalti.jobs", "", "Jobs by state, until they expire", |stats| {
            let states = JobState::ALL.map(|state| state.to_string());
            states
                .map(|state| by_state(stats.jobs.get(&state).copied().unwrap_or(0), &state))
                .into()
        });
        gauge("smalti.tasks", "", "Workers' tasks of active jobs", |stats| {
            vec![by_state(stats.waiting_tasks, "waiting"), by_state(stats.running_tasks, "running")]
        });
        gauge(
            "smalti.task.oldest_wait",
            "s",
            "How long the oldest waiting task has been due",
            |stats| vec![(stats.oldest_wait_seconds, None)],
        );
        gauge("smalti.workers", "", "Workers that have asked for or hold a task lately", |stats| {
            vec![(stats.workers.len() as f64, None)]
        });
        gauge("smalti.job.last_failure.timestamp", "s", "When a job last failed, or 0", |stats| {
            vec![(stats.last_failure, None)]
        });
        gauge(
            "smalti.schedule.last_success.timestamp",
            "s",
            "When a schedule's run last succeeded, or 0",
            |stats| by_schedule(stats, |schedule| schedule.last_success),
        );
        gauge(
            "smalti.schedule.overdue",
            "s",
            "How long a schedule's due time has gone without a job",
            |stats| by_schedule(stats, |schedule| schedule.overdue_seconds),
        );
        gauge(
            "smalti.schedule.success_overdue",
            "s",
            "How long since a second due time passed with no success in between",
            |stats| by_schedule(stats, success_overdue_seconds),
        );
        Self { prometheus, attempts: Attempts::default(), stats, callers: Mutex::default() }
    }

    pub(crate) fn saw_worker(&self, worker: &Runner) {
        self.callers
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .insert(worker.name.clone(), worker.clone());
    }

    pub(crate) async fn note_callers(&self, store: &Store) -> Result<(), ApiError> {
        let callers =
            std::mem::take(&mut *self.callers.lock().unwrap_or_else(PoisonError::into_inner));
        if !callers.is_empty() {
            store.note_workers(&callers.into_values().collect::<Vec<_>>()).await?;
        }
        Ok(())
    }

    pub(crate) async fn read_stats(&self, store: &Store) -> Result<ClusterStats, ApiError> {
        self.note_callers(store).await?;
        store.stats().await
    }

    pub(crate) async fn refresh(&self, store: &Store) {
        let stats = tokio::time::timeout(STATS_TIMEOUT, self.read_stats(store)).await;
        let stats = stats.ok().and_then(Result::ok);
        *self.stats.lock().unwrap_or_else(PoisonError::into_inner) = stats;
    }
}

fn by_state(count: u64, state: &str) -> (f64, Option<KeyValue>) {
    (count as f64, Some(KeyValue::new("state", state.to_owned())))
}

fn by_schedule(stats: &ClusterStats, read: fn(&ScheduleStats) -> f64) -> Samples {
    stats
        .schedules
        .iter()
        .map(|schedule| (read(schedule), Some(KeyValue::new("schedule", schedule.name.clone()))))
        .collect()
}

fn success_overdue_seconds(schedule: &ScheduleStats) -> f64 {
    let timetable = Timetable::new(&schedule.cron, &schedule.timezone).ok();
    (timetable.zip(schedule.unsuccessful_since))
        .map_or(0.0, |(timetable, since)| timetable.seconds_past_second_time(since, schedule.now))
}
