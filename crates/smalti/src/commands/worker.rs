use std::num::NonZero;
use std::time::Duration;

use smalti_engine::{ByteSize, Storage};
use smalti_worker::Config;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::error::CommandError;
use crate::service::{CoordinatorArgs, LogArgs, listen, parse_address, process_name};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// How many tasks to run at a time
    #[arg(long, value_name = "N", env = "SMALTI_CONCURRENCY", default_value = "4")]
    concurrency: NonZero<u8>,
    /// How many bytes of tiles all tasks together may have in flight
    #[arg(long, value_name = "SIZE", env = "SMALTI_MEMORY", default_value = "128M")]
    memory: ByteSize,
    /// After SIGTERM, how long running tasks may go on before they are handed back
    #[arg(long, value_name = "TIME", env = "SMALTI_DRAIN", default_value = "10s", value_parser = humantime::parse_duration)]
    drain: Duration,
    /// The folder for the temporary files of ingest; the default is the system's
    #[arg(long, value_name = "FOLDER", env = "SMALTI_SCRATCH")]
    scratch: Option<std::path::PathBuf>,
    /// Serve /healthz, /readyz and /metrics on this address
    #[arg(long, value_name = "ADDR", env = "SMALTI_WORKER_LISTEN", value_parser = parse_address)]
    listen: Option<std::net::SocketAddr>,
    /// What to call this worker; the default is the host's name and the process id
    #[arg(long, env = "SMALTI_WORKER_NAME")]
    name: Option<String>,
    #[command(flatten)]
    log: LogArgs,
    #[command(flatten)]
    coordinator: CoordinatorArgs,
}

pub(crate) async fn run(args: Args, storage: &Storage) -> Result<(), CommandError> {
    let name = args.name.unwrap_or_else(|| process_name("worker"));
    let config = Config {
        name,
        concurrency: args.concurrency.get().into(),
        memory: args.memory.0,
        drain: args.drain,
        scratch: args.scratch.unwrap_or_else(std::env::temp_dir),
    };
    let connection = args.coordinator.connect("SMALTI_WORKER_TOKEN")?;
    let role = async |prometheus, stop: CancellationToken| {
        let mut probes = JoinSet::new();
        if let Some(address) = args.listen {
            // A coordinator's absence is no fault of the worker's, so it is ready until it drains.
            let routes = smalti_telemetry::probes(prometheus, stop.clone());
            probes.spawn(axum::serve(listen(address).await?, routes).into_future());
        }
        Ok(smalti_worker::run(config, connection, storage.clone(), stop).await?)
    };
    args.log.serve("smalti-worker", storage, role).await
}
