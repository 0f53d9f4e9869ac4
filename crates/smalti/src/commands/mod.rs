mod coordinator;
mod job;
mod show;
mod slice;
mod tile;
mod verify;
mod worker;

use clap::Subcommand;
use smalti_engine::Storage;

use crate::failure::Failure;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Cut a tileset into slices under a size limit, and publish their manifest
    Slice(slice::Args),
    /// Check an archive or a mosaic, and name each fault
    Verify(verify::Args),
    /// Describe an archive or a mosaic
    Show(show::Args),
    /// Write one tile to standard output, as it is stored
    Tile(tile::Args),
    /// Track jobs in Postgres and hand their tasks to workers
    ///
    /// `SMALTI_TOKEN` is the clients' bearer token and `SMALTI_WORKER_TOKEN` the workers'. Without
    /// both, the coordinator listens only on loopback.
    Coordinator(coordinator::Args),
    /// Run a coordinator's tasks, with the token in `SMALTI_WORKER_TOKEN`
    Worker(worker::Args),
    /// Submit and manage a cluster's jobs, with the token in `SMALTI_TOKEN`
    Job(job::Args),
}

impl Command {
    pub(crate) async fn run(self, storage: &Storage) -> Result<(), Failure> {
        match self {
            Self::Slice(args) => Box::pin(slice::run(args, storage)).await,
            Self::Verify(args) => verify::run(args, storage).await,
            Self::Show(args) => show::run(args, storage).await,
            Self::Tile(args) => tile::run(args, storage).await,
            Self::Coordinator(args) => coordinator::run(args, storage).await,
            Self::Worker(args) => worker::run(args, storage).await,
            Self::Job(args) => job::run(args).await,
        }
    }
}
