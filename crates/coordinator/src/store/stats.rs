//! The state of the whole cluster, for metrics and the jobs page.

use std::collections::HashMap;

use serde::Deserialize;
use sqlx::types::Json;

use super::Store;
use crate::error::ApiError;

/// An idle worker asks for a task at least every 20 seconds.
const WORKER_SILENCE_SECONDS: f64 = 45.0;

#[derive(Default, Deserialize)]
pub(crate) struct ClusterStats {
    /// By state.
    pub(crate) jobs: HashMap<String, u64>,
    /// Workers' tasks of active jobs.
    pub(crate) waiting_tasks: u64,
    pub(crate) running_tasks: u64,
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
}

impl Store {
    pub(crate) async fn stats(&self) -> Result<ClusterStats, ApiError> {
        let stats = sqlx::query_scalar(
            "WITH open AS (
                SELECT task.* FROM jobs, LATERAL (
                    SELECT state, due_at, worker FROM tasks WHERE job_id = jobs.id AND for_workers AND state = 'waiting'
                    UNION ALL
                    SELECT state, due_at, worker FROM tasks WHERE job_id = jobs.id AND for_workers AND state = 'running'
                ) task WHERE finished_at IS NULL
             )
             SELECT jsonb_build_object(
                'jobs', (SELECT coalesce(jsonb_object_agg(state, n), '{}') FROM (SELECT state, count(*) n FROM jobs GROUP BY 1) counts),
                'waiting_tasks', (SELECT count(*) FROM open WHERE state = 'waiting'),
                'running_tasks', (SELECT count(*) FROM open WHERE state = 'running'),
                'oldest_wait_seconds', (SELECT greatest(extract(epoch FROM now() - min(due_at)), 0) FROM open WHERE state = 'waiting'),
                'last_failure', (SELECT coalesce(extract(epoch FROM max(finished_at)), 0) FROM jobs WHERE state = 'failed'),
                'workers', ARRAY(
                    SELECT jsonb_build_object('name', name, 'running', sum(running)) FROM (
                        SELECT name, 0 FROM workers WHERE seen_at > now() - make_interval(secs => $1)
                        UNION ALL SELECT worker, 1 FROM open WHERE state = 'running' AND worker IS NOT NULL
                    ) signs (name, running) GROUP BY name ORDER BY name
                ),
                'schedules', ARRAY(
                    SELECT jsonb_build_object(
                        'name', name,
                        'last_success', coalesce(extract(epoch FROM last_success_at), 0),
                        'overdue_seconds', greatest(CASE WHEN NOT paused THEN extract(epoch FROM now() - next_due_at) END, 0)
                    ) FROM schedules
                )
             )",
        );
        let Json(stats) = stats.bind(WORKER_SILENCE_SECONDS).fetch_one(&self.pool).await?;
        Ok(stats)
    }

    /// Notes that these workers are alive, and forgets those that have long been silent.
    pub(crate) async fn note_workers(&self, names: Vec<String>) -> Result<(), ApiError> {
        let note = sqlx::query(
            "WITH forgotten AS (DELETE FROM workers WHERE seen_at < now() - interval '1 day' AND name <> ALL ($1))
             INSERT INTO workers SELECT unnest($1::text[]), now() ON CONFLICT (name) DO UPDATE SET seen_at = now()",
        );
        Ok(note.bind(names).execute(&self.pool).await.map(drop)?)
    }
}
