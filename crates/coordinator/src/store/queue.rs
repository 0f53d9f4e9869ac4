//! Leases: granting and renewing them.
//!
//! Every statement that acts for a lease names the task's state and attempt, so a report from an
//! earlier attempt matches no row and changes nothing.

use smalti_proto::v1::{JobSpec, Lease};
use sqlx::types::Json;
use uuid::Uuid;

use super::Store;
use super::pool::Session;
use super::row::row;
use super::runners::Runner;
use super::values::signed;
use crate::error::ApiError;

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

impl Store {
    /// Takes a due task for each of up to 32 like runners, from the jobs that deserve it most.
    ///
    /// Within a priority that is the job with the fewest running tasks, and then the smallest. So
    /// jobs share the workers evenly, and a city never waits for a planet to finish.
    /// A job is passed over if it sets an option that they lack, or if one of them was refused for it.
    pub(crate) async fn lease(&self, runners: &[&Runner]) -> Result<Vec<LeasedTask>, ApiError> {
        let Some(first) = runners.first() else { return Ok(Vec::new()) };
        let names: Vec<_> = runners.iter().map(|runner| runner.name.as_str()).collect();
        // The update has both keys, so that either index finds the tasks at once. A join may scan them all.
        let rows = sqlx::query_as(
            "WITH next AS (
                SELECT task.id, job.id AS job, job.spec, job.pin, job.traceparent, job.state AS job_state
                FROM (
                    SELECT id, spec, pin, traceparent, state FROM jobs
                    WHERE finished_at IS NULL AND later_options <@ $4 AND NOT refused_by && $2
                    ORDER BY priority DESC,
                        (SELECT count(*) FROM tasks WHERE job_id = jobs.id AND state = 'running'),
                        source_bytes, position
                ) job, LATERAL (
                    SELECT id FROM tasks
                    WHERE job_id = job.id AND state = 'waiting' AND (kind IN ('plan', 'publish')) = $1 AND due_at <= now()
                    ORDER BY due_at, id LIMIT 32 FOR UPDATE SKIP LOCKED
                ) task
                LIMIT cardinality($2::text[])
             ), leased AS (
                UPDATE tasks SET state = 'running', attempt = attempt + 1, bytes_done = 0, started_at = now(), finished_at = NULL,
                    worker = CASE WHEN NOT $1 THEN ($2::text[])[array_position(ARRAY(SELECT id FROM next), id)] END,
                    coordinator = CASE WHEN $1 THEN ($2::text[])[1] END,
                    lease_expires_at = now() + make_interval(secs => $3)
                WHERE id = ANY (ARRAY(SELECT id FROM next)) AND job_id = ANY (ARRAY(SELECT job FROM next))
                RETURNING id, attempt, work
             )
             SELECT id, attempt, job AS job_id, spec, coalesce(pin, '') AS pin, work, traceparent,
                job_state = 'queued' AS is_first
             FROM leased JOIN next USING (id) ORDER BY array_position(ARRAY(SELECT id FROM next), id)",
        );
        let rows = rows
            .bind(first.is_coordinator)
            .bind(names)
            .bind(self.lease_seconds)
            .bind(&first.options);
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
                sqlx::query("UPDATE jobs SET state = 'surveying', started_at = coalesce(started_at, now()), waiting_for = NULL WHERE id = $1 AND state = 'queued'")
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
}

/// Locks the job that a lease's task belongs to, and returns its id.
pub(super) async fn lock_job_of(connection: &mut Session, lease: Lease) -> Result<Uuid, ApiError> {
    let job = sqlx::query_scalar(
        "SELECT id FROM jobs WHERE id = (SELECT job_id FROM tasks WHERE id = $1) FOR NO KEY UPDATE",
    );
    job.bind(lease.task_id).fetch_optional(connection).await?.ok_or(ApiError::LeaseLost)
}
