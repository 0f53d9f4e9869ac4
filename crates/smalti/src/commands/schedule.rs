use clap::Subcommand;
use serde_json::{Value, json};
use smalti_proto::v1::{
    ApplyScheduleRequest, CreateScheduleRequest, DeleteScheduleRequest, GetScheduleRequest,
    JobSpec, ListSchedulesRequest, PauseScheduleRequest, ResumeScheduleRequest, RunScheduleRequest,
    Schedule, ScheduledRun,
};

use super::job::{Client, SpecArgs, explain_refusal, time};
use crate::error::CommandError;
use crate::output;
use crate::service::{CoordinatorArgs, traced};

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
    /// Add a schedule; the sources and the output may hold a date pattern such as {YYYYMMDD}
    Create(Box<Definition>),
    /// Add a schedule, or replace the one of this name and keep its history
    Apply(Box<Definition>),
    /// List the schedules, and how the last run of each ended
    List,
    /// Describe a schedule, with its next runs and its history
    #[command(alias = "status")]
    Get { name: String },
    /// Start no more runs until it is resumed
    Pause { name: String },
    /// Go on from the next due time
    Resume { name: String },
    /// Start a run now, and print its job's id
    Run {
        name: String,
        /// Follow the job until it ends, and exit with its result
        #[arg(long)]
        wait: bool,
    },
    /// Remove a schedule; its jobs stay
    Delete { name: String },
}

#[derive(clap::Args)]
struct Definition {
    /// What to call it
    name: String,
    /// When it is due: five cron fields, such as "0 3 * * *"
    #[arg(long, value_name = "EXPRESSION")]
    cron: String,
    /// The IANA time zone of the expression and of date patterns
    #[arg(long, value_name = "ZONE", default_value = "UTC")]
    timezone: String,
    #[command(flatten)]
    spec: SpecArgs,
}

impl Definition {
    async fn send(
        self,
        client: &Client,
        may_replace: bool,
    ) -> Result<Option<Schedule>, CommandError> {
        let Self { name, cron, timezone, spec } = self;
        let mut job = spec.into_spec()?;
        // A web URL comes back from parsing with the braces of its date patterns escaped.
        for source in job.sources.iter_mut().filter(|source| source.starts_with("http")) {
            *source = source.replace("%7B", "{").replace("%7D", "}");
        }
        let (mut schedules, packed) = (client.connection.schedules(), Some(job.clone().packed()));
        let answer = if may_replace {
            let request = ApplyScheduleRequest { name, cron, timezone, job: packed };
            schedules.apply_schedule(request).await.map(|answer| answer.into_inner().schedule)
        } else {
            let request = CreateScheduleRequest { name, cron, timezone, job: packed };
            schedules.create_schedule(request).await.map(|answer| answer.into_inner().schedule)
        };
        answer.map_err(|status| explain_refusal(status, &job))
    }
}

pub(crate) async fn run(args: Args) -> Result<(), CommandError> {
    let client = Client::new(&args.coordinator, args.json)?;
    let mut schedules = client.connection.schedules();
    let schedule = match args.action {
        Action::Create(definition) => definition.send(&client, false).await?,
        Action::Apply(definition) => definition.send(&client, true).await?,
        Action::Get { name } => {
            schedules.get_schedule(GetScheduleRequest { name }).await?.into_inner().schedule
        }
        Action::Pause { name } => {
            schedules.pause_schedule(PauseScheduleRequest { name }).await?.into_inner().schedule
        }
        Action::Resume { name } => {
            schedules.resume_schedule(ResumeScheduleRequest { name }).await?.into_inner().schedule
        }
        Action::List => return list(&client, args.json).await,
        Action::Run { name, wait } => {
            let job =
                schedules.run_schedule(traced(RunScheduleRequest { name })).await?.into_inner().job;
            return if wait { client.follow(job, None).await } else { client.print_id(job) };
        }
        Action::Delete { name } => {
            schedules.delete_schedule(DeleteScheduleRequest { name: name.clone() }).await?;
            return if args.json {
                output::json(&json!({"deleted": name}))
            } else {
                output::lines([format!("Deleted {name}")])
            };
        }
    };
    if args.json {
        output::json(&json!(schedule))
    } else {
        output::lines(details(schedule.unwrap_or_default()))
    }
}

async fn list(client: &Client, as_json: bool) -> Result<(), CommandError> {
    let fetch = |page_size, page_token| async move {
        let request = ListSchedulesRequest { page_size, page_token };
        let page = client.connection.schedules().list_schedules(request).await?.into_inner();
        Ok::<_, CommandError>((page.schedules, page.next_page_token))
    };
    let (all, _) = smalti_proto::collect_pages(u32::MAX, fetch).await?;
    if as_json {
        return output::json(&json!({"schedules": all}));
    }
    let row = |schedule: Schedule| {
        let next = if schedule.paused {
            "paused".into()
        } else {
            time(schedule.next_runs.first().copied())
        };
        let last_run = schedule.last_run.map(|run| run.state().to_string()).unwrap_or_default();
        [
            schedule.name,
            schedule.cron,
            schedule.timezone,
            next,
            time(schedule.last_success_at),
            last_run,
        ]
    };
    let heading =
        ["name", "cron", "timezone", "next run", "last success", "last run"].map(String::from);
    output::lines(output::table([heading].into_iter().chain(all.into_iter().map(row))))
}

fn details(schedule: Schedule) -> Vec<String> {
    let job = schedule.job.unwrap_or_default();
    let options = options_of(&job);
    let state = if schedule.paused { "paused" } else { "active" };
    let mut facts = vec![
        ("name", schedule.name),
        ("state", state.into()),
        ("cron", schedule.cron),
        ("timezone", schedule.timezone),
    ];
    facts.extend(job.sources.into_iter().map(|source| ("source", source)));
    facts.push(("output", job.output));
    facts.extend(options.iter().map(|(name, value)| (name.as_str(), value.clone())));
    facts.extend([
        ("error", schedule.error.unwrap_or_default()),
        ("last success", time(schedule.last_success_at)),
    ]);
    facts.extend(schedule.next_runs.into_iter().map(|due| ("next run", due.to_string())));
    let describe = |run: &ScheduledRun| {
        format!("{}  {}  {}  {}", time(run.created_at), run.job_id, run.state(), run.error())
    };
    facts.extend(schedule.history.iter().map(|run| ("run", describe(run))));
    output::facts(facts)
}

/// Every option of a job by its name in JSON, so that none can be left out. One that is not set has no value.
fn options_of(job: &JobSpec) -> Vec<(String, String)> {
    fn text(value: &Value) -> String {
        match value {
            Value::Null | Value::Bool(false) => String::new(),
            Value::Bool(true) => "yes".into(),
            Value::String(text) => text.clone(),
            Value::Array(items) => items.iter().map(text).collect::<Vec<_>>().join(","),
            other => other.to_string(),
        }
    }
    let fields = json!(job);
    let options = fields.as_object().into_iter().flatten();
    let options = options.filter(|(name, _)| !matches!(name.as_str(), "sources" | "output"));
    options
        .map(|(name, value)| (if name == "name" { "job name" } else { name }.into(), text(value)))
        .collect()
}
