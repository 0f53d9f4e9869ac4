//! The state of the whole cluster, for metrics and the jobs page.

use std::collections::HashMap;

use chrono::{DateTime, Utc};
use serde::Deserialize;
use sqlx::types::Json;

use super::Store;
use super::runners::WORKER_SILENCE_SECONDS;
use crate::error::ApiError;

#[derive(Default, Deserialize)]
pub(crate) struct ClusterStats {
    /// By state.
    pub(crate) jobs: HashMap<String, u64>,
    /// Workers' tasks of active jobs.
    pub(crate) waiting_tasks: u64,
    pub(crate) running_tasks: u64,
    /// Of any task, the coordinators' own included.
    pub(crate) oldest_wait_seconds: f64,
    /// Unix time, or 0.
    pub(crate) last_failure: f64,
    pub(crate) workers: Vec<WorkerStats>,
    pub(crate) schedules: Vec<ScheduleStats>,
}

#[derive(Deserialize)]
pub(crate) struct WorkerStats {
    pub(crate) name: String,
    pub(crate) running: u64,
}

#[derive(Deserialize)]
pub(crate) struct ScheduleStats {
    pub(crate) name: String,
    /// Unix time, or 0.
    pub(crate) last_success: f64,
    /// How long a due time has gone without a job.
    pub(crate) overdue_seconds: f64,
    pub(crate) cron: String,
    pub(crate) timezone: String,
    /// Its last success or, if that is later, when it took up its present times. None while it is paused.
    pub(crate) unsuccessful_since: Option<DateTime<Utc>>,
    /// The database's time.
    pub(crate) now: DateTime<Utc>,
}

impl Store {
    pub(crate) async fn stats(&self) -> Result<ClusterStats, ApiError> {
        let stats = sqlx::query_scalar(
            "WITH open AS (
                SELECT task.* FROM jobs, LATERAL (
                    SELECT state, worker FROM tasks WHERE job_id = jobs.id AND kind NOT IN ('plan', 'publish') AND state = 'waiting'
                    UNION ALL
                    SELECT state, worker FROM tasks WHERE job_id = jobs.id AND kind NOT IN ('plan', 'publish') AND state = 'running'
                ) task WHERE finished_at IS NULL AND waiting_for IS NULL
             )
             SELECT jsonb_build_object(
                'jobs', (SELECT coalesce(jsonb_object_agg(state, n), '{}') FROM (SELECT state, count(*) n FROM jobs GROUP BY 1) counts),
                'waiting_tasks', (SELECT count(*) FROM open WHERE state = 'waiting'),
                'running_tasks', (SELECT count(*) FROM open WHERE state = 'running'),
                'oldest_wait_seconds', (SELECT greatest(extract(epoch FROM now() - min(task.due_at)), 0) FROM jobs, LATERAL (
                    -- A job whose manifest may be live cannot fail, so its retries are one long wait.
                    SELECT CASE WHEN may_be_live THEN created_at ELSE due_at END AS due_at FROM tasks WHERE job_id = jobs.id AND state = 'waiting'
                ) task WHERE finished_at IS NULL AND waiting_for IS NULL),
                'last_failure', (SELECT coalesce(extract(epoch FROM max(finished_at)), 0) FROM jobs WHERE state = 'failed'),
                'workers', ARRAY(
                    SELECT jsonb_build_object('name', name, 'running', sum(running)) FROM (
                        SELECT name, 0 FROM workers WHERE seen_at > now() - make_interval(secs => $1)
                        UNION ALL SELECT worker, 1 FROM open WHERE state = 'running' AND worker IS NOT NULL
                    ) signs (name, running) GROUP BY name ORDER BY name
                ),
                'schedules', ARRAY(
                    SELECT jsonb_build_object(
                        'name', name, 'cron', cron, 'timezone', timezone, 'now', now(),
                        'unsuccessful_since', CASE WHEN NOT paused THEN greatest(last_success_at, restarted_at, created_at) END,
                        'last_success', coalesce(extract(epoch FROM last_success_at), 0),
                        'overdue_seconds', greatest(CASE WHEN NOT paused THEN extract(epoch FROM now() - next_due_at) END, 0)
                    ) FROM schedules
                )
             )",
        );
        let Json(stats) = stats.bind(WORKER_SILENCE_SECONDS).fetch_one(&self.pool).await?;
        Ok(stats)
    }
}
