use std::sync::Arc;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::response::Response;
use maud::{Markup, html};
use smalti_proto::v1::{
    JobState, ListJobsRequest, ListJobsResponse, ListSchedulesRequest, Schedule,
};

use super::markup::{badge, frame, progress, schedule_link, time, title_of};
use crate::coordinator::Coordinator;
use crate::error::ApiError;
use crate::store::ClusterStats;

pub(super) async fn page(
    State(coordinator): State<Arc<Coordinator>>,
    query: Result<Query<ListJobsRequest>, QueryRejection>,
) -> Result<Response, ApiError> {
    let Query(request) = query.map_err(ApiError::invalid)?;
    let jobs = coordinator.list_jobs(request.clone()).await?;
    let schedules = coordinator
        .list_schedules(ListSchedulesRequest { page_size: u32::MAX, ..Default::default() })
        .await?
        .schedules;
    let stats = coordinator.metrics.read_stats(&coordinator.store).await?;
    let content = html! {
        (totals(&stats))
        h2 { "Jobs" @if !request.schedule.is_empty() { " of " (request.schedule) } }
        section { (job_table(&jobs, &request.schedule)) }
        h2 { "Schedules" }
        section { (schedule_table(&schedules)) }
        h2 { "Workers" }
        section { (worker_table(&stats)) }
    };
    Ok(frame("Jobs", Some(3), &content))
}

fn totals(stats: &ClusterStats) -> Markup {
    let is_active =
        |state: &str| JobState::from_name(state).is_some_and(|state| !state.has_ended());
    let active: u64 =
        stats.jobs.iter().filter(|(state, _)| is_active(state)).map(|(_, count)| count).sum();
    html! {
        .totals {
            div { "Active jobs" b { (active) } }
            div { "Running tasks" b { (stats.running_tasks) } }
            div { "Waiting tasks" b { (stats.waiting_tasks) } }
            div { "Longest wait" b { (format!("{:.0} s", stats.oldest_wait_seconds)) } }
            div { "Workers" b { (stats.workers.len()) } }
        }
    }
}

/// Only the name of a real schedule, which is safe in a URL, can have a next page.
fn job_table(page: &ListJobsResponse, schedule: &str) -> Markup {
    html! {
        @if page.jobs.is_empty() { p.none { "No jobs." } } @else {
            table {
                tr { th { "Job" } th { "State" } th { "Progress" } th { "Submitted" } }
                @for job in &page.jobs {
                    tr {
                        td {
                            a href={ "/jobs/" (job.id) } { (title_of(job)) }
                            @if let Some(spec) = &job.spec { small { (spec.output) } }
                            @if let Some(missing) = &job.waiting_for { small.warning { "Waiting for a source: " (missing) } }
                            @if let Some(error) = &job.error { small.error { (error) } }
                        }
                        td { (badge(job.state())) }
                        td { (progress(job)) }
                        td { (time(job.created_at)) }
                    }
                }
            }
        }
        @if let Some(token) = &page.next_page_token { p { a href={ "/?page_token=" (token) "&schedule=" (schedule) } { "Older jobs" } } }
    }
}

fn schedule_table(schedules: &[Schedule]) -> Markup {
    html! {
        @if schedules.is_empty() { p.none { "No schedules." } } @else {
            table {
                tr { th { "Schedule" } th { "When" } th { "Next run" } th { "Last run" } th { "Last success" } }
                @for schedule in schedules {
                    tr {
                        td { (schedule_link(&schedule.name)) @if let Some(error) = &schedule.error { small.error { (error) } } }
                        td { code { (schedule.cron) } " " (schedule.timezone) }
                        td { @if schedule.paused { (badge("paused")) } @else { (time(schedule.next_runs.first().copied())) } }
                        td { @if let Some(run) = &schedule.last_run { (badge(run.state())) } }
                        td { (time(schedule.last_success_at)) }
                    }
                }
            }
        }
    }
}

fn worker_table(stats: &ClusterStats) -> Markup {
    html! {
        @if stats.workers.is_empty() { p.none { "No worker has called lately." } } @else {
            table {
                tr { th { "Worker" } th { "Running tasks" } }
                @for worker in &stats.workers { tr { td { (worker.name) } td { (worker.running) } } }
            }
        }
    }
}
