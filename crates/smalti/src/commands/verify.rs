use serde_json::json;
use smalti_engine::{Location, Storage, VerifyOptions};

use crate::args::{ReadingArgs, ScratchArgs, SelectionArgs, TargetArgs};
use crate::error::CommandError;
use crate::locations::LocationParser;
use crate::output::{self, count};
use crate::signal::interruptible;

#[derive(clap::Args)]
#[command(mut_args(TargetArgs::described_as("Any source, or a document")))]
pub(crate) struct Args {
    #[command(flatten)]
    target: TargetArgs,
    /// Also compare every tile with this source; repeat it for a stack
    #[arg(long, value_name = "SOURCE", value_parser = LocationParser)]
    against: Vec<Location>,
    /// Look inside every tile, rather than a sample
    #[arg(long)]
    deep: bool,
    #[command(flatten)]
    reading: ReadingArgs,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    scratch: ScratchArgs,
    #[command(flatten)]
    selection: SelectionArgs,
}

pub(crate) async fn run(args: Args, storage: &Storage) -> Result<(), CommandError> {
    let target = &args.target.location;
    let engine = args.scratch.engine(storage.anonymous(args.target.anonymous));
    let mut options = VerifyOptions::default();
    (options.deep, options.reading) = (args.deep, args.reading.into());
    (options.selection, options.region) = args.selection.into();
    let verdict =
        interruptible(Box::pin(engine.verify_with(target, &args.against, &options))).await?;
    output::warn_of(&verdict.warnings);
    let faults = verdict.faults.len() as u64 + verdict.unlisted_faults;
    if args.json {
        output::json(
            &json!({"target": target, "archives": verdict.archives, "tiles": verdict.tiles, "faults": verdict.faults, "warnings": verdict.warnings, "repair": verdict.repair}),
        )?;
    } else if faults == 0 && verdict.archives == 0 {
        output::lines([format!("{target} is valid")])?;
    } else if faults == 0 {
        let (tiles, archives) =
            (count(verdict.tiles, "tile"), count(verdict.archives as u64, "archive"));
        let compared =
            if args.against.is_empty() { "" } else { ", each the same as in the source" };
        output::lines([format!("{target} is sound: {tiles} in {archives}{compared}")])?;
    } else {
        output::lines(verdict.faults)?;
    }
    if faults == 0 {
        Ok(())
    } else {
        let repair = verdict.repair.map(|how| format!("; to repair it, {how}")).unwrap_or_default();
        Err(CommandError::Failed(format!("{target}: found {}{repair}", count(faults, "fault"))))
    }
}
