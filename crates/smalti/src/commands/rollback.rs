use serde_json::json;
use smalti_engine::{Engine, Location, Storage};
use smalti_proto::v1::JobResult;

use crate::error::CommandError;
use crate::locations::LocationParser;
use crate::{output, summary};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The mosaic's manifest
    #[arg(value_parser = LocationParser)]
    manifest: Location,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub(crate) async fn run(
    Args { manifest, json }: Args,
    storage: &Storage,
) -> Result<(), CommandError> {
    let report = Engine::new(storage.clone()).rollback(&manifest).await?;
    output::warn_of(&report.warnings);
    let totals = JobResult::of(&report.slices, false);
    if json {
        output::json(
            &json!({"manifest": manifest, "slices": totals.slices, "tiles": totals.tiles, "bytes": totals.bytes}),
        )
    } else {
        output::lines([format!("Rolled {manifest} back to {}", summary::contents(&totals))])
    }
}
