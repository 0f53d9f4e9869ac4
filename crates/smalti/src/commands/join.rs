use std::time::Instant;

use serde_json::json;
use smalti_engine::{ByteSize, JoinRequest, Joined, Location, Progress, Storage};

use crate::args::{
    DirectoryArgs, LocationParser, MetadataArgs, ScratchArgs, SelectionArgs, SourceArgs,
};
use crate::error::CommandError;
use crate::expansion;
use crate::meter::Meter;
use crate::output::{self, count};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    sources: SourceArgs,
    /// OUT.pmtiles, OUT.mbtiles or FOLDER/
    #[arg(short, long, value_name = "OUT", value_parser = LocationParser)]
    output: Location,
    /// Replace a tileset of the same format at the output
    #[arg(short, long)]
    force: bool,
    /// Count the tiles and estimate the size, but write nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    metadata: MetadataArgs,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    scratch: ScratchArgs,
    #[command(flatten)]
    selection: SelectionArgs,
    #[command(flatten)]
    directories: DirectoryArgs,
}

pub(crate) async fn run(args: Args, storage: &Storage) -> Result<(), CommandError> {
    expansion::check(&args.sources.locations, &args.output)?;
    let mut request = JoinRequest::new(args.sources.locations, args.output.clone());
    (request.force, request.anonymous, request.exclude_transparent) =
        (args.force, args.sources.anonymous, args.sources.exclude_transparent);
    request.reading = args.sources.reading.into();
    (request.selection, request.region) = args.selection.into();
    (request.directories, request.metadata, request.dry_run) =
        (args.directories.into(), args.metadata.into(), args.dry_run);

    let (started, progress, engine) =
        (Instant::now(), Progress::default(), args.scratch.engine(storage.clone()));
    let joined = Meter::follow(storage, &progress, engine.join(request, &progress)).await?;
    output::warn_of(&joined.warnings);
    if !args.json {
        let (tiles, bytes) = (count(joined.tiles, "tile"), ByteSize(joined.bytes));
        let planned = format!("Would write {}: {tiles} in about {bytes}", args.output);
        return output::lines([if args.dry_run {
            planned
        } else {
            summary(&args.output, &joined)
        }]);
    }
    let (Joined { tiles, bytes, warnings, .. }, seconds) =
        (joined, started.elapsed().as_secs_f64());
    output::json(
        &json!({"output": args.output, "dry_run": args.dry_run, "tiles": tiles, "bytes": bytes, "seconds": seconds, "warnings": warnings}),
    )
}

pub(super) fn summary(output: &Location, joined: &Joined) -> String {
    format!("Wrote {output}: {} in {}", count(joined.tiles, "tile"), ByteSize(joined.bytes))
}
