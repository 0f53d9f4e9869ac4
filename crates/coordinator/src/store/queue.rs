//! Leases: granting, renewing and losing them.
//!
//! Every statement that acts for a lease names the task's state and attempt, so a report from an
//! earlier attempt matches no row and changes nothing.

use smalti_proto::v1::{FailureKind, JobSpec, Lease};
use sqlx::PgConnection;
use sqlx::types::Json;
use uuid::Uuid;

use super::Store;
use super::jobs::end_job;
use super::row::row;
use super::values::{signed, storable};
use crate::error::ApiError;

/// Who asks for a task.
#[derive(Clone, Copy)]
pub(crate) enum Runner<'a> {
    Worker(&'a str),
    Coordinator,
}

pub(crate) struct LeasedTask {
    pub(crate) lease: Lease,
    pub(crate) job_id: Uuid,
    pub(crate) spec: JobSpec,
    pub(crate) pin: String,
    pub(crate) work: String,
    pub(crate) traceparent: String,
}

row! {
    struct LeasedRow {
        id: i64,
        attempt: i32,
        job_id: Uuid,
        spec: Json<JobSpec>,
        pin: String,
        work: String,
        traceparent: String,
        /// Whether the job was still queued, so that this task starts it.
        is_first: bool,
    }
}

row! {
    struct ExpiredLease {
        id: i64,
        attempt: i32,
        worker: Option<String>,
    }
}

row! {
    struct EndedAttempt {
        /// Whether the task will not be tried again.
        has_failed: bool,
        failures: i32,
        kind: String,
    }
}

impl Store {
    /// Takes a due task for each of up to 32 runners of one kind, from the jobs that deserve it most.
    ///
    /// Within a priority that is the job with the fewest running tasks, and then the smallest. So
    /// jobs share the workers evenly, and a city never waits for a planet to finish.
    pub(crate) async fn lease(&self, runners: &[Runner<'_>]) -> Result<Vec<LeasedTask>, ApiError> {
        let name = |runner: &Runner| {
            if let Runner::Worker(name) = runner { Some((*name).to_owned()) } else { None }
        };
        let workers: Vec<_> = runners.iter().map(name).collect();
        // The update has both keys, so that either index finds the tasks at once. A join may scan them all.
        let rows = sqlx::query_as(
            "WITH next AS (
                SELECT task.id, job.id AS job, job.spec, job.pin, job.traceparent, job.state AS job_state
                FROM (
                    SELECT id, spec, pin, traceparent, state FROM jobs WHERE finished_at IS NULL
                    ORDER BY priority DESC,
                        (SELECT count(*) FROM tasks WHERE job_id = jobs.id AND state = 'running'),
                        source_bytes, position
                ) job, LATERAL (
                    SELECT id FROM tasks
                    WHERE job_id = job.id AND state = 'waiting' AND for_workers = $1 AND due_at <= now()
                    ORDER BY due_at, id LIMIT 32 FOR UPDATE SKIP LOCKED
                ) task
                LIMIT cardinality($2::text[])
             ), leased AS (
                UPDATE tasks SET state = 'running', attempt = attempt + 1, bytes_done = 0,
                    worker = ($2::text[])[array_position(ARRAY(SELECT id FROM next), id)],
                    lease_expires_at = now() + make_interval(secs => $3)
                WHERE id = ANY (ARRAY(SELECT id FROM next)) AND job_id = ANY (ARRAY(SELECT job FROM next))
                RETURNING id, attempt, work
             )
             SELECT id, attempt, job AS job_id, spec, coalesce(pin, '') AS pin, work, traceparent,
                job_state = 'queued' AS is_first
             FROM leased JOIN next USING (id) ORDER BY array_position(ARRAY(SELECT id FROM next), id)",
        );
        let rows =
            rows.bind(workers.iter().all(Option::is_some)).bind(workers).bind(self.lease_seconds);
        let mut leases = Vec::new();
        for row in rows.fetch_all(&self.pool).await? {
            let LeasedRow {
                id,
                attempt,
                job_id,
                spec: Json(spec),
                pin,
                work,
                traceparent,
                is_first,
            } = row;
            if is_first {
                // A separate statement, because a job must never be locked after one of its tasks.
                sqlx::query("UPDATE jobs SET state = 'surveying', started_at = coalesce(started_at, now()) WHERE id = $1 AND state = 'queued'")
                    .bind(job_id)
                    .execute(&self.pool)
                    .await?;
            }
            leases.push(LeasedTask {
                lease: Lease { task_id: id, attempt },
                job_id,
                spec,
                pin,
                work,
                traceparent,
            });
        }
        Ok(leases)
    }

    pub(crate) async fn renew(&self, lease: Lease, bytes_done: u64) -> Result<(), ApiError> {
        let renewed = sqlx::query(
            "UPDATE tasks SET lease_expires_at = now() + make_interval(secs => $3), bytes_done = least($4, bytes_total)
             WHERE id = $1 AND attempt = $2 AND state = 'running'
                AND EXISTS (SELECT FROM jobs WHERE id = job_id AND finished_at IS NULL)",
        );
        let renewed = renewed
            .bind(lease.task_id)
            .bind(lease.attempt)
            .bind(self.lease_seconds)
            .bind(signed(bytes_done));
        if renewed.execute(&self.pool).await?.rows_affected() == 1 {
            Ok(())
        } else {
            Err(ApiError::LeaseLost)
        }
    }

    pub(crate) async fn fail(
        &self,
        lease: Lease,
        kind: FailureKind,
        message: &str,
    ) -> Result<(), ApiError> {
        self.end_attempt(lease, kind, &storable(message), false).await
    }

    /// Counts a failure for each task whose runner has gone silent.
    pub(crate) async fn reap_expired_leases(&self) -> Result<(), ApiError> {
        let expired: Vec<ExpiredLease> =
            sqlx::query_as("SELECT id, attempt, worker FROM tasks WHERE state = 'running' AND lease_expires_at < now()")
                .fetch_all(&self.pool)
                .await?;
        for ExpiredLease { id: task_id, attempt, worker } in expired {
            let runner =
                worker.map_or_else(|| "a coordinator".into(), |name| format!("worker {name}"));
            let message = format!("the lease expired: {runner} died, hung or ran out of memory");
            match self
                .end_attempt(Lease { task_id, attempt }, FailureKind::Transient, &message, true)
                .await
            {
                Ok(()) => self.expired_leases.add(1, &[]),
                Err(ApiError::LeaseLost) => {}
                Err(other) => return Err(other),
            }
        }
        Ok(())
    }

    async fn end_attempt(
        &self,
        lease: Lease,
        kind: FailureKind,
        message: &str,
        if_expired: bool,
    ) -> Result<(), ApiError> {
        let mut transaction = self.pool.begin().await?;
        let job_id = lock_job_of(&mut transaction, lease).await?;
        let counts = kind != FailureKind::HandedBack;
        let is_fatal = matches!(kind, FailureKind::Input | FailureKind::Stale);
        // A task whose lease expired has waited long enough. Others pause for 1, 2, 4... seconds.
        let ended = sqlx::query_as(
            "UPDATE tasks SET lease_expires_at = NULL, bytes_done = 0, failures = failures + $3::int,
                state = CASE WHEN $4 OR ($3 AND failures + 1 >= $5) THEN 'failed' ELSE 'waiting' END,
                error = CASE WHEN $3 THEN $6 ELSE error END,
                due_at = now() + make_interval(secs => CASE WHEN $3 AND NOT $7 THEN 2 ^ least(failures, 6) ELSE 0 END)
             WHERE id = $1 AND attempt = $2 AND state = 'running' AND (NOT $7 OR lease_expires_at < now())
             RETURNING state = 'failed' AS has_failed, failures, kind",
        );
        let ended = ended
            .bind(lease.task_id)
            .bind(lease.attempt)
            .bind(counts)
            .bind(is_fatal)
            .bind(self.max_attempts);
        let EndedAttempt { has_failed, failures, kind: task } = ended
            .bind(message)
            .bind(if_expired)
            .fetch_optional(&mut *transaction)
            .await?
            .ok_or(ApiError::LeaseLost)?;

        if has_failed {
            let error = if is_fatal {
                message.into()
            } else {
                format!("a {task} task failed on all {failures} attempts: {message}")
            };
            end_job(&mut transaction, job_id, Some((&error, kind == FailureKind::Stale))).await?;
        } else if counts {
            self.retries.add(1, &[]);
            tracing::warn!(job = %job_id, task = lease.task_id, failures, cause = message, "a task will be tried again");
        }
        Ok(transaction.commit().await?)
    }
}

/// Locks the job that a lease's task belongs to, and returns its id.
pub(super) async fn lock_job_of(
    connection: &mut PgConnection,
    lease: Lease,
) -> Result<Uuid, ApiError> {
    let job = sqlx::query_scalar(
        "SELECT id FROM jobs WHERE id = (SELECT job_id FROM tasks WHERE id = $1) FOR NO KEY UPDATE",
    );
    job.bind(lease.task_id).fetch_optional(connection).await?.ok_or(ApiError::LeaseLost)
}
