mod cog;
mod completions;
mod coordinator;
mod drop_in;
mod export;
mod job;
mod join;
mod migrate;
mod rollback;
mod schedule;
mod serve;
mod show;
mod slice;
mod sync;
mod tile;
mod update;
mod verify;
mod worker;

use clap::Subcommand;
use smalti_engine::Storage;

use crate::error::CommandError;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Cut a tileset into slices under a size limit, and publish their manifest
    Slice(slice::Args),
    /// Make one PMTiles archive, MBTiles file or folder of any sources
    Join(join::Args),
    /// The same as `join`, with the output last; also `convert` and `merge`
    #[command(aliases = ["convert", "merge"], mut_args(join::with_output_last))]
    Extract(join::Args),
    /// Patch a published mosaic, and read and write only the slices that change
    Update(update::Args),
    /// Copy a mosaic to another place, and move only the slices that are not there
    Sync(sync::Args),
    /// Publish a mosaic's previous revision again
    Rollback(rollback::Args),
    /// Check an archive or a mosaic, and name each fault
    Verify(verify::Args),
    /// Describe a mosaic, an archive or an MBTiles file
    Show(show::Args),
    /// Write one tile, as it is stored
    Tile(tile::Args),
    /// Serve tilesets as z/x/y tiles, each with a map
    Serve(serve::Args),
    /// Describe a tileset or a mosaic as TileJSON, S2-TileJSON or MosaicJSON
    Export(export::Args),
    /// Make and query MosaicJSON mosaics of Cloud-Optimized GeoTIFFs
    Cog(cog::Args),
    /// Track jobs in Postgres and hand their tasks to workers
    ///
    /// `SMALTI_TOKEN` is the clients' bearer token and `SMALTI_WORKER_TOKEN` the workers'. Without
    /// both, the coordinator listens only on loopback. `SMALTI_READ_TOKEN` may only read. While a
    /// token is rotated, the one in its variable with `_SECONDARY` added is accepted too.
    Coordinator(coordinator::Args),
    /// Bring a cluster's tables up to date, for coordinators whose role may not
    Migrate(migrate::Args),
    /// Run a coordinator's tasks, with the token in `SMALTI_WORKER_TOKEN`
    Worker(worker::Args),
    /// Submit and manage a cluster's jobs, with the token in `SMALTI_TOKEN`
    Job(job::Args),
    /// Manage a cluster's recurring jobs, with the token in `SMALTI_TOKEN`
    Schedule(schedule::Args),
    /// Slice with the flags and file names of pmtiles-mosaic's `partition`
    Partition(drop_in::Partition),
    /// Slice with the flags and file names of pmtiles-mosaic's `partition-basic`
    PartitionBasic(drop_in::PartitionBasic),
    /// Join with the flags of pmtiles-mosaic's `download-mosaic`
    DownloadMosaic(drop_in::DownloadMosaic),
    /// Print a script that completes commands and flags in a shell
    Completions(completions::Args),
}

impl Command {
    /// Whether standard error is a log, which takes no lines but its own.
    pub(crate) fn is_service(&self) -> bool {
        matches!(self, Self::Serve(_) | Self::Coordinator(_) | Self::Worker(_))
    }

    /// `cli` describes the whole command line, for `completions`.
    pub(crate) async fn run(
        self,
        storage: &Storage,
        cli: fn() -> clap::Command,
    ) -> Result<(), CommandError> {
        match self {
            Self::Slice(args) => slice::run(args, storage).await,
            Self::Join(args) | Self::Extract(args) => join::run(args, storage).await,
            Self::Update(args) => update::run(args, storage).await,
            Self::Sync(args) => sync::run(args, storage).await,
            Self::Rollback(args) => rollback::run(args, storage).await,
            Self::Partition(args) => args.run(storage).await,
            Self::PartitionBasic(args) => args.run(storage).await,
            Self::DownloadMosaic(args) => args.run(storage).await,
            Self::Verify(args) => verify::run(args, storage).await,
            Self::Show(args) => show::run(args, storage).await,
            Self::Tile(args) => tile::run(args, storage).await,
            Self::Serve(args) => serve::run(args, storage).await,
            Self::Export(args) => export::run(args, storage).await,
            Self::Cog(args) => cog::run(args, storage).await,
            Self::Coordinator(args) => coordinator::run(args, storage).await,
            Self::Migrate(args) => migrate::run(args, storage).await,
            Self::Worker(args) => worker::run(args, storage).await,
            Self::Schedule(args) => schedule::run(args).await,
            Self::Job(args) => job::run(args).await,
            Self::Completions(args) => completions::run(&args, cli()),
        }
    }
}
