//! What the long-running roles and their clients share.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;

use smalti_engine::Storage;
use smalti_proto::Connection;
use smalti_telemetry::{Prometheus, Telemetry};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tracing::level_filters::LevelFilter;

use crate::error::CommandError;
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
    pub(crate) fn connect(&self, token: &str) -> Result<Connection, CommandError> {
        let read = |path: &PathBuf| {
            std::fs::read(path).map_err(|error| CommandError::of_file(path, &error))
        };
        let authority = self.tls_ca.as_ref().map(read).transpose()?;
        Connection::new(&self.coordinator, secret(token).as_deref(), authority)
            .map_err(|error| CommandError::Usage(error.to_string()))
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
    /// How log lines are written
    #[arg(long, value_name = "FORMAT", env = "SMALTI_LOG_FORMAT", default_value = "text", value_parser = ["text", "json"])]
    log_format: String,
}

impl LogArgs {
    /// Runs a role with logging and telemetry, and a token that Ctrl-C or SIGTERM cancels.
    pub(crate) async fn serve(
        self,
        service: &'static str,
        storage: &Storage,
        role: impl AsyncFnOnce(Prometheus, CancellationToken) -> Result<(), CommandError>,
    ) -> Result<(), CommandError> {
        let telemetry = Telemetry::start(service, self.log, self.log_format == "json")
            .map_err(|error| CommandError::Usage(error.to_string()))?;
        smalti_telemetry::observe_storage(storage);

        let (stop, requested) = (CancellationToken::new(), stop_requested());
        let cancel_on_drop = stop.clone().drop_guard();
        tokio::spawn(async move {
            requested.await;
            drop(cancel_on_drop);
        });
        let ended = role(telemetry.prometheus(), stop).await;
        telemetry.flush().await;
        ended
    }
}

/// A request that continues the trace in `TRACEPARENT`, as CI systems and schedulers set it.
pub(crate) fn traced<T>(message: T) -> tonic::Request<T> {
    let mut request = tonic::Request::new(message);
    if let Some(context) =
        std::env::var("TRACEPARENT").ok().and_then(|context| context.parse().ok())
    {
        request.metadata_mut().insert("traceparent", context);
    }
    request
}

/// Binds an address, and logs the port that it got.
pub(crate) async fn listen(address: SocketAddr) -> Result<TcpListener, CommandError> {
    let failed = |error: io::Error| {
        let is_taken = error.kind() == io::ErrorKind::AddrInUse;
        let other = SocketAddr::new(address.ip(), address.port().wrapping_add(1));
        let hint = if is_taken {
            format!("; choose another port, as in --listen {other}")
        } else {
            String::new()
        };
        CommandError::Failed(format!("cannot listen on {address}: {error}{hint}"))
    };
    let listener = TcpListener::bind(address).await.map_err(failed)?;
    tracing::info!("listening on http://{}", listener.local_addr().map_err(failed)?);
    Ok(listener)
}

pub(crate) fn parse_address(text: &str) -> Result<SocketAddr, &'static str> {
    if let Ok(port) = text.strip_prefix(':').unwrap_or(text).parse() {
        return Ok(SocketAddr::new(Ipv4Addr::LOCALHOST.into(), port));
    }
    text.to_socket_addrs()
        .ok()
        .and_then(|mut addresses| addresses.next())
        .ok_or("expected HOST:PORT, or a port")
}

/// What people see a worker or a coordinator as: the host's name and the process id.
pub(crate) fn process_name(role: &str) -> String {
    let host = std::fs::read_to_string("/etc/hostname").unwrap_or_else(|_| role.into());
    format!("{}-{}", host.trim(), std::process::id())
}
