//! A worker: leases tasks from a coordinator and runs the engine's functions on them.
//!
//! It holds no state that matters. Killing it costs one attempt of each task that it was running.
//!
//! This crate is internal to smalti.

mod attempt;
mod execute;
mod worker;

use std::sync::Arc;
use std::time::Duration;

use smalti_engine::Storage;
use smalti_engine::stages::Lanes;
use smalti_proto::v1::{LeaseTaskRequest, Task};
use smalti_proto::{Backoff, Connection, LATER_OPTIONS, PROTOCOL, is_unreachable};
use tokio_util::sync::CancellationToken;
use tonic::Status;

use crate::execute::Executor;
use crate::worker::Worker;

/// How a worker runs.
#[derive(Clone, Debug)]
pub struct Config {
    /// What people see it as.
    pub name: String,
    /// How many tasks it runs at a time.
    pub concurrency: usize,
    /// The bytes of tiles that all of them together may have in flight.
    pub memory: u64,
    /// How long running tasks may go on once it is told to stop.
    pub drain: Duration,
    /// The local folder for the temporary files of ingest.
    pub scratch: std::path::PathBuf,
}

/// Works until `stop` is cancelled, then finishes or hands back its tasks.
///
/// Fails only if the coordinator turns the worker away, as it does for a wrong token.
pub async fn run(
    config: Config,
    connection: Connection,
    storage: Storage,
    stop: CancellationToken,
) -> Result<(), Status> {
    let worker = Worker {
        name: config.name,
        connection,
        executor: Arc::new(Executor::new(
            storage,
            Lanes::new(config.concurrency, config.memory),
            config.scratch,
        )),
        stopping: stop.child_token(),
        drained: CancellationToken::new(),
    };
    tracing::info!(name = worker.name, concurrency = config.concurrency, "worker started");
    let slots = futures::future::join_all((0..config.concurrency).map(|_| worker.slot()));
    let drain = async {
        worker.stopping.cancelled().await;
        tracing::info!("draining");
        tokio::time::sleep(config.drain).await;
        worker.drained.cancel();
        std::future::pending().await
    };
    tokio::select! {
        ended = slots => ended.into_iter().collect(),
        never = drain => never,
    }
}

impl Worker {
    async fn slot(&self) -> Result<(), Status> {
        while let Some(leased) = self.stopping.run_until_cancelled(self.next_task()).await {
            match leased {
                Ok(task) => self.attempt(task).await,
                Err(refusal) => {
                    self.stopping.cancel();
                    return Err(refusal);
                }
            }
        }
        Ok(())
    }

    /// The coordinator holds each call until there is work, so this does not spin.
    async fn next_task(&self) -> Result<Task, Status> {
        let mut backoff = Backoff::default();
        loop {
            let request = LeaseTaskRequest {
                worker: self.name.clone(),
                protocol: PROTOCOL,
                options: LATER_OPTIONS.iter().map(ToString::to_string).collect(),
            };
            match self
                .connection
                .workers()
                .lease_task(request)
                .await
                .map(|response| response.into_inner().task)
            {
                Ok(Some(task)) => return Ok(task),
                Ok(None) => backoff = Backoff::default(),
                Err(status) if is_unreachable(&status) => {
                    if backoff.is_fresh() {
                        tracing::warn!(
                            cause = status.message(),
                            "cannot reach the coordinator; trying again"
                        );
                    }
                    backoff.pause().await;
                }
                Err(status) => return Err(status),
            }
        }
    }
}
