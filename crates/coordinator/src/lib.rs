//! A coordinator: tracks jobs in Postgres, hands their tasks to workers, plans and publishes.
//!
//! Coordinators hold no state and do not know of each other. Whatever must happen once, including
//! their own steps, is a leased task in the database, so any of them can die at any moment.
//!
//! This crate is internal to smalti.

mod api;
mod coordinator;
mod dispatcher;
mod error;
mod jobs;
mod late_sources;
mod listen;
mod liveness;
mod maintenance;
mod metrics;
mod page;
mod schedules;
mod steps;
mod store;
mod timetable;
mod tls;
mod webhooks;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use smalti_storage::{AllowList, Storage};
use smalti_telemetry::Prometheus;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

pub use crate::api::Tokens;
use crate::coordinator::Coordinator;
use crate::dispatcher::Dispatcher;
pub use crate::error::StartError;
use crate::listen::Listener;
use crate::metrics::Metrics;
use crate::store::{Runner, Store};
use crate::webhooks::Webhooks;

/// How long open requests get to finish on shutdown.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(5);

/// How a coordinator runs. It has no `Debug`, because it holds secrets.
pub struct Config {
    /// What people see it as.
    pub name: String,
    /// Where Postgres is.
    pub database_url: String,
    /// How long Postgres may be silent before it is asked whether it is still working.
    pub database_timeout: Duration,
    /// The one address for gRPC and HTTP.
    pub listen: SocketAddr,
    /// Another address, with only probes and metrics, and never TLS.
    pub listen_probes: Option<SocketAddr>,
    /// What jobs may read and write.
    pub allowed: AllowList,
    /// Who may call.
    pub tokens: Tokens,
    /// The PEM files of a certificate chain and its key.
    pub tls: Option<(PathBuf, PathBuf)>,
    /// How long a task stays with a silent worker.
    pub lease: Duration,
    /// How often a task may fail before its job does.
    pub max_attempts: u16,
    /// How long an ended job is kept.
    pub retention: Duration,
    /// The URL prefixes that webhooks may have.
    pub allowed_webhooks: AllowList,
    /// What webhook calls are signed with.
    pub webhook_secret: Option<String>,
}

/// Brings the database's tables up to date, and returns how many migrations that took.
pub async fn migrate(database_url: &str, database_timeout: Duration) -> Result<usize, StartError> {
    Store::migrate(database_url, database_timeout).await
}

/// Migrates the database and serves until `stop` is cancelled.
pub async fn run(
    config: Config,
    storage: Storage,
    prometheus: Prometheus,
    stop: CancellationToken,
) -> Result<(), StartError> {
    config.tokens.check()?;
    if !config.listen.ip().is_loopback() && !config.tokens.guard_everything() {
        return Err(StartError::OpenToTheNetwork(config.listen));
    }
    let webhooks = Webhooks::new(config.allowed_webhooks, config.webhook_secret.as_deref())?;
    let listener = Listener::bind(config.listen, config.tls.as_ref()).await?;
    let probes = match config.listen_probes {
        Some(address) => Some(Listener::bind(address, None).await?),
        None => None,
    };
    let opening = Store::open(
        &config.database_url,
        config.database_timeout,
        config.lease,
        config.max_attempts,
    );
    let Some(store) = stop.run_until_cancelled(opening).await else { return Ok(()) };
    let coordinator = Arc::new(Coordinator {
        store: store?,
        storage: storage.restricted_to(config.allowed.clone()),
        allowed: config.allowed,
        lease: config.lease,
        runner: Runner::coordinator(config.name),
        dispatcher: Dispatcher::default(),
        webhooks,
        metrics: Metrics::new(prometheus),
        stop: stop.clone(),
    });
    let router = api::router(&coordinator, &config.tokens)?;
    let _probes = probes.map(|probes| {
        tracing::info!("answering probes on {}", probes.url());
        let serving = axum::serve(probes, api::probes().with_state(coordinator.clone()));
        AbortOnDropHandle::new(tokio::spawn(serving.into_future()))
    });

    tracing::info!("listening on {}", listener.url());
    let serving =
        axum::serve(listener, router).with_graceful_shutdown(stop.clone().cancelled_owned());
    let steps = tokio::spawn(coordinator.clone().run_steps());
    tokio::select! {
        _ = async { tokio::join!(serving.into_future(), steps) } => {}
        () = coordinator.run_maintenance(config.retention) => {}
        () = coordinator.dispatcher.dispatch(&coordinator.store) => {}
        () = coordinator.webhooks.deliver_all(&coordinator.store) => {}
        () = coordinator.look_for_late_sources() => {}
        () = coordinator.dispatcher.relay(&coordinator.store) => {}
        () = async { stop.cancelled().await; tokio::time::sleep(SHUTDOWN_GRACE).await } => {}
    }
    Ok(())
}
