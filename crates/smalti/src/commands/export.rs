use smalti_engine::{Export, ExportOptions, Location, Storage};

use crate::args::{DialectArgs, LocationParser, ScratchArgs, TargetArgs, export_parser};
use crate::error::CommandError;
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
    scratch: ScratchArgs,
}

pub(crate) async fn run(args: Args, storage: &Storage) -> Result<(), CommandError> {
    let mut options = ExportOptions::default();
    (options.dialect, options.tiles) = (args.dialect.into(), args.tiles);
    let engine = args.scratch.engine(storage.anonymous(args.target.anonymous));
    let (target, kind) = (&args.target.location, args.format);
    if let Some(output) = &args.output {
        return interruptible(Box::pin(engine.export_to(target, kind, &options, output))).await;
    }
    output::bytes(interruptible(Box::pin(engine.export(target, kind, &options))).await?.as_bytes())
}
