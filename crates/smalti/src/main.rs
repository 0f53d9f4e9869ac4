//! The `smalti` command.

mod args;
mod commands;
mod documents;
mod error;
mod expansion;
mod help;
mod locations;
mod meter;
mod output;
mod picture;
mod request;
mod service;
mod signal;
mod summary;
mod target;

use std::process::ExitCode;
use std::time::Duration;

use clap::{CommandFactory, FromArgMatches, Parser};
use smalti_engine::Storage;
use tokio::runtime::Runtime;

use crate::commands::Command;
use crate::error::CommandError;

/// How long an exit waits for tasks to be dropped, once there is nothing left to clean up.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(1);

/// Cuts map tilesets into PMTiles slices under a size limit, and makes them one map again.
///
/// A location is a path or a file, s3, gs, az, github, http or https URL.
#[derive(Parser)]
#[command(version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    network: NetworkArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Network")]
struct NetworkArgs {
    /// How long to try a request to storage again, while it fails in a way that may pass
    #[arg(long, global = true, value_name = "TIME", env = "SMALTI_RETRY_FOR", default_value = "10m", value_parser = parse_patience)]
    retry_for: Setting,
    /// How long no byte may move before a request is made again; the default is 1m
    #[arg(long, global = true, value_name = "TIME", env = "SMALTI_STALL_TIMEOUT", value_parser = parse_timeout)]
    stall_timeout: Option<Setting>,
}

impl NetworkArgs {
    fn storage_for(&self, command: &Command) -> Storage {
        let mut storage = Storage::from_env();
        if let Some(time) = self.retry_for {
            storage = storage.with_retry_for(time);
        }
        if let Some(time) = self.stall_timeout.flatten() {
            storage = storage.with_stall_timeout(time);
        }
        if command.is_service() { storage } else { storage.announcing_waits(meter::interject) }
    }
}

/// A time, unless its variable is empty, as CI systems leave those that are not set.
type Setting = Option<Duration>;

fn parse_time(text: &str, variable: &str) -> Result<Setting, String> {
    let text = Some(text.trim()).filter(|text| !text.is_empty());
    let time = text.map(humantime::parse_duration).transpose();
    time.map_err(|error| format!("{error} (it can also be set by {variable})"))
}

fn parse_patience(text: &str) -> Result<Setting, String> {
    parse_time(text, "SMALTI_RETRY_FOR")
}

fn parse_timeout(text: &str) -> Result<Setting, String> {
    let time = parse_time(text, "SMALTI_STALL_TIMEOUT")?;
    if time == Some(Duration::ZERO) { Err("it must be more than zero".into()) } else { Ok(time) }
}

fn main() -> ExitCode {
    let matches = help::grouped(Cli::command()).get_matches();
    let Cli { command, network } =
        Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let runtime = match Runtime::new() {
        Ok(runtime) => runtime,
        Err(error) => return report(CommandError::Failed(format!("cannot start: {error}"))),
    };
    let (code, is_settled) = runtime.block_on(async {
        let storage = network.storage_for(&command);
        let code = match Box::pin(command.run(&storage, Cli::command)).await {
            Ok(()) => ExitCode::SUCCESS,
            Err(error) => report(error),
        };
        (code, signal::settle(&storage).await)
    });
    // Dropping the runtime would wait for every blocking thread, however long it takes.
    if is_settled {
        runtime.shutdown_timeout(SHUTDOWN_TIMEOUT);
    } else {
        std::mem::forget(runtime);
    }
    code
}

/// Prints why a command failed, and gives its exit status.
fn report(error: CommandError) -> ExitCode {
    let (message, code) = match error {
        CommandError::Usage(message) => (message, 2),
        CommandError::Failed(message) => (message, 1),
        CommandError::PipeClosed => return ExitCode::FAILURE,
    };
    output::note(&format!("error: {message}"));
    code.into()
}
