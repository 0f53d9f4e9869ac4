//! Finishing tasks, and the tasks and states that follow.

use futures::TryStreamExt;
use serde_json::json;
use smalti_engine::stages::Built;
use smalti_proto::v1::{JobResult, Lease};
use smalti_proto::{Outcome, Work};
use sqlx::types::Json;
use uuid::Uuid;

use super::Store;
use super::pool::Session;
use super::queue::lock_job_of;
use super::row::row;
use super::tasks::add_tasks;
use super::values::{signed, storable};
use crate::error::ApiError;

const MAX_WARNINGS: usize = 100;

row! {
    struct FinishedTask {
        job_id: Uuid,
        /// Whether its job has no task left waiting.
        may_be_last: bool,
    }
}

impl Store {
    /// Stores a task's outcome and queues what follows from it, all or nothing.
    pub(crate) async fn complete(&self, lease: Lease, outcome: &Outcome) -> Result<(), ApiError> {
        let next_tasks: Vec<_> = match outcome {
            Outcome::Prepared { shards, .. } => shards.iter().cloned().map(Work::Survey).collect(),
            Outcome::Planned { partitions, .. } | Outcome::Built(Built::Split(partitions)) => {
                partitions.iter().copied().map(Work::Build).collect()
            }
            _ => Vec::new(),
        };
        if next_tasks.is_empty() && matches!(outcome, Outcome::Surveyed(_) | Outcome::Built(_)) {
            let FinishedTask { job_id, may_be_last } =
                finish(&mut *self.pool.acquire().await?, lease, outcome).await?;
            return if may_be_last { self.advance(Some(job_id)).await } else { Ok(()) };
        }
        let mut transaction = self.pool.begin().await?;
        lock_job_of(&mut transaction, lease).await?;
        let FinishedTask { job_id, .. } = finish(&mut transaction, lease, outcome).await?;
        add_tasks(&mut transaction, job_id, next_tasks).await?;
        record(&mut transaction, job_id, outcome).await?;
        Ok(transaction.commit().await?)
    }

    /// Adds those warnings to a job that it does not have yet, since a step may be done twice.
    pub(crate) async fn add_warnings(
        &self,
        job_id: Uuid,
        warnings: &[String],
    ) -> Result<(), ApiError> {
        for warning in warnings {
            sqlx::query("UPDATE jobs SET warnings = warnings || $1::text WHERE id = $2 AND $1 <> ALL (warnings)")
                .bind(storable(warning))
                .bind(job_id)
                .execute(&self.pool)
                .await?;
        }
        Ok(())
    }

    /// Queues the plan of a job whose surveys are all done, or the publishing of one whose slices are.
    ///
    /// It runs after a task's own commit, so that of two tasks that finish together at least one
    /// sees the other. Maintenance runs it for all jobs, in case a coordinator died in between.
    pub(crate) async fn advance(&self, job_id: Option<Uuid>) -> Result<(), ApiError> {
        sqlx::query(
            "WITH idle AS (
                SELECT id, state FROM jobs
                WHERE finished_at IS NULL AND state IN ('surveying', 'building') AND ($1::uuid IS NULL OR id = $1)
                    AND NOT EXISTS (SELECT FROM tasks WHERE job_id = jobs.id AND state = 'waiting')
                    AND NOT EXISTS (SELECT FROM tasks WHERE job_id = jobs.id AND state = 'running')
             ), moved AS (
                UPDATE jobs SET state = CASE idle.state WHEN 'building' THEN 'publishing' ELSE idle.state END
                FROM idle WHERE jobs.id = idle.id AND jobs.state = idle.state
                RETURNING jobs.id, CASE idle.state WHEN 'building' THEN 'publish' ELSE 'plan' END AS kind
             )
             INSERT INTO tasks (job_id, kind, work) SELECT id, kind, to_json(kind)::text FROM moved
             ON CONFLICT DO NOTHING",
        )
        .bind(job_id)
        .execute(&self.pool)
        .await?;
        Ok(())
    }

    /// Reads the outcomes of a job's tasks of one kind, one at a time and in the order of queueing.
    pub(crate) async fn for_each_outcome<E: From<ApiError>>(
        &self,
        job_id: Uuid,
        kind: &str,
        mut visit: impl FnMut(Outcome) -> Result<(), E>,
    ) -> Result<(), E> {
        let query = sqlx::query_scalar(
            "SELECT outcome FROM tasks WHERE job_id = $1 AND kind = $2 ORDER BY id",
        );
        let mut session = self.pool.acquire().await.map_err(ApiError::from)?;
        let mut rows = query.bind(job_id).bind(kind).fetch(&mut *session);
        while let Some(outcome) = rows.try_next().await.map_err(ApiError::from)? {
            // A task without an outcome would be a hole in the map, so it is an error and not a skip.
            let outcome: Option<Vec<u8>> = outcome;
            visit(
                serde_json::from_slice(&outcome.unwrap_or_default()).map_err(ApiError::invalid)?,
            )?;
        }
        Ok(())
    }
}

/// Marks a task done.
async fn finish(
    connection: &mut Session,
    lease: Lease,
    outcome: &Outcome,
) -> Result<FinishedTask, ApiError> {
    let bytes = if let Outcome::Built(Built::Slice(slice)) = outcome { slice.size } else { 0 };
    // It looks from the queue's end, because leased tasks litter the index's start until a vacuum.
    let finished = sqlx::query_as(
        "UPDATE tasks SET state = 'done', finished_at = now(), lease_expires_at = NULL, outcome = $4, bytes_done = $5, bytes_total = $5
         WHERE id = $1 AND attempt = $2 AND state = 'running' AND kind = $3
            AND EXISTS (SELECT FROM jobs WHERE id = job_id AND finished_at IS NULL)
         RETURNING job_id, (
            SELECT id FROM tasks other WHERE job_id = tasks.job_id AND state = 'waiting'
            ORDER BY kind IN ('plan', 'publish') DESC, due_at DESC, id DESC LIMIT 1
         ) IS NULL AS may_be_last",
    );
    let finished = finished.bind(lease.task_id).bind(lease.attempt).bind(outcome.kind());
    let finished =
        finished.bind(serde_json::to_vec(outcome).map_err(ApiError::invalid)?).bind(signed(bytes));
    finished.fetch_optional(connection).await?.ok_or(ApiError::LeaseLost)
}

/// What an outcome changes in its job's own row.
async fn record(connection: &mut Session, job_id: Uuid, outcome: &Outcome) -> sqlx::Result<()> {
    let succeed = |result: &JobResult, warnings: &[String]| {
        tracing::info!(job = %job_id, slices = result.slices, bytes = result.bytes, "job succeeded");
        sqlx::query("UPDATE jobs SET state = 'succeeded', result = $1, warnings = warnings || $2, finished_at = now() WHERE id = $3")
            .bind(Json(*result))
            .bind(kept(warnings))
    };
    let query = match outcome {
        Outcome::Prepared { pin, size, .. } => sqlx::query(
            "UPDATE jobs SET state = 'surveying', pin = $1, source_bytes = $2 WHERE id = $3",
        )
        .bind(json!(pin).to_string())
        .bind(signed(*size)),
        Outcome::Planned { warnings, .. } => {
            sqlx::query("UPDATE jobs SET state = 'building', warnings = $1 WHERE id = $2")
                .bind(kept(warnings))
        }
        Outcome::Published(result) => succeed(result, &[]),
        Outcome::Unchanged { result, warnings } => succeed(result, warnings),
        Outcome::Surveyed(_) | Outcome::Built(_) => return Ok(()),
    };
    query.bind(job_id).execute(connection).await.map(drop)
}

fn kept(warnings: &[String]) -> Vec<String> {
    warnings.iter().take(MAX_WARNINGS).map(|warning| storable(warning)).collect()
}
