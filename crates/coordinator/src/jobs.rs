//! The job API, which gRPC and HTTP both call.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::{Stream, stream};
use smalti_engine::stages::is_resumable;
use smalti_proto::v1::{
    Job, JobSpec, JobState, ListJobsRequest, ListJobsResponse, ListSlicesRequest,
    ListSlicesResponse, ListTasksRequest, ListTasksResponse, SubmitJobResponse,
};
use smalti_storage::Location;
use smalti_telemetry::{continue_trace, traceparent_of};
use tracing::field::Empty;
use tracing::{Instrument, Span};
use uuid::Uuid;

use crate::coordinator::Coordinator;
use crate::error::ApiError;
use crate::store::{JobFilter, NewJob, Page};

const MAX_LABEL_BYTES: usize = 200;
/// A change of state is announced. Progress is not, so a watch looks this often.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(500);
/// How long a retry may take to see that its sources are as they were. Starting afresh is always safe.
const RESUME_CHECK_TIMEOUT: Duration = Duration::from_secs(5);
/// A watch repeats itself at least this often, which is shorter than the idle timeout of common proxies.
const MAX_WATCH_SILENCE: Duration = Duration::from_secs(15);

impl Coordinator {
    pub(crate) async fn submit(
        &self,
        spec: JobSpec,
        idempotency_key: &str,
        traceparent: &str,
    ) -> Result<SubmitJobResponse, ApiError> {
        check_label("idempotency_key", idempotency_key)?;
        self.queue(
            self.admit(spec.unpacked().map_err(ApiError::invalid)?)?,
            Some(idempotency_key).filter(|key| !key.is_empty()),
            traceparent,
        )
        .await
    }

    pub(crate) async fn queue(
        &self,
        mut job: NewJob,
        idempotency_key: Option<&str>,
        traceparent: &str,
    ) -> Result<SubmitJobResponse, ApiError> {
        let span = start_trace(&mut job, traceparent);
        let (id, created) = self.store.insert_job(&job, idempotency_key).instrument(span).await?;
        Ok(SubmitJobResponse { job: Some(self.store.job(id).await?), created })
    }

    /// Checks a spec, and fills in its defaults so that a later release runs the same job.
    pub(crate) fn admit(&self, spec: JobSpec) -> Result<NewJob, ApiError> {
        check_label("name", &spec.name)?;
        let request = spec.to_request().map_err(ApiError::invalid)?;
        let beside_output = request.output.folder();
        if let Some(outside) = request.inputs().find(|source| !self.allowed.permits(source)) {
            return Err(ApiError::Forbidden(outside.clone()));
        }
        let output = request
            .output
            .resolved()
            .filter(|output| self.allowed.permits(output) && self.allowed.permits(&beside_output));
        let output = output.ok_or_else(|| ApiError::Forbidden(request.output.clone()))?;

        let webhook = self.webhooks.admit(&spec.webhook)?;
        let time_limits = spec.time_limits().map_err(ApiError::invalid)?;
        let JobSpec { dry_run, priority, name, wait_for_sources, timeout, .. } = spec;
        let spec = JobSpec {
            dry_run,
            priority,
            name,
            webhook,
            wait_for_sources,
            timeout,
            ..JobSpec::from_request(&request).map_err(ApiError::invalid)?
        };
        Ok(NewJob {
            spec,
            time_limits,
            claimed_output: (!dry_run).then(|| output.to_string()),
            ..NewJob::default()
        })
    }

    pub(crate) async fn job(&self, id: &str) -> Result<Job, ApiError> {
        self.store.job(parse_id(id)?).await
    }

    pub(crate) async fn list_jobs(
        &self,
        request: ListJobsRequest,
    ) -> Result<ListJobsResponse, ApiError> {
        let state = JobState::try_from(request.state).map_err(ApiError::invalid)?;
        let output = match request.output.as_str() {
            "" => None,
            text if text.contains(char::is_control) => {
                return Err(ApiError::invalid("output: a location has no control characters"));
            }
            text => Some(text.parse::<Location>().map_err(ApiError::invalid)?.to_string()),
        };
        check_label("schedule", &request.schedule)?;
        let filter = JobFilter {
            state: Some(state).filter(|&state| state != JobState::Unspecified),
            output,
            schedule: Some(request.schedule).filter(|name| !name.is_empty()),
        };
        self.store.jobs(filter, Page::new(request.page_size, &request.page_token)?).await
    }

    pub(crate) async fn list_tasks(
        &self,
        request: ListTasksRequest,
    ) -> Result<ListTasksResponse, ApiError> {
        let state = match request.state.as_str() {
            "" => None,
            state @ ("waiting" | "running" | "done" | "failed") => Some(state),
            _ => return Err(ApiError::invalid("state: expected waiting, running, done or failed")),
        };
        let id = parse_id(&request.id)?;
        self.store.ensure_job_exists(id).await?;
        self.store.tasks(id, state, Page::new(request.page_size, &request.page_token)?).await
    }

    pub(crate) async fn list_slices(
        &self,
        request: ListSlicesRequest,
    ) -> Result<ListSlicesResponse, ApiError> {
        let id = parse_id(&request.id)?;
        self.store.job(id).await?;
        self.store.slices(id, Page::new(request.page_size, &request.page_token)?).await
    }

    pub(crate) async fn cancel(&self, id: &str) -> Result<Job, ApiError> {
        self.store.cancel_job(parse_id(id)?).await?;
        self.job(id).await
    }

    pub(crate) async fn retry(&self, id: &str, force: bool) -> Result<Job, ApiError> {
        let id = parse_id(id)?;
        // The operator may have narrowed the prefixes since.
        let spec = self.admit(self.store.job(id).await?.spec.unwrap_or_default())?.spec;
        let afresh = match self.store.pin_of(id).await? {
            Some(pin) => !self.can_resume(&spec, &pin).await,
            None => false,
        };
        self.store.retry_job(id, afresh, force).await?;
        self.store.job(id).await
    }

    /// Whether what a job started from is known to be unchanged.
    async fn can_resume(&self, spec: &JobSpec, pin: &str) -> bool {
        let (Ok(request), Ok(pin)) = (spec.to_request(), serde_json::from_str(pin)) else {
            return false;
        };
        let check = Box::pin(is_resumable(&self.storage, request, pin));
        matches!(tokio::time::timeout(RESUME_CHECK_TIMEOUT, check).await, Ok(Ok(true)))
    }

    /// The job now, after each change and after each silence, until it ends.
    pub(crate) async fn watch(
        self: Arc<Self>,
        id: &str,
    ) -> Result<impl Stream<Item = Result<Job, ApiError>> + use<>, ApiError> {
        let (id, moved) = (parse_id(id)?, self.dispatcher.jobs.subscribe());
        self.store.job(id).await?;
        Ok(stream::try_unfold(
            (self, moved, None::<Job>),
            move |(this, mut moved, sent)| async move {
                let repeat_at = Instant::now() + MAX_WATCH_SILENCE.min(this.lease / 2);
                while !sent.as_ref().is_some_and(|job| job.state().has_ended()) {
                    if sent.is_some() {
                        let waiting = this.stop.run_until_cancelled(tokio::time::timeout(
                            PROGRESS_INTERVAL,
                            moved.changed(),
                        ));
                        let _ = waiting.await.ok_or(ApiError::ShuttingDown)?;
                    }
                    let job = this.store.job(id).await?;
                    if sent.as_ref() != Some(&job) || Instant::now() >= repeat_at {
                        return Ok(Some((job.clone(), (this, moved, Some(job)))));
                    }
                }
                Ok(None)
            },
        ))
    }
}

/// The span that all of a job's others hang from. The job stores it, so it outlives any process.
pub(crate) fn start_trace(job: &mut NewJob, caller: &str) -> Span {
    let span = tracing::info_span!(parent: None, "submit", job = Empty, schedule = job.schedule, trace_id = Empty);
    let span = continue_trace(span, caller);
    job.traceparent = traceparent_of(&span);
    span
}

fn parse_id(id: &str) -> Result<Uuid, ApiError> {
    id.parse().map_err(|_| ApiError::NotFound("job"))
}

pub(crate) fn check_label(field: &str, text: &str) -> Result<(), ApiError> {
    if text.len() > MAX_LABEL_BYTES || text.contains(char::is_control) {
        return Err(ApiError::Invalid(format!(
            "{field}: at most {MAX_LABEL_BYTES} bytes, and no control characters"
        )));
    }
    Ok(())
}
