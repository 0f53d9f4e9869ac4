//! The schedule API, which gRPC and HTTP both call, and starting the runs that are due.

use chrono::{DateTime, Utc};
use smalti_proto::v1::{
    ApplyScheduleRequest, ApplyScheduleResponse, CreateScheduleRequest, Job, JobSpec,
    ListSchedulesRequest, ListSchedulesResponse, Schedule,
};
use tracing::Instrument;

use crate::coordinator::Coordinator;
use crate::error::ApiError;
use crate::jobs::{check_label, start_trace};
use crate::store::{DueSchedule, NewJob, Page};
use crate::timetable::Timetable;

const MAX_NAME_BYTES: usize = 63;
const NEXT_RUNS: usize = 5;

impl Coordinator {
    pub(crate) async fn create_schedule(
        &self,
        request: CreateScheduleRequest,
    ) -> Result<Schedule, ApiError> {
        let (schedule, first) = self.admit_schedule(request).await?;
        self.store.insert_schedule(&schedule, first).await?;
        self.schedule(&schedule.name).await
    }

    pub(crate) async fn apply_schedule(
        &self,
        request: ApplyScheduleRequest,
    ) -> Result<ApplyScheduleResponse, ApiError> {
        let ApplyScheduleRequest { name, cron, timezone, job } = request;
        let (schedule, first) =
            self.admit_schedule(CreateScheduleRequest { name, cron, timezone, job }).await?;
        let created = loop {
            if self.store.replace_schedule(&schedule, first).await? {
                break false;
            }
            match self.store.insert_schedule(&schedule, first).await {
                // Another client has just created it.
                Err(ApiError::Conflict(_)) => {}
                inserted => break inserted.map(|()| true)?,
            }
        };
        Ok(ApplyScheduleResponse { schedule: Some(self.schedule(&schedule.name).await?), created })
    }

    /// Checks a schedule, and returns it with its first due time.
    async fn admit_schedule(
        &self,
        request: CreateScheduleRequest,
    ) -> Result<(Schedule, DateTime<Utc>), ApiError> {
        let CreateScheduleRequest { name, cron, timezone, job } = request;
        if !is_name(&name) {
            return Err(ApiError::Invalid(format!(
                "name: up to {MAX_NAME_BYTES} letters, digits, dots, dashes and underscores, starting with a letter or digit"
            )));
        }
        check_label("cron", &cron)?;
        check_label("timezone", &timezone)?;
        let timezone = if timezone.is_empty() { "UTC".into() } else { timezone };
        let timetable = Timetable::new(&cron, &timezone)?;
        let first = timetable.next_after(self.store.now().await?);
        let first = first
            .ok_or_else(|| ApiError::invalid("cron: no future time matches this expression"))?;

        let job = job.unwrap_or_default().unpacked().map_err(ApiError::invalid)?;
        for source in &job.sources {
            timetable.check_patterns("sources", source, first)?;
        }
        timetable.check_patterns("output", &job.output, first)?;
        // The defaults are filled in once, and the date patterns for each run.
        let checked = self.admit(dated(&job, &timetable, first))?.spec;
        let output = if job.output.contains('{') { job.output } else { checked.output.clone() };
        let job = Some(JobSpec { sources: job.sources, output, ..checked });
        Ok((Schedule { name, cron, timezone, job, ..Schedule::default() }, first))
    }

    pub(crate) async fn schedule(&self, name: &str) -> Result<Schedule, ApiError> {
        self.store.schedule(known(name)?).await.map(with_next_runs)
    }

    pub(crate) async fn list_schedules(
        &self,
        request: ListSchedulesRequest,
    ) -> Result<ListSchedulesResponse, ApiError> {
        let page = self.store.schedules(Page::new(request.page_size, &request.page_token)?).await?;
        Ok(ListSchedulesResponse {
            schedules: page.schedules.into_iter().map(with_next_runs).collect(),
            ..page
        })
    }

    pub(crate) async fn set_paused(&self, name: &str, paused: bool) -> Result<Schedule, ApiError> {
        let next = timetable_of(&self.schedule(name).await?)?.next_after(self.store.now().await?);
        self.store.set_paused(name, paused, next).await?;
        self.schedule(name).await
    }

    pub(crate) async fn run_schedule(
        &self,
        name: &str,
        traceparent: &str,
    ) -> Result<Job, ApiError> {
        let run = self.run_of(&self.schedule(name).await?, self.store.now().await?)?;
        Ok(self.queue(run, None, traceparent).await?.job.unwrap_or_default())
    }

    pub(crate) async fn delete_schedule(&self, name: &str) -> Result<(), ApiError> {
        self.store.delete_schedule(known(name)?).await
    }

    /// Starts one run of each schedule that is due. One that cannot start stays due, and says why.
    pub(crate) async fn start_due_runs(&self) -> Result<(), ApiError> {
        for DueSchedule { schedule, next_due_at: first, now } in self.store.due_schedules().await? {
            match self.start_run(&schedule, first, now).await {
                Ok(()) => {}
                Err(error @ ApiError::Database(_)) => return Err(error),
                Err(cause) => {
                    self.store.record_start_error(&schedule.name, first, &cause.to_string()).await?
                }
            }
        }
        Ok(())
    }

    async fn start_run(
        &self,
        schedule: &Schedule,
        first: DateTime<Utc>,
        now: DateTime<Utc>,
    ) -> Result<(), ApiError> {
        let timetable = timetable_of(schedule)?;
        let due = timetable.last_until(first, now);
        let mut run = NewJob { due_at: Some(due), ..self.run_of(schedule, due)? };
        let span = start_trace(&mut run, "");
        self.store.insert_due_run(&run, first, timetable.next_after(due)).instrument(span).await
    }

    fn run_of(&self, schedule: &Schedule, time: DateTime<Utc>) -> Result<NewJob, ApiError> {
        let spec = dated(&schedule.job.clone().unwrap_or_default(), &timetable_of(schedule)?, time);
        Ok(NewJob { schedule: Some(schedule.name.clone()), ..self.admit(spec)? })
    }
}

/// A schedule's job with its date patterns filled in.
fn dated(job: &JobSpec, timetable: &Timetable, time: DateTime<Utc>) -> JobSpec {
    let sources = job.sources.iter().map(|source| timetable.expand(source, time)).collect();
    JobSpec { sources, output: timetable.expand(&job.output, time), ..job.clone() }
}

fn timetable_of(schedule: &Schedule) -> Result<Timetable, ApiError> {
    Timetable::new(&schedule.cron, &schedule.timezone)
}

/// Fills in the next few runs, of which the store keeps only the first.
fn with_next_runs(mut schedule: Schedule) -> Schedule {
    let (first, timetable) =
        (schedule.next_runs.pop().map(DateTime::from), timetable_of(&schedule).ok());
    let times = std::iter::successors(first, |&time| timetable.as_ref()?.next_after(time));
    schedule.next_runs = times.take(NEXT_RUNS).map(Into::into).collect();
    schedule
}

/// Names go into URLs and metric labels as they are.
fn is_name(name: &str) -> bool {
    name.len() <= MAX_NAME_BYTES
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
}

fn known(name: &str) -> Result<&str, ApiError> {
    if is_name(name) { Ok(name) } else { Err(ApiError::NotFound("schedule")) }
}
