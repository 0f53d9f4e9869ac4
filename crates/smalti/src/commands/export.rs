use smalti_engine::{Export, ExportOptions, Location, Storage};

use crate::args::{DialectArgs, SchemeArgs, ScratchArgs, TargetArgs, export_parser};
use crate::error::CommandError;
use crate::locations::LocationParser;
use crate::output;
use crate::signal::interruptible;

#[derive(clap::Args)]
#[command(mut_args(TargetArgs::described_as("Any source")))]
pub(crate) struct Args {
    /// The kind of document
    #[arg(value_parser = export_parser())]
    format: Export,
    #[command(flatten)]
    target: TargetArgs,
    /// Write it here rather than to standard output
    #[arg(short, long, value_name = "OUT.json", value_parser = LocationParser)]
    output: Option<Location>,
    /// TileJSON's URL template; the default is the relative {z}/{x}/{y}.EXT
    #[arg(long, value_name = "URL")]
    tiles: Option<String>,
    #[command(flatten)]
    dialect: DialectArgs,
    #[command(flatten)]
    rows: SchemeArgs,
    #[command(flatten)]
    scratch: ScratchArgs,
}

pub(crate) async fn run(args: Args, storage: &Storage) -> Result<(), CommandError> {
    let mut options = ExportOptions::default();
    (options.dialect, options.tiles, options.scheme) =
        (args.dialect.into(), args.tiles, args.rows.scheme);
    let engine = args.scratch.engine(storage.anonymous(args.target.anonymous));
    let export =
        engine.export_to(&args.target.location, args.format, &options, args.output.as_ref());
    let (document, warnings) = interruptible(Box::pin(export)).await?;
    output::warn_of(&warnings);
    if args.output.is_some() { Ok(()) } else { output::bytes(document.as_bytes()) }
}
