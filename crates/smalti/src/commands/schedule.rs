use clap::Subcommand;
use serde_json::json;
use smalti_proto::v1::{
    CreateScheduleRequest, DeleteScheduleRequest, GetScheduleRequest, ListSchedulesRequest,
    PauseScheduleRequest, ResumeScheduleRequest, RunScheduleRequest, Schedule,
};

use super::job::{Client, SpecArgs, time};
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
    /// Add a schedule; a source may hold a date pattern such as {YYYYMMDD}
    Create(Box<Create>),
    /// List the schedules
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
struct Create {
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

impl Create {
    fn into_request(self) -> Result<CreateScheduleRequest, CommandError> {
        let mut job = self.spec.into_spec()?;
        // A web URL comes back from parsing with the braces of its date patterns escaped.
        for source in job.sources.iter_mut().filter(|source| source.starts_with("http")) {
            *source = source.replace("%7B", "{").replace("%7D", "}");
        }
        Ok(CreateScheduleRequest {
            name: self.name,
            cron: self.cron,
            timezone: self.timezone,
            job: Some(job),
        })
    }
}

pub(crate) async fn run(args: Args) -> Result<(), CommandError> {
    let client = Client::new(&args.coordinator, args.json)?;
    let mut schedules = client.connection.schedules();
    let schedule = match args.action {
        Action::Create(create) => {
            schedules.create_schedule(create.into_request()?).await?.into_inner().schedule
        }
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
        [schedule.name, schedule.cron, schedule.timezone, next, time(schedule.last_success_at)]
    };
    let heading = ["name", "cron", "timezone", "next run", "last success"].map(String::from);
    output::lines(output::table([heading].into_iter().chain(all.into_iter().map(row))))
}

fn details(schedule: Schedule) -> Vec<String> {
    let job = schedule.job.unwrap_or_default();
    let state = if schedule.paused { "paused" } else { "active" };
    let mut facts = vec![
        ("name", schedule.name),
        ("state", state.into()),
        ("cron", schedule.cron),
        ("timezone", schedule.timezone),
    ];
    facts.extend(job.sources.into_iter().map(|source| ("source", source)));
    facts.extend([
        ("output", job.output),
        ("error", schedule.error.unwrap_or_default()),
        ("last success", time(schedule.last_success_at)),
    ]);
    facts.extend(schedule.next_runs.into_iter().map(|due| ("next run", due.to_string())));
    facts.extend(
        schedule.history.iter().map(|run| {
            ("run", format!("{}  {}  {}", time(run.created_at), run.job_id, run.state()))
        }),
    );
    output::facts(facts)
}
