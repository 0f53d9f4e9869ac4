use smalti_engine::{Export, ExportOptions, Location, Storage};
use smalti_manifest::Mosaic;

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
    let document =
        interruptible(Box::pin(engine.export(&args.target.location, args.format, &options)))
            .await?;
    let Some(output) = args.output else { return output::bytes(document.as_bytes()) };
    if output.resolved() == args.target.location.resolved() {
        return Err(CommandError::Failed(format!(
            "{output}: this output is also the target, and is left alone"
        )));
    }
    let found = storage.read_document(&output, Mosaic::MAX_BYTES).await?;
    Ok(storage.swap(&output, found.as_ref(), document.into()).await?)
}
