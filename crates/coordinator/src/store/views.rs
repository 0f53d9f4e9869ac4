//! Reading jobs, their tasks and their slices.

use smalti_engine::stages::Built;
use smalti_proto::v1::{
    Job, JobState, ListJobsResponse, ListSlicesResponse, ListTasksResponse, Slice, TaskStatus,
};
use smalti_proto::{LATER_OPTIONS, Outcome, Work};
use sqlx::types::Json;
use uuid::Uuid;

use super::Store;
use super::row::row;
use crate::error::ApiError;

const DEFAULT_PAGE_SIZE: u32 = 50;
const MAX_PAGE_SIZE: u32 = 500;
/// A page of jobs ends early rather than come near gRPC's limit of 4 MiB.
const MAX_PAGE_BYTES: usize = 2 << 20;

/// A stretch of rows that starts after a known one, so that new rows shift nothing.
#[derive(Clone, Copy)]
pub(crate) struct Page {
    size: u32,
    pub(super) after: Option<i64>,
}

impl Page {
    pub(crate) fn new(size: u32, token: &str) -> Result<Self, ApiError> {
        let after = Some(token).filter(|token| !token.is_empty()).map(str::parse).transpose();
        Ok(Self {
            size: if size == 0 { DEFAULT_PAGE_SIZE } else { size.min(MAX_PAGE_SIZE) },
            after: after.map_err(|_| {
                ApiError::invalid("page_token: it is not one that an earlier page gave")
            })?,
        })
    }

    /// One row more than the page, which tells whether another follows.
    pub(super) fn limit(self) -> i64 {
        i64::from(self.size) + 1
    }

    /// The items of this page, and the token of the next.
    pub(super) fn cut<T: prost::Message>(
        self,
        mut rows: Vec<(i64, T)>,
    ) -> (Vec<T>, Option<String>) {
        let mut bytes = 0;
        let fitting = rows.iter().take(self.size as usize).take_while(|(_, item)| {
            bytes += item.encoded_len();
            bytes <= MAX_PAGE_BYTES
        });
        let has_more = !rows.split_off(fitting.count().max(1).min(rows.len())).is_empty();
        let token = rows.last().filter(|_| has_more).map(|(position, _)| position.to_string());
        (rows.into_iter().map(|(_, item)| item).collect(), token)
    }
}

/// Which jobs to list.
pub(crate) struct JobFilter {
    pub(crate) state: Option<JobState>,
    pub(crate) output: Option<String>,
    pub(crate) schedule: Option<String>,
}

row! {
    struct TaskRow {
        document: Json<TaskStatus>,
        work: String,
    }
}

row! {
    struct JobRow {
        position: i64,
        document: Json<Job>,
    }
}

row! {
    struct BuildTaskRow {
        id: i64,
        state: String,
        work: String,
        outcome: Option<Vec<u8>>,
    }
}

impl Store {
    pub(crate) async fn job(&self, id: Uuid) -> Result<Job, ApiError> {
        let row = sqlx::query_scalar("SELECT job_document(jobs, $2) FROM jobs WHERE id = $1")
            .bind(id)
            .bind(LATER_OPTIONS)
            .fetch_optional(&self.pool)
            .await?;
        row.map(|Json(job)| job).ok_or(ApiError::NotFound("job"))
    }

    pub(crate) async fn ensure_job_exists(&self, id: Uuid) -> Result<(), ApiError> {
        let found = sqlx::query("SELECT FROM jobs WHERE id = $1").bind(id);
        found.fetch_optional(&self.pool).await?.map(drop).ok_or(ApiError::NotFound("job"))
    }

    pub(crate) async fn jobs(
        &self,
        JobFilter { state, output, schedule }: JobFilter,
        page: Page,
    ) -> Result<ListJobsResponse, ApiError> {
        let rows = sqlx::query_as(
            "SELECT position, job_document(jobs, $6) AS document FROM jobs
             WHERE position < $1 AND ($2::text IS NULL OR state = $2) AND ($3::text IS NULL OR spec->>'output' = $3)
                AND ($5::text IS NULL OR schedule = $5)
             ORDER BY position DESC LIMIT $4",
        );
        let rows = rows
            .bind(page.after.unwrap_or(i64::MAX))
            .bind(state.map(|state| state.to_string()))
            .bind(output);
        let rows = rows
            .bind(page.limit())
            .bind(schedule)
            .bind(LATER_OPTIONS)
            .fetch_all(&self.pool)
            .await?;
        let (jobs, next_page_token) =
            page.cut(rows.into_iter().map(|row: JobRow| (row.position, row.document.0)).collect());
        Ok(ListJobsResponse { jobs, next_page_token })
    }

    pub(crate) async fn tasks(
        &self,
        job_id: Uuid,
        state: Option<&str>,
        page: Page,
    ) -> Result<ListTasksResponse, ApiError> {
        let rows = sqlx::query_as(
            "SELECT work, jsonb_build_object(
                'id', id, 'kind', kind, 'state', state, 'worker', coalesce(worker, coordinator),
                'attempt', attempt, 'failed_attempts', failures, 'error', error,
                'created_at', created_at, 'started_at', started_at, 'finished_at', finished_at,
                'due_at', CASE WHEN state = 'waiting' THEN due_at END
             ) AS document FROM tasks
             WHERE job_id = $1 AND id > $2 AND ($3::text IS NULL OR state = $3) ORDER BY id LIMIT $4",
        );
        let rows = rows.bind(job_id).bind(page.after.unwrap_or(0)).bind(state).bind(page.limit());
        let task = |TaskRow { document: Json(task), work }| {
            let slice = match serde_json::from_str(&work) {
                Ok(Work::Build(partition)) => Some(partition.number),
                _ => None,
            };
            (task.id, TaskStatus { slice, ..task })
        };
        let (tasks, next_page_token) =
            page.cut(rows.fetch_all(&self.pool).await?.into_iter().map(task).collect());
        Ok(ListTasksResponse { tasks, next_page_token })
    }

    pub(crate) async fn slices(
        &self,
        job_id: Uuid,
        page: Page,
    ) -> Result<ListSlicesResponse, ApiError> {
        // A task that is done and has no bytes was split or empty.
        let rows = sqlx::query_as(
            "SELECT id, state, work, outcome FROM tasks
             WHERE job_id = $1 AND id > $2 AND kind = 'build' AND (state <> 'done' OR bytes_total > 0) ORDER BY id LIMIT $3",
        );
        let rows = rows
            .bind(job_id)
            .bind(page.after.unwrap_or(0))
            .bind(page.limit())
            .fetch_all(&self.pool)
            .await?;
        let slice = |BuildTaskRow { id, state, work, outcome }| match (
            serde_json::from_str(&work),
            outcome.and_then(|outcome| serde_json::from_slice(&outcome).ok()),
        ) {
            (_, Some(Outcome::Built(Built::Slice(slice)))) => Some((id, Slice::built(&slice))),
            (Ok(Work::Build(partition)), _) => Some((id, Slice::planned(&partition, state))),
            _ => None,
        };
        let (slices, next_page_token) = page.cut(rows.into_iter().filter_map(slice).collect());
        Ok(ListSlicesResponse { slices, next_page_token })
    }
}
