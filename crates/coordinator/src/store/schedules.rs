//! Schedules, and the rule that gives each due time one job.

use chrono::{DateTime, Utc};
use smalti_proto::LATER_OPTIONS;
use smalti_proto::v1::{ListSchedulesResponse, Schedule};
use sqlx::types::Json;

use super::jobs::insert;
use super::row::row;
use super::values::storable;
use super::{NewJob, Page, Store};
use crate::error::ApiError;

/// Each schedule is a label of some metrics, so there may only be so many.
const MAX_SCHEDULES: i64 = 1000;

/// A row as the JSON of a [`Schedule`], with the first of its next runs.
macro_rules! document {
    () => {
        "to_jsonb(schedules) || jsonb_build_object('next_runs', array_remove(ARRAY[CASE WHEN NOT paused THEN next_due_at END], NULL))"
    };
}

row! {
    struct ScheduleRow {
        position: i64,
        document: Json<Schedule>,
    }
}

row! {
    pub(crate) struct DueSchedule {
        pub(crate) schedule: Json<Schedule>,
        /// Its earliest due time that has had no run.
        pub(crate) next_due_at: DateTime<Utc>,
        /// The database's time.
        pub(crate) now: DateTime<Utc>,
    }
}

impl Store {
    /// The one clock that all coordinators share.
    pub(crate) async fn now(&self) -> Result<DateTime<Utc>, ApiError> {
        Ok(sqlx::query_scalar("SELECT now()").fetch_one(&self.pool).await?)
    }

    pub(crate) async fn insert_schedule(
        &self,
        schedule: &Schedule,
        first: DateTime<Utc>,
    ) -> Result<(), ApiError> {
        let Schedule { name, cron, timezone, job, .. } = schedule;
        let insert = sqlx::query(
            "INSERT INTO schedules (name, cron, timezone, job, next_due_at)
             SELECT $1, $2, $3, $4, $5 WHERE (SELECT count(*) FROM schedules) < $6",
        );
        match insert
            .bind(name)
            .bind(cron)
            .bind(timezone)
            .bind(Json(job))
            .bind(first)
            .bind(MAX_SCHEDULES)
            .execute(&self.pool)
            .await
        {
            Err(sqlx::Error::Database(error)) if error.is_unique_violation() => {
                Err(ApiError::Conflict(format!("there is already a schedule named {name}")))
            }
            Ok(done) if done.rows_affected() == 0 => Err(ApiError::WrongState(format!(
                "there are {MAX_SCHEDULES} schedules already, which is the limit"
            ))),
            other => Ok(other.map(drop)?),
        }
    }

    /// Gives a schedule other times and another job, and tells whether there is one of that name.
    ///
    /// If its times are the same, so is its next due time, which may have passed.
    pub(crate) async fn replace_schedule(
        &self,
        schedule: &Schedule,
        first: DateTime<Utc>,
    ) -> Result<bool, ApiError> {
        let Schedule { name, cron, timezone, job, .. } = schedule;
        let update = sqlx::query(
            "UPDATE schedules SET cron = $2, timezone = $3, job = $4, error = NULL,
                next_due_at = CASE WHEN (cron, timezone) = ($2, $3) THEN next_due_at ELSE $5 END,
                restarted_at = CASE WHEN (cron, timezone) = ($2, $3) THEN restarted_at ELSE now() END
             WHERE name = $1",
        );
        let update = update.bind(name).bind(cron).bind(timezone).bind(Json(job)).bind(first);
        Ok(update.execute(&self.pool).await?.rows_affected() == 1)
    }

    pub(crate) async fn schedule(&self, name: &str) -> Result<Schedule, ApiError> {
        let row = sqlx::query_scalar(concat!(
            "SELECT ",
            document!(),
            " || jsonb_build_object('history', ARRAY(
                SELECT run_document(jobs) FROM jobs WHERE schedule = $1 ORDER BY position DESC LIMIT 20
             )) FROM schedules WHERE name = $1"
        ));
        row.bind(name)
            .fetch_optional(&self.pool)
            .await?
            .map(|Json(schedule)| schedule)
            .ok_or(ApiError::NotFound("schedule"))
    }

    pub(crate) async fn schedules(&self, page: Page) -> Result<ListSchedulesResponse, ApiError> {
        let rows = sqlx::query_as(concat!(
            "SELECT position, ",
            document!(),
            " AS document FROM schedules WHERE position > $1 ORDER BY position LIMIT $2"
        ));
        let rows =
            rows.bind(page.after.unwrap_or(0)).bind(page.limit()).fetch_all(&self.pool).await?;
        let (schedules, next_page_token) = page
            .cut(rows.into_iter().map(|row: ScheduleRow| (row.position, row.document.0)).collect());
        Ok(ListSchedulesResponse { schedules, next_page_token })
    }

    /// Does nothing if it is in that state already, so that resuming twice loses no due time.
    pub(crate) async fn set_paused(
        &self,
        name: &str,
        paused: bool,
        next: Option<DateTime<Utc>>,
    ) -> Result<(), ApiError> {
        let update = sqlx::query(
            "UPDATE schedules SET paused = $2, next_due_at = $3, error = NULL, restarted_at = now() WHERE name = $1 AND paused <> $2",
        );
        Ok(update.bind(name).bind(paused).bind(next).execute(&self.pool).await.map(drop)?)
    }

    pub(crate) async fn delete_schedule(&self, name: &str) -> Result<(), ApiError> {
        let mut transaction = self.pool.begin().await?;
        // A job that succeeds locks itself and then its schedule, so this takes the same order.
        sqlx::query("UPDATE jobs SET schedule = NULL WHERE schedule = $1")
            .bind(name)
            .execute(&mut *transaction)
            .await?;
        let deleted = sqlx::query("DELETE FROM schedules WHERE name = $1")
            .bind(name)
            .execute(&mut *transaction)
            .await?;
        transaction.commit().await?;
        if deleted.rows_affected() == 1 { Ok(()) } else { Err(ApiError::NotFound("schedule")) }
    }

    /// The schedules that are due and have no active run, but for those that need a later release.
    pub(crate) async fn due_schedules(&self) -> Result<Vec<DueSchedule>, ApiError> {
        let rows = sqlx::query_as(
            "SELECT to_jsonb(schedules) AS schedule, next_due_at, now() AS now FROM schedules
             WHERE NOT paused AND next_due_at <= now() AND later_options_of(job) <@ $1
                AND NOT EXISTS (SELECT FROM jobs WHERE schedule = name AND finished_at IS NULL)",
        );
        Ok(rows.bind(LATER_OPTIONS).fetch_all(&self.pool).await?)
    }

    /// Moves a schedule from `first` on to `next` and queues its run, both or neither.
    ///
    /// Of coordinators that try at once, one moves it. The others find it moved, and do nothing.
    pub(crate) async fn insert_due_run(
        &self,
        run: &NewJob,
        first: DateTime<Utc>,
        next: Option<DateTime<Utc>>,
    ) -> Result<(), ApiError> {
        let mut transaction = self.pool.begin().await?;
        let moved = sqlx::query(
            "UPDATE schedules SET next_due_at = $3, error = NULL WHERE name = $1 AND next_due_at = $2 AND NOT paused",
        );
        if moved
            .bind(&run.schedule)
            .bind(first)
            .bind(next)
            .execute(&mut *transaction)
            .await?
            .rows_affected()
            == 0
        {
            return Ok(());
        }
        insert(&mut transaction, run, None).await?;
        Ok(transaction.commit().await?)
    }

    pub(crate) async fn record_start_error(
        &self,
        name: &str,
        first: DateTime<Utc>,
        cause: &str,
    ) -> Result<(), ApiError> {
        let update = sqlx::query(
            "UPDATE schedules SET error = $3 WHERE name = $1 AND next_due_at = $2 AND error IS DISTINCT FROM $3",
        );
        if update
            .bind(name)
            .bind(first)
            .bind(storable(cause))
            .execute(&self.pool)
            .await?
            .rows_affected()
            == 1
        {
            tracing::warn!(schedule = name, cause, "a run is due but cannot start");
        }
        Ok(())
    }
}
