use std::time::Instant;

use smalti_engine::{ByteSize, Progress, SliceRequest, Storage};
use smalti_proto::v1::Slice;

use crate::args::{PlanArgs, ScratchArgs};
use crate::error::CommandError;
use crate::meter::Meter;
use crate::picture::PictureFile;
use crate::request::RequestArgs;
use crate::summary::Run;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    run: RunArgs,
    #[command(flatten)]
    request: RequestArgs,
}

/// How to run a request in this process.
#[derive(clap::Args)]
pub(super) struct RunArgs {
    #[command(flatten)]
    plan: PlanArgs,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// How many bytes of tiles may be in flight; more hides more of a store's latency
    #[arg(long, value_name = "SIZE", default_value = "128M")]
    memory: ByteSize,
    #[command(flatten)]
    scratch: ScratchArgs,
}

pub(crate) async fn run(args: Args, storage: &Storage) -> Result<(), CommandError> {
    execute(SliceRequest::try_from(args.request)?, args.run, storage).await
}

pub(super) async fn execute(
    request: SliceRequest,
    args: RunArgs,
    storage: &Storage,
) -> Result<(), CommandError> {
    let (started, progress, PlanArgs { dry_run, svg }) =
        (Instant::now(), Progress::default(), args.plan);
    let engine = args.scratch.engine(storage.clone()).with_memory(args.memory.0);
    let picture = PictureFile::claim(svg).await?;
    let report = if dry_run {
        Meter::follow(storage, &progress, engine.dry_run(request.clone(), &progress)).await?
    } else {
        Meter::follow(storage, &progress, engine.slice(request.clone(), &progress)).await?
    };

    let size_limit = (!request.inherits_size_limit()).then_some(request.options.size_limit);
    if let Some(picture) = picture {
        let slices: Vec<_> = report.slices.iter().map(Slice::built).collect();
        picture.save(&slices, size_limit, !dry_run).await?;
    }
    Run { manifest: &request.output, size_limit, is_dry: dry_run, started }
        .tell(&report, args.json, storage)
}
