use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use smalti_coordinator::{Config, StartError, Tokens};
use smalti_engine::{Location, Storage};
use smalti_storage::AllowList;

use crate::error::CommandError;
use crate::locations::LocationParser;
use crate::service::{LogArgs, parse_address, process_name, secret};

#[derive(clap::Args)]
pub(crate) struct DatabaseArgs {
    /// Where Postgres is: `postgres://USER:PASSWORD@HOST/DATABASE`
    #[arg(long, value_name = "URL", env = "SMALTI_DATABASE_URL", hide_env_values = true)]
    pub(super) database_url: String,
    /// How long Postgres may be silent before it is asked whether it is still working
    #[arg(long, value_name = "TIME", env = "SMALTI_DATABASE_TIMEOUT", default_value = "10s", value_parser = parse_period)]
    pub(super) database_timeout: Duration,
}

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    database: DatabaseArgs,
    /// The one address for gRPC and HTTP
    #[arg(long, value_name = "ADDR", env = "SMALTI_LISTEN", default_value = "127.0.0.1:7070", value_parser = parse_address)]
    listen: SocketAddr,
    /// Serve /healthz, /readyz and /metrics on this address too, without TLS
    #[arg(long, value_name = "ADDR", env = "SMALTI_LISTEN_PROBES", value_parser = parse_address)]
    listen_probes: Option<SocketAddr>,
    /// The path or URL prefixes that jobs may read and write
    #[arg(long, value_name = "PREFIX", env = "SMALTI_ALLOW", required = true, num_args = 1.., value_delimiter = ',', value_parser = LocationParser)]
    allow: Vec<Location>,
    /// The URL prefixes that webhooks may have; calls are signed with `SMALTI_WEBHOOK_SECRET`
    #[arg(long, value_name = "PREFIX", env = "SMALTI_ALLOW_WEBHOOK", num_args = 1.., value_delimiter = ',', value_parser = LocationParser)]
    allow_webhook: Vec<Location>,
    /// How long a task stays with a silent worker
    #[arg(long, value_name = "TIME", env = "SMALTI_LEASE", default_value = "30s", value_parser = parse_period)]
    lease: Duration,
    /// How often a task may fail before its job does
    #[arg(long, value_name = "N", env = "SMALTI_MAX_ATTEMPTS", default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    max_attempts: u16,
    /// How long an ended job is kept
    #[arg(long, value_name = "TIME", env = "SMALTI_RETENTION", default_value = "30d", value_parser = parse_period)]
    retention: Duration,
    /// Serve TLS with this certificate chain
    #[arg(long, value_name = "PEM", env = "SMALTI_TLS_CERT", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The private key of the certificate
    #[arg(long, value_name = "PEM", env = "SMALTI_TLS_KEY", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    #[command(flatten)]
    log: LogArgs,
}

fn parse_period(text: &str) -> Result<Duration, &'static str> {
    let sensible = Duration::from_millis(100)..=Duration::from_hours(100 * 366 * 24);
    let period = humantime::parse_duration(text).ok().filter(|period| sensible.contains(period));
    period.ok_or("expected a time such as 30s, 5m or 7d, from 100ms to 100 years")
}

pub(crate) async fn run(args: Args, storage: &Storage) -> Result<(), CommandError> {
    let config = Config {
        name: process_name("coordinator"),
        database_url: args.database.database_url,
        database_timeout: args.database.database_timeout,
        listen: args.listen,
        listen_probes: args.listen_probes,
        allowed: AllowList::new(args.allow),
        tokens: Tokens {
            clients: tokens("SMALTI_TOKEN"),
            readers: tokens("SMALTI_READ_TOKEN"),
            workers: tokens("SMALTI_WORKER_TOKEN"),
        },
        tls: args.tls_cert.zip(args.tls_key),
        lease: args.lease,
        max_attempts: args.max_attempts,
        retention: args.retention,
        allowed_webhooks: AllowList::new(args.allow_webhook),
        webhook_secret: secret("SMALTI_WEBHOOK_SECRET"),
    };
    let role = async |prometheus, stop| {
        Box::pin(smalti_coordinator::run(config, storage.clone(), prometheus, stop))
            .await
            .map_err(CommandError::from)
    };
    args.log.serve("smalti-coordinator", storage, role).await
}

/// A token, and the one that is accepted beside it during a rotation.
fn tokens(variable: &str) -> Vec<String> {
    secret(variable).into_iter().chain(secret(&format!("{variable}_SECONDARY"))).collect()
}

impl From<StartError> for CommandError {
    fn from(error: StartError) -> Self {
        match error {
            StartError::OpenToTheNetwork(_)
            | StartError::ReadToken
            | StartError::DatabaseUrl
            | StartError::Webhooks => Self::Usage(error.to_string()),
            _ => Self::Failed(error.to_string()),
        }
    }
}
