use smalti_engine::ByteSize;
use smalti_proto::Timestamp;
use smalti_proto::v1::{Job, TaskCounts, TaskStatus};

use crate::output;

pub(crate) fn time(time: Option<Timestamp>) -> String {
    time.map(|time| time.to_string()).unwrap_or_default()
}

fn bytes(job: &Job) -> String {
    format!("{} of {}", ByteSize(job.bytes_done), ByteSize(job.bytes_total))
}

/// What a job is waiting for, and until when.
pub(super) fn waiting_note(job: &Job) -> Option<String> {
    Some(format!("until {} for a source: {}", time(job.wait_until), job.waiting_for.as_ref()?))
}

pub(super) fn details(job: &Job) -> Vec<String> {
    let spec = job.spec.clone().unwrap_or_default();
    let TaskCounts { waiting, running, done, failed, .. } = job.tasks.unwrap_or_default();
    let mut facts = vec![
        ("id", job.id.clone()),
        ("name", spec.name),
        ("schedule", job.schedule.clone()),
        ("state", job.state().to_string()),
        ("waiting", waiting_note(job).unwrap_or_default()),
    ];
    facts.extend(spec.sources.into_iter().map(|source| ("source", source)));
    facts.extend([
        ("output", spec.output),
        ("tasks", format!("{done} done, {running} running, {waiting} waiting, {failed} failed")),
        ("bytes", bytes(job)),
        ("created", time(job.created_at)),
        ("started", time(job.started_at)),
        ("deadline", time(job.deadline_at)),
        ("finished", time(job.finished_at)),
        ("error", job.error().into()),
    ]);
    facts.extend(job.warnings.iter().map(|warning| ("warning", warning.clone())));
    facts.extend(
        job.task_errors
            .iter()
            .filter(|error| *error != job.error())
            .map(|error| ("task error", error.clone())),
    );
    facts.push(("webhook error", job.webhook_error().into()));
    output::facts(facts)
}

pub(super) fn table(jobs: &[Job]) -> Vec<String> {
    let row = |job: &Job| {
        let output = job.spec.as_ref().map(|spec| spec.output.clone()).unwrap_or_default();
        [job.id.clone(), job.state().to_string(), bytes(job), time(job.created_at), output]
    };
    output::table(
        [["id", "state", "bytes", "created", "output"].map(String::from)]
            .into_iter()
            .chain(jobs.iter().map(row)),
    )
}

pub(super) fn tasks(tasks: &[TaskStatus]) -> Vec<String> {
    let row = |task: &TaskStatus| {
        [
            task.id.to_string(),
            task.kind.clone(),
            task.slice.map(|number| number.to_string()).unwrap_or_default(),
            task.state.clone(),
            task.worker().into(),
            task.attempt.to_string(),
            time(task.started_at),
            time(task.finished_at),
            task.error().into(),
        ]
    };
    let heading =
        ["id", "kind", "slice", "state", "worker", "attempt", "started", "finished", "error"];
    output::table([heading.map(String::from)].into_iter().chain(tasks.iter().map(row)))
}
