//! From a task to a call of the engine.

use std::collections::VecDeque;
use std::fmt::Display;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use smalti_engine::stages::{Job, Lanes, Start};
use smalti_engine::{Progress, SliceRequest, Storage};
use smalti_proto::v1::{FailureKind, JobResult, Task};
use smalti_proto::{Outcome, Work};
use smalti_storage::AllowList;
use smalti_telemetry::Attempts;
use tokio::sync::OnceCell;

/// Opening a source takes a few requests, so the latest jobs stay open between tasks.
const OPEN_JOBS: usize = 4;

/// Why an attempt failed, as it is reported to the coordinator.
pub(crate) struct TaskError {
    pub(crate) kind: FailureKind,
    pub(crate) message: String,
}

impl From<smalti_engine::Error> for TaskError {
    fn from(error: smalti_engine::Error) -> Self {
        Self { kind: (&error).into(), message: error.to_string() }
    }
}

/// Only a job that has not started can wait for its sources.
fn unstarted(error: smalti_engine::Error) -> TaskError {
    if error.is_missing_source() {
        TaskError { kind: FailureKind::SourceMissing, message: error.to_string() }
    } else {
        error.into()
    }
}

fn unreadable(cause: impl Display) -> TaskError {
    TaskError {
        kind: FailureKind::Input,
        message: format!("the worker cannot read its task: {cause}"),
    }
}

struct OpenJob {
    /// The job's id and pin. A retry that starts afresh keeps the one and changes the other.
    key: (String, String),
    job: OnceCell<Job>,
}

pub(crate) struct Executor {
    pub(crate) storage: Storage,
    lanes: Lanes,
    scratch: PathBuf,
    attempts: Attempts,
    open: Mutex<VecDeque<Arc<OpenJob>>>,
}

impl Executor {
    pub(crate) fn new(storage: Storage, lanes: Lanes, scratch: PathBuf) -> Self {
        Self { storage, lanes, scratch, attempts: Attempts::default(), open: Mutex::default() }
    }

    /// Does a task, and returns its outcome as JSON.
    pub(crate) async fn execute(
        &self,
        task: Task,
        progress: &Progress,
    ) -> Result<Vec<u8>, TaskError> {
        let (work, started): (Work, _) =
            (serde_json::from_str(&task.work).map_err(unreadable)?, Instant::now());
        let (kind, outcome) = (work.kind(), self.outcome_of(work, task, progress).await);
        self.attempts.record(kind, outcome.is_ok(), started.elapsed());
        let outcome = outcome?;
        self.attempts.reused(outcome.bytes_reused());
        serde_json::to_vec(&outcome).map_err(unreadable)
    }

    async fn outcome_of(
        &self,
        work: Work,
        task: Task,
        progress: &Progress,
    ) -> Result<Outcome, TaskError> {
        let dry_run = task.spec.as_ref().is_some_and(|spec| spec.dry_run);
        Ok(match work {
            Work::Prepare => {
                let (storage, request) = self.setting(&task)?;
                let may_wait =
                    task.spec.as_ref().is_some_and(|spec| !spec.wait_for_sources.is_empty());
                let started = Job::start(&storage, request, &self.scratch).await;
                match started
                    .map_err(|error| if may_wait { unstarted(error) } else { error.into() })?
                {
                    Start::Unchanged(report) => {
                        for warning in &report.warnings {
                            tracing::warn!(cause = warning, "unchanged, with a warning");
                        }
                        Outcome::Unchanged {
                            result: JobResult::of(&report.slices, dry_run),
                            warnings: report.warnings,
                        }
                    }
                    Start::Job(job) => Outcome::Prepared {
                        pin: job.share().await?,
                        shards: job.shards(),
                        size: job.source_size(),
                    },
                }
            }
            Work::Survey(shard) => Outcome::Surveyed(
                self.resume(&self.slot(&task), &task).await?.survey(&shard).await?,
            ),
            Work::Build(partition) => {
                let slot = self.slot(&task);
                let job = self.resume(&slot, &task).await?;
                Outcome::Built(if dry_run {
                    job.dry_build(&partition, progress).await?
                } else {
                    job.build(&partition, &self.lanes, progress).await?
                })
            }
            Work::Plan | Work::Publish => return Err(unreadable("it is meant for a coordinator")),
        })
    }

    fn setting(&self, task: &Task) -> Result<(Storage, SliceRequest), TaskError> {
        let prefixes: Result<Vec<_>, _> =
            task.allowed_prefixes.iter().map(|prefix| prefix.parse()).collect();
        let storage = self.storage.restricted_to(AllowList::new(prefixes.map_err(unreadable)?));
        Ok((storage, task.spec.clone().unwrap_or_default().to_request().map_err(unreadable)?))
    }

    fn slot(&self, task: &Task) -> Arc<OpenJob> {
        let key = (task.job_id.clone(), task.pin.clone());
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        let known = open.iter().position(|job| job.key == key).and_then(|at| open.remove(at));
        let slot = known.unwrap_or_else(|| Arc::new(OpenJob { key, job: OnceCell::new() }));
        open.push_front(slot.clone());
        open.truncate(OPEN_JOBS);
        slot
    }

    async fn resume<'a>(&self, slot: &'a OpenJob, task: &Task) -> Result<&'a Job, TaskError> {
        let resume = || async {
            let (storage, request) = self.setting(task)?;
            Ok(Job::resume(&storage, request, serde_json::from_str(&task.pin).map_err(unreadable)?)
                .await?)
        };
        slot.job.get_or_try_init(resume).await
    }
}
