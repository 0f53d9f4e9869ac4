//! The changes that clients make to jobs.

use std::time::Duration;

use smalti_proto::v1::{JobSpec, JobState};
use smalti_proto::{TimeLimits, Work};
use sqlx::types::Json;
use uuid::Uuid;

use super::Store;
use super::pool::Session;
use super::row::row;
use super::tasks::add_tasks;
use crate::error::ApiError;

#[derive(Default)]
pub(crate) struct NewJob {
    pub(crate) spec: JobSpec,
    pub(crate) time_limits: TimeLimits,
    pub(crate) claimed_output: Option<String>,
    pub(crate) schedule: Option<String>,
    pub(crate) due_at: Option<chrono::DateTime<chrono::Utc>>,
    pub(crate) traceparent: String,
}

row! {
    pub(super) struct LockedJob {
        state: String,
        stale: bool,
        claimed_output: Option<String>,
    }
}

impl LockedJob {
    fn state(&self) -> JobState {
        JobState::from_name(&self.state).unwrap_or_default()
    }
}

row! {
    /// The job that an idempotency key was first used for.
    struct EarlierJob {
        id: Uuid,
        spec: Json<JobSpec>,
    }
}

impl Store {
    /// Returns the job's id, and whether it is new.
    pub(crate) async fn insert_job(
        &self,
        job: &NewJob,
        idempotency_key: Option<&str>,
    ) -> Result<(Uuid, bool), ApiError> {
        let mut transaction = self.pool.begin().await?;
        let inserted = insert(&mut transaction, job, idempotency_key).await?;
        transaction.commit().await?;
        Ok(inserted)
    }

    pub(crate) async fn cancel_job(&self, id: Uuid) -> Result<(), ApiError> {
        let mut transaction = self.pool.begin().await?;
        match lock_job(&mut transaction, id).await?.state() {
            JobState::Cancelled => return Ok(()),
            JobState::Queued | JobState::Surveying | JobState::Building => {
                end_job(&mut transaction, id, None).await?
            }
            // The manifest may be on its way, and "cancelled" must mean that nothing was published.
            state => {
                return Err(ApiError::WrongState(format!(
                    "job {id} cannot be cancelled: its state is {state}"
                )));
            }
        }
        Ok(transaction.commit().await?)
    }

    /// What a job started from, if it has started.
    pub(crate) async fn pin_of(&self, id: Uuid) -> Result<Option<String>, ApiError> {
        let pin = sqlx::query_scalar("SELECT pin FROM jobs WHERE id = $1").bind(id);
        pin.fetch_optional(&self.pool).await?.ok_or(ApiError::NotFound("job"))
    }

    /// Makes an ended job active again. With `afresh`, it forgets what it started from.
    pub(crate) async fn retry_job(
        &self,
        id: Uuid,
        afresh: bool,
        force: bool,
    ) -> Result<(), ApiError> {
        let mut transaction = self.pool.begin().await?;
        let job = lock_job(&mut transaction, id).await?;
        let state = job.state();
        if !matches!(state, JobState::Failed | JobState::Cancelled) {
            return Err(ApiError::WrongState(format!(
                "job {id} cannot be retried: its state is {state}"
            )));
        }
        let afresh = afresh || job.stale;
        if afresh {
            sqlx::query("DELETE FROM tasks WHERE job_id = $1")
                .bind(id)
                .execute(&mut *transaction)
                .await?;
            add_tasks(&mut transaction, id, [Work::Prepare]).await?;
        }
        sqlx::query(
            "UPDATE tasks SET state = 'waiting', failures = 0, due_at = now(), lease_expires_at = NULL, finished_at = NULL
             WHERE job_id = $1 AND state <> 'done' AND (state <> 'waiting' OR failures > 0 OR due_at > now())",
        )
        .bind(id)
        .execute(&mut *transaction)
        .await?;
        let revived = sqlx::query(
            "UPDATE jobs SET finished_at = NULL, error = NULL, stale = false,
                pin = CASE WHEN NOT $2 THEN pin END, warnings = CASE WHEN $2 THEN '{}' ELSE warnings END,
                state = CASE (SELECT kind FROM tasks WHERE job_id = $1 ORDER BY id DESC LIMIT 1)
                    WHEN 'prepare' THEN 'queued' WHEN 'build' THEN 'building' WHEN 'publish' THEN 'publishing'
                    ELSE 'surveying' END
             WHERE id = $1",
        );
        match revived.bind(id).bind(afresh).execute(&mut *transaction).await {
            Err(sqlx::Error::Database(error)) if error.is_unique_violation() => {
                transaction.rollback().await?;
                let mut connection = self.pool.acquire().await?;
                return Err(output_in_use(&mut connection, job.claimed_output.as_deref()).await);
            }
            other => other?,
        };
        // Only now, with the output claimed, can no other job succeed on it unseen.
        if !force {
            refuse_if_superseded(&mut transaction, id).await?;
        }
        Ok(transaction.commit().await?)
    }

    /// Deletes a few of the jobs that ended more than `retention` ago.
    pub(crate) async fn expire_jobs(&self, retention: Duration) -> Result<(), ApiError> {
        sqlx::query(
            "DELETE FROM jobs WHERE id IN (
                SELECT id FROM jobs WHERE finished_at < now() - make_interval(secs => $1) LIMIT 20 FOR UPDATE SKIP LOCKED
             )",
        )
        .bind(retention.as_secs_f64())
        .execute(&self.pool)
        .await?;
        Ok(())
    }
}

pub(super) async fn insert(
    connection: &mut Session,
    job: &NewJob,
    idempotency_key: Option<&str>,
) -> Result<(Uuid, bool), ApiError> {
    let NewJob { spec, time_limits, claimed_output, schedule, due_at, traceparent } = job;
    let inserted = sqlx::query_scalar(
        "INSERT INTO jobs (idempotency_key, spec, claimed_output, priority, schedule, due_at, traceparent, timeout, source_wait)
         VALUES ($1, $2, $3, $4, $5, $6, $7, make_interval(secs => $8), make_interval(secs => $9))
         ON CONFLICT DO NOTHING RETURNING id",
    );
    let inserted =
        inserted.bind(idempotency_key).bind(Json(spec)).bind(claimed_output).bind(spec.priority);
    if let Some(id) = inserted
        .bind(schedule)
        .bind(due_at)
        .bind(traceparent)
        .bind(time_limits.timeout.as_ref().map(Duration::as_secs_f64))
        .bind(time_limits.wait_for_sources.as_ref().map(Duration::as_secs_f64))
        .fetch_optional(&mut *connection)
        .await?
    {
        add_tasks(connection, id, [Work::Prepare]).await?;
        tracing::Span::current().record("job", id.to_string());
        tracing::info!(output = spec.output, "job queued");
        return Ok((id, true));
    }

    let earlier = sqlx::query_as("SELECT id, spec FROM jobs WHERE idempotency_key = $1")
        .bind(idempotency_key);
    match earlier.fetch_optional(&mut *connection).await? {
        Some(EarlierJob { id, spec: Json(earlier) }) if earlier == *spec => Ok((id, false)),
        Some(EarlierJob { id, .. }) => Err(ApiError::Conflict(format!(
            "the idempotency key was used for job {id}, which has another spec"
        ))),
        None => Err(output_in_use(connection, claimed_output.as_deref()).await),
    }
}

pub(super) async fn lock_job(connection: &mut Session, id: Uuid) -> Result<LockedJob, ApiError> {
    let row = sqlx::query_as(
        "SELECT state, stale, claimed_output FROM jobs WHERE id = $1 FOR NO KEY UPDATE",
    )
    .bind(id);
    row.fetch_optional(connection).await?.ok_or(ApiError::NotFound("job"))
}

/// Fails a locked job with an error and its staleness, or cancels it, and takes back its leases.
pub(super) async fn end_job(
    connection: &mut Session,
    id: Uuid,
    failure: Option<(&str, bool)>,
) -> sqlx::Result<()> {
    let (error, is_stale) = failure.unzip();
    sqlx::query(
        "WITH recalled AS (
            UPDATE tasks SET state = 'waiting', lease_expires_at = NULL, bytes_done = 0 WHERE job_id = $1 AND state = 'running'
         )
         UPDATE jobs SET state = CASE WHEN $2 IS NULL THEN 'cancelled' ELSE 'failed' END, error = $2, stale = $3, finished_at = now()
         WHERE id = $1 AND finished_at IS NULL",
    )
    .bind(id)
    .bind(error)
    .bind(is_stale.unwrap_or(false))
    .execute(connection)
    .await?;
    tracing::info!(job = %id, error = error.unwrap_or_default(), "job {}", if error.is_some() { "failed" } else { "cancelled" });
    Ok(())
}

async fn refuse_if_superseded(connection: &mut Session, id: Uuid) -> Result<(), ApiError> {
    let later = sqlx::query_scalar::<_, Uuid>(
        "SELECT later.id FROM jobs job JOIN jobs later ON later.position > job.position
         WHERE job.id = $1 AND later.claimed_output = job.claimed_output AND later.state = 'succeeded'
         ORDER BY later.position DESC LIMIT 1",
    );
    match later.bind(id).fetch_optional(connection).await? {
        None => Ok(()),
        Some(later) => Err(ApiError::WrongState(format!(
            "job {id} cannot be retried: the later job {later} has succeeded on its output; \
             to replace what that published, retry with --force (force=true in the API)"
        ))),
    }
}

async fn output_in_use(connection: &mut Session, output: Option<&str>) -> ApiError {
    let active = sqlx::query_scalar::<_, Uuid>(
        "SELECT id FROM jobs WHERE claimed_output = $1 AND finished_at IS NULL",
    )
    .bind(output);
    match active.fetch_optional(connection).await {
        Ok(Some(id)) => ApiError::Conflict(format!("job {id} is already active for this output")),
        Ok(None) => ApiError::Conflict(
            "another job is or just was active for this output or schedule".into(),
        ),
        Err(error) => error.into(),
    }
}
