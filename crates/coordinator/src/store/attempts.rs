//! What becomes of a task, and of its job, when an attempt does not finish.

use smalti_proto::v1::{FailureKind, Lease};

use super::Store;
use super::jobs::end_job;
use super::pool::Session;
use super::queue::lock_job_of;
use super::row::row;
use super::runners::turn_away;
use super::time_limits::begin_waiting;
use super::values::storable;
use crate::error::ApiError;

/// A task that failed pauses for 1, 2, 4... seconds, up to two to this power.
const MAX_DOUBLINGS: i32 = 6;

row! {
    struct ExpiredLease {
        id: i64,
        attempt: i32,
    }
}

row! {
    struct Attempt {
        kind: String,
        /// Of the attempts before this one.
        failures: i32,
        worker: Option<String>,
        coordinator: Option<String>,
        may_be_live: bool,
        may_wait: bool,
        wait_for_sources: String,
    }
}

impl Attempt {
    fn name(&self) -> &str {
        self.worker.as_deref().or(self.coordinator.as_deref()).unwrap_or_default()
    }

    fn runner(&self) -> String {
        match (&self.worker, &self.coordinator) {
            (Some(name), _) => format!("worker {name}"),
            (None, Some(name)) => format!("coordinator {name}"),
            (None, None) => "a coordinator".into(),
        }
    }
}

impl Store {
    pub(crate) async fn fail(
        &self,
        lease: Lease,
        kind: FailureKind,
        message: &str,
    ) -> Result<(), ApiError> {
        self.end_attempt(lease, kind, Some(&storable(message))).await
    }

    /// Counts a failure for each task whose runner has gone silent.
    pub(crate) async fn reap_expired_leases(&self) -> Result<(), ApiError> {
        let expired: Vec<ExpiredLease> = sqlx::query_as(
            "SELECT id, attempt FROM tasks WHERE state = 'running' AND lease_expires_at < now()",
        )
        .fetch_all(&self.pool)
        .await?;
        for ExpiredLease { id: task_id, attempt } in expired {
            match self.end_attempt(Lease { task_id, attempt }, FailureKind::Transient, None).await {
                Ok(()) => self.expired_leases.add(1, &[]),
                Err(ApiError::LeaseLost) => {}
                Err(other) => return Err(other),
            }
        }
        Ok(())
    }

    /// Records whether the manifest of a publishing job may be at its output. While it may, the job cannot fail.
    pub(crate) async fn set_may_be_live(
        &self,
        lease: Lease,
        may_be_live: bool,
    ) -> Result<(), ApiError> {
        let mut transaction = self.pool.begin().await?;
        let job_id = lock_job_of(&mut transaction, lease).await?;
        lock_attempt(&mut transaction, lease, false).await?;
        let update = sqlx::query("UPDATE jobs SET may_be_live = $2 WHERE id = $1");
        update.bind(job_id).bind(may_be_live).execute(&mut *transaction).await?;
        Ok(transaction.commit().await?)
    }

    /// Ends an attempt with its runner's `report`, or without one if its lease has expired.
    async fn end_attempt(
        &self,
        lease: Lease,
        kind: FailureKind,
        report: Option<&str>,
    ) -> Result<(), ApiError> {
        let mut transaction = self.pool.begin().await?;
        let job_id = lock_job_of(&mut transaction, lease).await?;
        let attempt = lock_attempt(&mut transaction, lease, report.is_none()).await?;
        let runner = attempt.runner();
        let error = match (report, kind) {
            (None, _) => format!("the lease expired: {runner} died, hung or ran out of memory"),
            (Some(message), FailureKind::Refused) => format!("{runner}: {message}"),
            (Some(message), _) => message.into(),
        };

        let is_waiting = kind == FailureKind::SourceMissing && attempt.may_wait;
        if is_waiting || kind == FailureKind::HandedBack {
            release(&mut transaction, lease, None, Some(0.0)).await?;
            if is_waiting {
                begin_waiting(&mut transaction, job_id, &error).await?;
            }
            return Ok(transaction.commit().await?);
        }

        let is_passed_on = kind == FailureKind::Refused
            && turn_away(&mut transaction, job_id, attempt.name()).await?;
        let verdict = if is_passed_on || attempt.may_be_live {
            None
        } else {
            self.verdict(&attempt, kind, &error)
        };
        if let Some(verdict) = verdict {
            release(&mut transaction, lease, Some(&error), None).await?;
            end_job(&mut transaction, job_id, Some((&verdict, kind == FailureKind::Stale))).await?;
        } else {
            // A task whose lease expired has waited long enough.
            let is_due = is_passed_on || report.is_none();
            let pause = if is_due { 0.0 } else { 2f64.powi(attempt.failures.min(MAX_DOUBLINGS)) };
            release(&mut transaction, lease, Some(&error), Some(pause)).await?;
            self.retries.add(1, &[]);
            let failures = attempt.failures + 1;
            tracing::warn!(job = %job_id, task = lease.task_id, failures, cause = error, "a task will be tried again");
        }
        Ok(transaction.commit().await?)
    }

    /// The error that a failed attempt ends its job with, if it does.
    fn verdict(&self, attempt: &Attempt, kind: FailureKind, error: &str) -> Option<String> {
        let (task, failures) = (&attempt.kind, attempt.failures + 1);
        match kind {
            FailureKind::Input | FailureKind::Stale | FailureKind::Refused => Some(error.into()),
            FailureKind::SourceMissing => {
                Some(format!("after waiting {} for the sources: {error}", attempt.wait_for_sources))
            }
            _ => (failures >= self.max_attempts)
                .then(|| format!("a {task} task failed on all {failures} attempts: {error}")),
        }
    }
}

/// Locks the task of a lease that is still held, in a job that is locked already.
async fn lock_attempt(
    connection: &mut Session,
    lease: Lease,
    if_expired: bool,
) -> Result<Attempt, ApiError> {
    let attempt = sqlx::query_as(
        "SELECT kind, failures, worker, coordinator, may_be_live, coalesce(wait_until > now(), false) AS may_wait,
            coalesce(spec->>'wait_for_sources', '0s') AS wait_for_sources
         FROM tasks JOIN jobs ON jobs.id = job_id
         WHERE tasks.id = $1 AND attempt = $2 AND tasks.state = 'running' AND (NOT $3 OR lease_expires_at < now())
         FOR NO KEY UPDATE OF tasks",
    );
    let attempt = attempt.bind(lease.task_id).bind(lease.attempt).bind(if_expired);
    attempt.fetch_optional(connection).await?.ok_or(ApiError::LeaseLost)
}

/// Takes a locked task's lease away. An `error` counts as a failure, and with no `pause` the task is given up.
async fn release(
    connection: &mut Session,
    lease: Lease,
    error: Option<&str>,
    pause: Option<f64>,
) -> sqlx::Result<()> {
    let update = sqlx::query(
        "UPDATE tasks SET lease_expires_at = NULL, bytes_done = 0,
            failures = failures + ($2::text IS NOT NULL)::int, error = coalesce($2, error),
            state = CASE WHEN $3::float8 IS NULL THEN 'failed' ELSE 'waiting' END,
            finished_at = CASE WHEN $3 IS NULL THEN now() END, due_at = now() + make_interval(secs => coalesce($3, 0))
         WHERE id = $1",
    );
    update.bind(lease.task_id).bind(error).bind(pause).execute(connection).await.map(drop)
}
