//! The tasks that coordinators run themselves: planning and publishing.

use std::sync::Arc;
use std::time::Instant;

use smalti_engine::stages::{Built, Job, Pin, Summary, is_published};
use smalti_engine::{Slice, SliceRequest};
use smalti_proto::v1::{FailureKind, JobResult, Lease};
use smalti_proto::{Backoff, Outcome, Work};
use tokio::task::JoinSet;
use tracing::Instrument;

use crate::coordinator::Coordinator;
use crate::error::ApiError;
use crate::store::LeasedTask;

/// So that one job waiting on a slow store does not hold up the others.
const CONCURRENT_STEPS: usize = 3;

/// Why a step failed, as it is recorded on its task.
struct StepError(FailureKind, String);

impl From<smalti_engine::Error> for StepError {
    fn from(error: smalti_engine::Error) -> Self {
        Self((&error).into(), error.to_string())
    }
}

impl From<ApiError> for StepError {
    fn from(error: ApiError) -> Self {
        Self(
            if matches!(error, ApiError::Database(_)) {
                FailureKind::Transient
            } else {
                FailureKind::Input
            },
            error.to_string(),
        )
    }
}

impl Coordinator {
    /// Runs steps until the coordinator stops, and then hands back the unfinished ones.
    pub(crate) async fn run_steps(self: Arc<Self>) {
        let mut runners: JoinSet<_> =
            (0..CONCURRENT_STEPS).map(|_| self.clone().run_one_at_a_time()).collect();
        while let Some(ended) = runners.join_next().await {
            if ended.is_err() {
                // After a panic, this round never ends.
                self.store.liveness.round("planning and publishing", self.stop.cancelled()).await;
            }
        }
    }

    async fn run_one_at_a_time(self: Arc<Self>) {
        let mut backoff = Backoff::default();
        while !self.stop.is_cancelled() {
            match self.dispatcher.lease(&self.store, &self.runner, self.stop.cancelled()).await {
                Ok(None) => {}
                Ok(Some(task)) => {
                    backoff = Backoff::default();
                    // Work that this release cannot read is left for its lease to run out.
                    let Ok(work) = serde_json::from_str::<Work>(&task.work) else { continue };
                    let span = work.span(&task.job_id.to_string(), task.lease, &task.traceparent);
                    self.attempt(&task, &work).instrument(span).await;
                }
                Err(_) => backoff.pause().await,
            }
        }
    }

    async fn attempt(&self, task: &LeasedTask, work: &Work) {
        let started = Instant::now();
        let result = tokio::select! {
            result = self.perform(task, work) => result,
            () = self.stop.cancelled() => Err(StepError(FailureKind::HandedBack, String::new())),
            () = self.keep(task.lease) => return,
        };
        self.metrics.attempts.record(work.kind(), result.is_ok(), started.elapsed());
        // If this does not get through, the lease runs out and the step is done again.
        let _ = match result {
            Ok(outcome) => self.store.complete(task.lease, &outcome).await,
            Err(StepError(kind, message)) => {
                smalti_telemetry::mark_failed(&message);
                self.store.fail(task.lease, kind, &message).await
            }
        };
    }

    /// Returns when the lease is lost.
    async fn keep(&self, lease: Lease) {
        loop {
            tokio::time::sleep(self.lease / 3).await;
            if matches!(self.store.renew(lease, 0).await, Err(ApiError::LeaseLost)) {
                return;
            }
        }
    }

    async fn perform(&self, task: &LeasedTask, work: &Work) -> Result<Outcome, StepError> {
        let request = task.spec.to_request().map_err(ApiError::invalid)?;
        let pin = serde_json::from_str(&task.pin).map_err(ApiError::invalid)?;
        if let Work::Plan = work {
            return self.plan(&Job::resume(&self.storage, request, pin).await?, task).await;
        }
        let mut slices = Vec::new();
        let collect = |outcome| {
            slices.extend(if let Outcome::Built(Built::Slice(slice)) = outcome {
                Some(slice)
            } else {
                None
            });
            Ok::<_, StepError>(())
        };
        self.store.for_each_outcome(task.job_id, "build", collect).await?;
        if task.spec.dry_run {
            Job::conclude_dry_run(&self.storage, &request, &pin, &mut slices).await?;
        } else {
            let warnings = self.publish(task.lease, request, pin, &mut slices).await?;
            for warning in &warnings {
                tracing::warn!(cause = warning, "published, with a warning");
            }
            self.store.add_warnings(task.job_id, &warnings).await?;
        }
        Ok(Outcome::Published(JobResult::of(&slices, task.spec.dry_run)))
    }

    /// Publishes, and returns the warnings.
    ///
    /// A swap can take effect although its answer is lost, or its coordinator dies. So from just before
    /// it the job cannot fail, until some attempt has seen that the manifest is not the job's.
    async fn publish(
        &self,
        lease: Lease,
        request: SliceRequest,
        pin: Pin,
        slices: &mut Vec<Slice>,
    ) -> Result<Vec<String>, StepError> {
        // An output that cannot even be read fails the job here, while that is still known to be true.
        is_published(&self.storage, &request, &pin, slices).await?;
        self.store.set_may_be_live(lease, true).await?;
        let error = match Job::conclude(&self.storage, request.clone(), pin.clone(), slices).await {
            Ok(warnings) => return Ok(warnings),
            Err(error) => error,
        };
        if is_published(&self.storage, &request, &pin, slices).await? {
            return Ok(Job::conclude(&self.storage, request, pin, slices).await?);
        }
        self.store.set_may_be_live(lease, false).await?;
        Err(error.into())
    }

    async fn plan(&self, job: &Job, task: &LeasedTask) -> Result<Outcome, StepError> {
        let mut summary = Summary::default();
        let absorb = |outcome| match outcome {
            Outcome::Surveyed(later) => job.absorb(&mut summary, later).map_err(StepError::from),
            _ => Ok(()),
        };
        self.store.for_each_outcome(task.job_id, "survey", absorb).await?;
        let plan = job.plan(summary).await?;
        Ok(Outcome::Planned { partitions: plan.partitions, warnings: plan.warnings })
    }
}
