mod client;
mod follow;
mod show;

use std::error::Error;
use std::io;
use std::time::{Duration, Instant};

use clap::Subcommand;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::json;
use smalti_engine::{Location, SliceRequest};
use smalti_proto::v1::{
    CancelJobRequest, GetJobRequest, Job, JobSpec, JobState, ListJobsRequest, ListTasksRequest,
    RetryJobRequest, SubmitJobRequest,
};
use smalti_proto::{Backoff, SpecError};
use tonic::Status;

pub(super) use self::client::{Client, explain_refusal};
pub(super) use self::show::time;
use crate::args::PlanArgs;
use crate::error::CommandError;
use crate::locations::LocationParser;
use crate::output;
use crate::picture::PictureFile;
use crate::request::RequestArgs;
use crate::service::{CoordinatorArgs, traced};

/// How long a submission waits for a coordinator to start listening.
const START_UP: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
    /// Print the result as JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    coordinator: CoordinatorArgs,
}

#[derive(Subcommand)]
enum Action {
    /// Queue a job, and print its id
    Submit(Box<Submit>),
    /// Describe a job
    Status { id: String },
    /// Follow a job until it ends, and exit with its result
    Watch { id: String },
    /// List jobs, the newest first
    List(List),
    /// List a job's tasks, with their workers, attempts, times and errors
    Tasks {
        id: String,
        /// Only tasks in this state
        #[arg(long, value_parser = ["waiting", "running", "done", "failed"])]
        state: Option<String>,
    },
    /// Stop a job, and abort its uploads
    Cancel { id: String },
    /// Carry on a failed or cancelled job with its unfinished tasks
    Retry {
        id: String,
        /// Follow the job until it ends, and exit with its result
        #[arg(long)]
        wait: bool,
        /// Retry even though a later job has succeeded on its output, and replace that job's mosaic
        #[arg(long)]
        force: bool,
    },
}

#[derive(clap::Args)]
struct Submit {
    /// Follow the job until it ends, and exit with its result; --dry-run and --svg imply this
    #[arg(long)]
    wait: bool,
    /// Submitting again with the same key gives the same job
    #[arg(long, value_name = "KEY")]
    idempotency_key: Option<String>,
    /// A label for people
    #[arg(long)]
    name: Option<String>,
    #[command(flatten)]
    plan: PlanArgs,
    #[command(flatten)]
    spec: SpecArgs,
}

/// What a job does, whether it is submitted or scheduled.
#[derive(clap::Args)]
pub(super) struct SpecArgs {
    /// Jobs of a higher priority get workers first
    #[arg(long, value_name = "N", default_value_t = 0, allow_negative_numbers = true)]
    priority: i32,
    /// Post the job to this URL when it ends
    #[arg(long, value_name = "URL")]
    webhook: Option<String>,
    /// Wait this long, such as 6h, for a source that is not there yet
    #[arg(long, value_name = "TIME")]
    wait_for_sources: Option<String>,
    /// Fail the job if it takes longer than this, not counting a wait for sources
    #[arg(long, value_name = "TIME")]
    timeout: Option<String>,
    #[command(flatten)]
    request: RequestArgs,
}

impl SpecArgs {
    pub(super) fn into_spec(self) -> Result<JobSpec, CommandError> {
        let request = SliceRequest::try_from(self.request)?;
        let usage = |error: SpecError| CommandError::Usage(error.to_string());
        let spec = JobSpec {
            priority: self.priority,
            webhook: self.webhook.unwrap_or_default(),
            wait_for_sources: self.wait_for_sources.unwrap_or_default(),
            timeout: self.timeout.unwrap_or_default(),
            ..JobSpec::from_request(&request).map_err(usage)?
        };
        spec.time_limits().map_err(usage)?;
        Ok(spec)
    }
}

#[derive(clap::Args)]
struct List {
    /// Only jobs in this state
    #[arg(long, value_parser = state_parser())]
    state: Option<JobState>,
    /// Only jobs for this manifest
    #[arg(long, value_name = "OUT", value_parser = LocationParser)]
    output: Option<Location>,
    /// Only jobs that this schedule started
    #[arg(long, value_name = "NAME")]
    schedule: Option<String>,
    /// The most jobs to list
    #[arg(long, value_name = "N", default_value_t = 50)]
    limit: u32,
}

fn state_parser() -> impl TypedValueParser<Value = JobState> {
    let names =
        ["queued", "surveying", "building", "publishing", "succeeded", "failed", "cancelled"];
    PossibleValuesParser::new(names).map(|name| JobState::from_name(&name).unwrap_or_default())
}

pub(crate) async fn run(args: Args) -> Result<(), CommandError> {
    let client = Client::new(&args.coordinator, args.json)?;
    let mut jobs = client.connection.jobs();
    let job = match args.action {
        Action::Submit(submit) => return client.submit(*submit).await,
        Action::List(list) => return client.list(list).await,
        Action::Tasks { id, state } => return client.tasks(&id, &state.unwrap_or_default()).await,
        Action::Watch { id } => {
            return client
                .follow(jobs.get_job(GetJobRequest { id }).await?.into_inner().job, None)
                .await;
        }
        Action::Status { id } => jobs.get_job(GetJobRequest { id }).await?.into_inner().job,
        Action::Cancel { id } => jobs.cancel_job(CancelJobRequest { id }).await?.into_inner().job,
        Action::Retry { id, wait, force } => {
            match jobs.retry_job(RetryJobRequest { id, force }).await?.into_inner().job {
                job if wait => return client.follow(job, None).await,
                job => job,
            }
        }
    };
    client.print(&job.unwrap_or_default(), show::details)
}

impl Client {
    async fn submit(&self, args: Submit) -> Result<(), CommandError> {
        let PlanArgs { dry_run, svg } = args.plan;
        let spec =
            JobSpec { dry_run, name: args.name.unwrap_or_default(), ..args.spec.into_spec()? };
        let request = SubmitJobRequest {
            spec: Some(spec.clone().packed()),
            idempotency_key: args.idempotency_key.unwrap_or_default(),
        };
        let picture = PictureFile::claim(svg).await?;
        let job = self.queue(request).await.map_err(|status| explain_refusal(status, &spec))?;
        if args.wait || dry_run || picture.is_some() {
            return self.follow(job, picture).await;
        }
        self.print_id(job)
    }

    /// Waits a little for a coordinator that is still starting. No other failure is safe to repeat.
    async fn queue(&self, request: SubmitJobRequest) -> Result<Option<Job>, Status> {
        let (mut backoff, started) = (Backoff::default(), Instant::now());
        loop {
            match self.connection.jobs().submit_job(traced(request.clone())).await {
                Err(status) if was_never_sent(&status) && started.elapsed() < START_UP => {
                    if backoff.is_fresh() {
                        output::note("waiting for the coordinator");
                    }
                    backoff.pause().await;
                }
                answer => return Ok(answer?.into_inner().job),
            }
        }
    }

    async fn tasks(&self, id: &str, state: &str) -> Result<(), CommandError> {
        let fetch = |page_size, page_token| async move {
            let request =
                ListTasksRequest { id: id.into(), page_size, page_token, state: state.into() };
            let page = self.connection.jobs().list_tasks(request).await?.into_inner();
            Ok::<_, Status>((page.tasks, page.next_page_token))
        };
        let (tasks, _) = smalti_proto::collect_pages(u32::MAX, fetch).await?;
        if self.json {
            output::json(&json!({"tasks": tasks}))
        } else {
            output::lines(show::tasks(&tasks))
        }
    }

    async fn list(&self, args: List) -> Result<(), CommandError> {
        let output = &args.output.map(|output| output.absolute().to_string()).unwrap_or_default();
        let (state, schedule) =
            (args.state.unwrap_or_default().into(), &args.schedule.unwrap_or_default());
        let fetch = |page_size, page_token| async move {
            let request = ListJobsRequest {
                page_size,
                page_token,
                state,
                output: output.clone(),
                schedule: schedule.clone(),
            };
            let page = self.connection.jobs().list_jobs(request).await?.into_inner();
            Ok::<_, Status>((page.jobs, page.next_page_token))
        };
        let (jobs, next_page_token) = smalti_proto::collect_pages(args.limit, fetch).await?;
        if self.json {
            output::json(&json!({"jobs": jobs, "next_page_token": next_page_token}))
        } else {
            output::lines(show::table(&jobs))
        }
    }
}

fn was_never_sent(status: &Status) -> bool {
    std::iter::successors(status.source(), |&error| error.source())
        .filter_map(|error| error.downcast_ref::<io::Error>())
        .any(|error| error.kind() == io::ErrorKind::ConnectionRefused)
}
