use std::time::Instant;

use serde_json::json;
use smalti_engine::{ByteSize, Progress, SliceRequest, Storage};
use smalti_proto::v1::{JobResult, Slice};

use crate::args::{PlanArgs, RequestArgs, ScratchArgs};
use crate::error::CommandError;
use crate::meter::Meter;
use crate::picture::PictureFile;
use crate::{output, summary};

#[derive(clap::Args)]
pub(crate) struct Args {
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
    #[command(flatten)]
    request: RequestArgs,
}

pub(crate) async fn run(args: Args, storage: &Storage) -> Result<(), CommandError> {
    let (started, progress, PlanArgs { dry_run, svg }) =
        (Instant::now(), Progress::default(), args.plan);
    let (engine, request) = (
        args.scratch.engine(storage.clone()).with_memory(args.memory.0),
        SliceRequest::try_from(args.request)?,
    );
    let picture = PictureFile::claim(svg).await?;
    let report = if dry_run {
        Meter::follow(storage, &progress, engine.dry_run(request.clone(), &progress)).await?
    } else {
        Meter::follow(storage, &progress, engine.slice(request.clone(), &progress)).await?
    };

    output::warn_of(&report.warnings);
    let (slices, totals, seconds) = (
        report.slices.iter().map(Slice::built).collect::<Vec<_>>(),
        JobResult::of(&report.slices, dry_run),
        started.elapsed().as_secs_f64(),
    );
    if let Some(picture) = picture {
        picture.save(&slices, !dry_run).await?;
    }
    if !args.json {
        let manifest = request.output.to_string();
        return output::lines(if dry_run {
            summary::planned(&slices, &totals)
        } else {
            summary::published(&manifest, &totals, seconds)
        });
    }
    let slice = |Slice {
                     name,
                     size,
                     tiles,
                     min_zoom,
                     max_zoom,
                     bounds,
                     reused,
                     face,
                     tile_bounds,
                     ..
                 }| json!({"name": name, "size": size, "tiles": tiles, "min_zoom": min_zoom, "max_zoom": max_zoom, "bounds": bounds, "reused": reused, "face": face, "tile_bounds": tile_bounds});
    output::json(&json!({
        "manifest": request.output,
        "dry_run": dry_run,
        "size_limit": request.options.size_limit,
        "tiles": totals.tiles,
        "bytes": totals.bytes,
        "slices_written": totals.slices_written,
        "slices_reused": totals.slices_reused,
        "bytes_written": totals.bytes_written,
        "bytes_reused": totals.bytes_reused,
        "bytes_read": storage.traffic().bytes_read,
        "read_requests": storage.traffic().read_requests,
        "seconds": seconds,
        "warnings": report.warnings,
        "slices": slices.into_iter().map(slice).collect::<Vec<_>>(),
    }))
}
