//! The workers and coordinators that are alive, and which jobs each may be given.

use serde_json::json;
use smalti_proto::LATER_OPTIONS;
use uuid::Uuid;

use super::Store;
use super::pool::Session;
use crate::error::ApiError;

/// An idle worker asks for a task at least every 20 seconds.
pub(super) const WORKER_SILENCE_SECONDS: f64 = 45.0;
/// A coordinator reports every second.
const COORDINATOR_SILENCE_SECONDS: f64 = 15.0;

/// Who asks for a task.
#[derive(Clone)]
pub(crate) struct Runner {
    pub(crate) name: String,
    pub(crate) is_coordinator: bool,
    /// The later options that both it and this coordinator know.
    pub(crate) options: Vec<&'static str>,
}

impl Runner {
    pub(crate) fn coordinator(name: String) -> Self {
        Self { name, is_coordinator: true, options: LATER_OPTIONS.into() }
    }

    pub(crate) fn worker(name: String, options: &[String]) -> Self {
        let is_known = |option: &&str| options.iter().any(|known| known == option);
        let options = LATER_OPTIONS.iter().copied().filter(is_known).collect();
        Self { name, is_coordinator: false, options }
    }
}

/// Whether a live process that storage has not refused could take the open tasks of `jobs`.
///
/// `$1` and `$2` are how long a worker and a coordinator may be silent. A busy worker does not ask.
macro_rules! has_untried_runner {
    () => {
        "CASE WHEN EXISTS (SELECT FROM tasks WHERE job_id = jobs.id AND kind IN ('plan', 'publish') AND state <> 'done')
         THEN EXISTS (
            SELECT FROM coordinators WHERE name <> ALL (jobs.refused_by) AND jobs.later_options <@ options
                AND seen_at > now() - make_interval(secs => $2)
         ) ELSE EXISTS (
            SELECT FROM workers WHERE name <> ALL (jobs.refused_by) AND jobs.later_options <@ options
                AND (seen_at > now() - make_interval(secs => $1) OR name IN (SELECT worker FROM tasks WHERE state = 'running'))
         ) END"
    };
}

impl Store {
    /// Notes that these workers are alive, and forgets those that have long been silent.
    pub(crate) async fn note_workers(&self, workers: &[Runner]) -> Result<(), ApiError> {
        let (names, options): (Vec<_>, Vec<_>) =
            workers.iter().map(|worker| (worker.name.as_str(), json!(worker.options))).unzip();
        let note = sqlx::query(
            "WITH forgotten AS (DELETE FROM workers WHERE seen_at < now() - interval '1 day' AND name <> ALL ($1))
             INSERT INTO workers (name, seen_at, options)
             SELECT name, now(), ARRAY(SELECT jsonb_array_elements_text(known)) FROM unnest($1::text[], $2::jsonb[]) new (name, known)
             ON CONFLICT (name) DO UPDATE SET seen_at = now(), options = excluded.options",
        );
        Ok(note.bind(names).bind(options).execute(&self.pool).await.map(drop)?)
    }

    /// The same for this coordinator.
    pub(crate) async fn note_coordinator(&self, coordinator: &Runner) -> Result<(), ApiError> {
        let note = sqlx::query(
            "WITH forgotten AS (DELETE FROM coordinators WHERE seen_at < now() - interval '1 day' AND name <> $1)
             INSERT INTO coordinators (name, options, seen_at) VALUES ($1, $2, now())
             ON CONFLICT (name) DO UPDATE SET seen_at = now(), options = excluded.options",
        );
        Ok(note
            .bind(&coordinator.name)
            .bind(&coordinator.options)
            .execute(&self.pool)
            .await
            .map(drop)?)
    }

    /// The names that some active job is closed to.
    pub(crate) async fn refused_runners(&self) -> Result<Vec<String>, ApiError> {
        let names =
            sqlx::query_scalar("SELECT unnest(refused_by) FROM jobs WHERE finished_at IS NULL");
        Ok(names.fetch_all(&self.pool).await?)
    }

    /// Opens a job to the refused again once the others have gone, so that it ends one way or the other.
    pub(crate) async fn readmit_refused_runners(&self) -> Result<(), ApiError> {
        let readmit = sqlx::query(concat!(
            "UPDATE jobs SET refused_by = '{}' WHERE id IN (
                SELECT id FROM jobs WHERE finished_at IS NULL AND refused_by <> '{}' AND NOT ",
            has_untried_runner!(),
            " FOR NO KEY UPDATE SKIP LOCKED)"
        ));
        let readmit = readmit.bind(WORKER_SILENCE_SECONDS).bind(COORDINATOR_SILENCE_SECONDS);
        Ok(readmit.execute(&self.pool).await.map(drop)?)
    }

    /// Whether a task is due that not every process may take.
    pub(crate) async fn has_restricted_task(&self) -> Result<bool, ApiError> {
        let exists = sqlx::query_scalar(
            "SELECT EXISTS (
                SELECT FROM jobs WHERE finished_at IS NULL AND (later_options <> '{}' OR refused_by <> '{}')
                    AND EXISTS (SELECT FROM tasks WHERE job_id = jobs.id AND state = 'waiting' AND due_at <= now())
             )",
        );
        Ok(exists.fetch_one(&self.pool).await?)
    }
}

/// Closes a locked job to a process, and tells whether another could take over.
pub(super) async fn turn_away(
    connection: &mut Session,
    job_id: Uuid,
    name: &str,
) -> sqlx::Result<bool> {
    let update = sqlx::query_scalar(concat!(
        "UPDATE jobs SET refused_by = array_remove(refused_by, $4) || $4::text WHERE id = $3 RETURNING ",
        has_untried_runner!()
    ));
    let update = update.bind(WORKER_SILENCE_SECONDS).bind(COORDINATOR_SILENCE_SECONDS);
    update.bind(job_id).bind(name).fetch_one(connection).await
}
