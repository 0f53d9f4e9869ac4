//! Jobs that wait for their sources, and jobs that run out of time. A trigger sets both clocks.

use std::time::Duration;

use smalti_proto::LATER_OPTIONS;
use smalti_proto::v1::JobSpec;
use sqlx::types::Json;
use uuid::Uuid;

use super::Store;
use super::jobs::{end_job, lock_job};
use super::pool::Session;
use super::row::row;
use super::values::storable;
use crate::error::ApiError;

row! {
    /// A queued job whose sources are to be looked for.
    pub(crate) struct AwaitingJob {
        pub(crate) id: Uuid,
        pub(crate) spec: Json<JobSpec>,
        /// Whether it has time left to wait.
        pub(crate) may_wait: bool,
    }
}

row! {
    struct LateJob {
        id: Uuid,
        state: String,
        timeout: String,
    }
}

impl Store {
    /// Takes some jobs whose sources are due to be looked for. They are due again after `interval`.
    pub(crate) async fn claim_awaiting_jobs(
        &self,
        interval: Duration,
    ) -> Result<Vec<AwaitingJob>, ApiError> {
        let claim = sqlx::query_as(
            "UPDATE jobs SET look_at = least(now() + make_interval(secs => $1), wait_until) WHERE id IN (
                SELECT id FROM jobs WHERE finished_at IS NULL AND state = 'queued' AND look_at <= now() AND later_options <@ $2
                ORDER BY look_at LIMIT 64 FOR NO KEY UPDATE SKIP LOCKED
             ) RETURNING id, spec, wait_until > now() AS may_wait",
        );
        Ok(claim.bind(interval.as_secs_f64()).bind(LATER_OPTIONS).fetch_all(&self.pool).await?)
    }

    /// Keeps a job from the workers for lack of a source, unless one has taken it up.
    pub(crate) async fn wait_for_source(&self, id: Uuid, missing: &str) -> Result<(), ApiError> {
        let mut transaction = self.pool.begin().await?;
        lock_job(&mut transaction, id).await?;
        begin_waiting(&mut transaction, id, &storable(missing)).await?;
        Ok(transaction.commit().await?)
    }

    /// Lets the workers have a job that may have been waiting.
    pub(crate) async fn stop_waiting(&self, id: Uuid) -> Result<(), ApiError> {
        let update = sqlx::query(
            "WITH job AS (UPDATE jobs SET waiting_for = NULL, look_at = NULL WHERE id = $1 RETURNING id, wait_until)
             UPDATE tasks SET due_at = least(due_at, now()) FROM job
             WHERE job_id = job.id AND kind = 'prepare' AND state = 'waiting' AND due_at = job.wait_until",
        );
        Ok(update.bind(id).execute(&self.pool).await.map(drop)?)
    }

    /// Fails a few jobs that are past their deadline. One that is publishing may be live already.
    pub(crate) async fn fail_late_jobs(&self) -> Result<(), ApiError> {
        let late = "SELECT id, state, spec->>'timeout' AS timeout FROM jobs
            WHERE finished_at IS NULL AND deadline_at <= now() AND state <> 'publishing'
            LIMIT 20 FOR NO KEY UPDATE SKIP LOCKED";
        let mut transaction = self.pool.begin().await?;
        let late: Vec<LateJob> = sqlx::query_as(late).fetch_all(&mut *transaction).await?;
        for LateJob { id, state, timeout } in late {
            let error = format!(
                "it timed out: it was still {state} at the end of its timeout of {timeout}"
            );
            end_job(&mut transaction, id, Some((&error, false))).await?;
        }
        Ok(transaction.commit().await?)
    }
}

/// Puts off the first task of a locked job until its wait is over, if that task is waiting.
pub(super) async fn begin_waiting(
    connection: &mut Session,
    id: Uuid,
    missing: &str,
) -> sqlx::Result<()> {
    let update = sqlx::query(
        "WITH put_off AS (
            UPDATE tasks SET due_at = wait_until FROM jobs
            WHERE jobs.id = $1 AND job_id = $1 AND kind = 'prepare' AND tasks.state = 'waiting'
                AND jobs.finished_at IS NULL AND wait_until > now()
            RETURNING job_id
         )
         UPDATE jobs SET state = 'queued', started_at = NULL, waiting_for = $2,
            look_at = coalesce(look_at, now() + interval '10 seconds')
         WHERE id = (SELECT job_id FROM put_off)",
    );
    update.bind(id).bind(missing).execute(connection).await.map(drop)
}
