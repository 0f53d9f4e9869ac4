//! What the long-running roles and their clients share.

use std::io::IsTerminal;
use std::path::PathBuf;

use smalti_proto::Connection;
use tokio_util::sync::CancellationToken;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::failure::Failure;
use crate::signal::stop_requested;

#[derive(clap::Args)]
#[command(next_help_heading = "Reaching the coordinator")]
pub(crate) struct CoordinatorArgs {
    /// The coordinator's address
    #[arg(
        long,
        value_name = "URL",
        env = "SMALTI_COORDINATOR",
        default_value = "http://127.0.0.1:7070",
        global = true
    )]
    coordinator: String,
    /// Trust this authority for an https coordinator, in place of the system's
    #[arg(long, value_name = "PEM", env = "SMALTI_TLS_CA", global = true)]
    tls_ca: Option<PathBuf>,
}

impl CoordinatorArgs {
    /// Connects with the token in the environment variable `token`, if that is set.
    pub(crate) fn connect(&self, token: &str) -> Result<Connection, Failure> {
        let read =
            |path: &PathBuf| std::fs::read(path).map_err(|error| Failure::of_file(path, &error));
        let authority = self.tls_ca.as_ref().map(read).transpose()?;
        Connection::new(&self.coordinator, secret(token).as_deref(), authority)
            .map_err(|error| Failure::Usage(error.to_string()))
    }
}

/// Tokens are never flags, which every user of a machine can read. Files leave a newline on them.
pub(crate) fn secret(variable: &str) -> Option<String> {
    std::env::var(variable)
        .ok()
        .map(|value| value.trim().to_owned())
        .filter(|value| !value.is_empty())
}

#[derive(clap::Args)]
pub(crate) struct LogArgs {
    /// The least severe messages to log: error, warn, info or debug
    #[arg(long, value_name = "LEVEL", env = "SMALTI_LOG", default_value = "info")]
    log: LevelFilter,
}

impl LogArgs {
    /// Starts logging, and returns a token that Ctrl-C or SIGTERM cancels.
    pub(crate) fn start(&self) -> CancellationToken {
        // Other crates' messages can quote signed URLs and response bodies.
        let ours = Targets::new().with_target("smalti", self.log);
        let lines = tracing_subscriber::fmt::layer()
            .with_writer(std::io::stderr)
            .with_ansi(std::io::stderr().is_terminal());
        tracing_subscriber::registry().with(lines.with_target(false)).with(ours).init();

        let (stop, requested) = (CancellationToken::new(), stop_requested());
        let cancel_on_drop = stop.clone().drop_guard();
        tokio::spawn(async move {
            requested.await;
            drop(cancel_on_drop);
        });
        stop
    }
}
