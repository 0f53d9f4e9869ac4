use std::sync::Arc;

use axum::extract::{Path, State};
use axum::response::Response;
use futures::TryFutureExt;
use maud::{Markup, PreEscaped, html};
use smalti_engine::stages::{Shape, picture};
use smalti_engine::{ByteSize, SizeLimit};
use smalti_proto::collect_pages;
use smalti_proto::v1::{Job, ListSlicesRequest, ListTasksRequest, Slice, TaskStatus};

use super::markup::{badge, frame, progress, schedule_link, time, title_of};
use crate::coordinator::Coordinator;
use crate::error::ApiError;

/// More would be specks, and would make each reload slow.
const MAX_DRAWN_SLICES: u32 = 3000;
/// The most tasks of each state that are listed.
const MAX_LISTED_TASKS: u32 = 50;
const COLOURS: [(&str, &str); 4] =
    [("waiting", "#8a93a0"), ("running", "#3b75af"), ("done", "#3d8f5c"), ("failed", "#c8453d")];

pub(super) async fn page(
    State(coordinator): State<Arc<Coordinator>>,
    Path(id): Path<String>,
) -> Result<Response, ApiError> {
    let job = coordinator.job(&id).await?;
    let fetch = |page_size, page_token| {
        let request = ListSlicesRequest { id: id.clone(), page_size, page_token };
        coordinator.list_slices(request).map_ok(|page| (page.slices, page.next_page_token))
    };
    let (slices, next) = collect_pages(MAX_DRAWN_SLICES, fetch).await?;
    let mut tasks = Vec::new();
    for state in ["failed", "running", "waiting", "done"] {
        let request = ListTasksRequest {
            id: id.clone(),
            state: state.into(),
            page_size: MAX_LISTED_TASKS,
            ..Default::default()
        };
        tasks.extend(coordinator.list_tasks(request).await?.tasks);
    }
    let content = html! {
        h1 { (title_of(&job)) " " (badge(job.state())) }
        section { .facts { (facts(&job)) } (troubles(&job)) }
        @if !slices.is_empty() {
            h2 { "Plan" }
            section { (plan(&slices, size_limit(&job))) @if next.is_some() { p.none { "Only the first " (slices.len()) " slices are drawn." } } }
        }
        h2 { "Tasks" }
        section { (task_table(&tasks, job.tasks.unwrap_or_default().total)) }
    };
    Ok(frame(title_of(&job), (!job.state().has_ended()).then_some(2), &content))
}

/// An update that keeps its mosaic's limit has none in its spec.
fn size_limit(job: &Job) -> Option<SizeLimit> {
    job.spec.as_ref()?.size_limit.parse().ok()
}

fn facts(job: &Job) -> Markup {
    let (spec, tasks) = (job.spec.clone().unwrap_or_default(), job.tasks.unwrap_or_default());
    html! {
        dl {
            dt { "Progress" } dd { (progress(job)) }
            dt { "Tasks" } dd { (tasks.done) " done, " (tasks.running) " running, " (tasks.waiting) " waiting, " (tasks.failed) " failed" }
            @if let Some(result) = job.result {
                dt { "Slices" }
                dd {
                    (result.slices_written) " written (" (ByteSize(result.bytes_written)) "), "
                    (result.slices_reused) " reused (" (ByteSize(result.bytes_reused)) ")"
                }
            }
            dt { "Sources" } dd { @for source in &spec.sources { div { (source) } } }
            dt { "Output" } dd { (spec.output) }
            dt { "Size limit" }
            dd { @if let Some(limit) = size_limit(job) { (ByteSize(limit.bytes())) } @else { "that of the mosaic" } }
        }
        dl {
            dt { "Submitted" } dd { (time(job.created_at)) }
            dt { "Started" } dd { (time(job.started_at)) }
            dt { "Finished" } dd { (time(job.finished_at)) }
            @if job.deadline_at.is_some() { dt { "Deadline" } dd { (time(job.deadline_at)) } }
            @if !job.schedule.is_empty() { dt { "Schedule" } dd { (schedule_link(&job.schedule)) } }
            dt { "Id" } dd { code { (job.id) } }
            @if let Some(trace) = job.traceparent.split('-').nth(1) { dt { "Trace" } dd { code { (trace) } } }
        }
    }
}

fn troubles(job: &Job) -> Markup {
    html! {
        @if let Some(missing) = &job.waiting_for { p.warning { "Waiting until " (time(job.wait_until)) " for a source: " (missing) } }
        @for error in job.error.iter().chain(&job.webhook_error) { p.error { (error) } }
        @for error in job.task_errors.iter().filter(|error| *error != job.error()) { p.warning { "An attempt failed: " (error) } }
        @for warning in &job.warnings { p.warning { (warning) } }
    }
}

fn task_table(tasks: &[TaskStatus], total: u64) -> Markup {
    html! {
        table {
            tr { th { "Task" } th { "State" } th { "Worker" } th { "Attempt" } th { "Started" } th { "Finished" } }
            @for task in tasks {
                tr {
                    td {
                        (task.kind) @if let Some(number) = task.slice { " slice " (number) }
                        @if let Some(error) = &task.error { small.error { (error) } }
                    }
                    td { (badge(&task.state)) }
                    td { (task.worker()) }
                    td { (task.attempt) }
                    td { (time(task.started_at)) }
                    td { (time(task.finished_at)) }
                }
            }
        }
        @if total > tasks.len() as u64 { p.none { "Only " (tasks.len()) " of " (total) " tasks are listed." } }
    }
}

fn plan(slices: &[Slice], size_limit: Option<SizeLimit>) -> Markup {
    let colour = |slice: &Slice| {
        COLOURS.iter().find(|(state, _)| *state == slice.state).map(|(_, colour)| *colour)
    };
    let shapes: Vec<_> =
        slices.iter().map(|slice| Shape { colour: colour(slice), ..slice.shape() }).collect();
    html! {
        p { @for (state, _) in COLOURS { (badge(state)) " " (slices.iter().filter(|slice| slice.state == state).count()) "\u{2003}" } }
        // The picture escapes its own text.
        (PreEscaped(picture(&shapes, size_limit)))
    }
}
