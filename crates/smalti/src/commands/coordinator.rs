use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use smalti_coordinator::{Config, StartError};
use smalti_engine::{Location, Storage};
use smalti_storage::AllowList;

use crate::args::LocationParser;
use crate::error::CommandError;
use crate::service::{LogArgs, parse_address, process_name, secret};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where Postgres is: `postgres://USER:PASSWORD@HOST/DATABASE`
    #[arg(long, value_name = "URL", env = "SMALTI_DATABASE_URL", hide_env_values = true)]
    database_url: String,
    /// The one address for gRPC and HTTP
    #[arg(long, value_name = "ADDR", env = "SMALTI_LISTEN", default_value = "127.0.0.1:7070", value_parser = parse_address)]
    listen: SocketAddr,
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
        database_url: args.database_url,
        listen: args.listen,
        allowed: AllowList::new(args.allow),
        client_token: secret("SMALTI_TOKEN"),
        worker_token: secret("SMALTI_WORKER_TOKEN"),
        tls: args.tls_cert.zip(args.tls_key),
        lease: args.lease,
        max_attempts: args.max_attempts,
        retention: args.retention,
        allowed_webhooks: AllowList::new(args.allow_webhook),
        webhook_secret: secret("SMALTI_WEBHOOK_SECRET"),
    };
    let role = async |prometheus, stop| {
        smalti_coordinator::run(config, storage.clone(), prometheus, stop).await.map_err(|error| {
            match error {
                StartError::OpenToTheNetwork(_)
                | StartError::DatabaseUrl
                | StartError::Webhooks => CommandError::Usage(error.to_string()),
                _ => CommandError::Failed(error.to_string()),
            }
        })
    };
    args.log.serve("smalti-coordinator", storage, role).await
}
