use std::time::Instant;

use serde_json::json;
use smalti_engine::{ByteSize, JoinRequest, Joined, Location, Progress, Storage};

use crate::args::{DirectoryArgs, MetadataArgs, ScratchArgs, SelectionArgs, SourceArgs};
use crate::error::CommandError;
use crate::expansion;
use crate::locations::LocationParser;
use crate::meter::Meter;
use crate::output::{self, count};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    sources: SourceArgs,
    /// OUT.pmtiles, OUT.mbtiles or FOLDER/
    #[arg(short, long, value_name = "OUT", required = true, value_parser = LocationParser)]
    output: Option<Location>,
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

/// Lets the last positional argument be the output, as in go-pmtiles.
pub(super) fn with_output_last(arg: clap::Arg) -> clap::Arg {
    match arg.get_id().as_str() {
        "output" => arg.required(false),
        "locations" => arg.help("The sources, and then the output unless -o names it"),
        _ => arg,
    }
}

/// Takes the output off the end of the arguments, unless it looks as if it was forgotten.
async fn last_as_output(
    arguments: &mut Vec<Location>,
    force: bool,
    storage: &Storage,
) -> Result<Location, CommandError> {
    let advice = "give the output after the sources, or with -o";
    let output = arguments.pop().filter(|_| !arguments.is_empty());
    let output = output.ok_or(CommandError::Usage(advice.into()))?;
    let name = output.file_name().unwrap_or_default();
    if name == "-" || name.contains('*') {
        return Err(CommandError::Usage(format!("{output} is no name for a file; {advice}")));
    }
    let may_be_source = arguments.len() > 1 || !force;
    if may_be_source && storage.open(&output).await.is_ok() {
        return Err(CommandError::Failed(format!(
            "{output}: it exists already, and as the last argument it is the output; \
             add another output after it, or replace it with --force -o {output}"
        )));
    }
    Ok(output)
}

pub(crate) async fn run(mut args: Args, storage: &Storage) -> Result<(), CommandError> {
    let output = match args.output {
        Some(output) => output,
        None => last_as_output(&mut args.sources.locations, args.force, storage).await?,
    };
    expansion::check(&args.sources.locations, &output)?;
    let mut request = JoinRequest::new(args.sources.locations, output.clone());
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
        let planned = format!("Would write {output}: {tiles} in about {bytes}");
        return output::lines([if args.dry_run { planned } else { summary(&output, &joined) }]);
    }
    let (Joined { tiles, bytes, warnings, .. }, seconds) =
        (joined, started.elapsed().as_secs_f64());
    output::json(
        &json!({"output": output, "dry_run": args.dry_run, "tiles": tiles, "bytes": bytes, "seconds": seconds, "warnings": warnings}),
    )
}

pub(super) fn summary(output: &Location, joined: &Joined) -> String {
    format!("Wrote {output}: {} in {}", count(joined.tiles, "tile"), ByteSize(joined.bytes))
}
