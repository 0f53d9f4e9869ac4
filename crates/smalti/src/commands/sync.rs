use std::time::Instant;

use smalti_engine::{Engine, Location, Progress, Storage, SyncRequest};

use crate::error::CommandError;
use crate::locations::{Destination, DestinationParser, LocationParser};
use crate::meter::Meter;
use crate::summary::Run;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The manifest of the mosaic to copy
    #[arg(value_parser = LocationParser)]
    from: Location,
    /// The manifest to publish, or a folder for one of the same name
    #[arg(value_parser = DestinationParser)]
    to: Destination,
    /// How many earlier revisions keep their slices at the target
    #[arg(long, value_name = "N", default_value_t = 1)]
    keep: u16,
    /// Read the mosaic without credentials, as public buckets allow
    #[arg(long)]
    anonymous: bool,
    /// Print the slices that would be moved, but write nothing
    #[arg(long)]
    dry_run: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub(crate) async fn run(args: Args, storage: &Storage) -> Result<(), CommandError> {
    let (to, progress) = (args.to.manifest(args.from.file_name())?, Progress::default());
    let mut request = SyncRequest::new(args.from, to.clone());
    (request.keep, request.anonymous, request.dry_run) = (args.keep, args.anonymous, args.dry_run);

    let run =
        Run { manifest: &to, size_limit: None, is_dry: args.dry_run, started: Instant::now() };
    let report =
        Meter::follow(storage, &progress, Engine::new(storage.clone()).sync(request, &progress))
            .await?;
    run.tell(&report, args.json, storage)
}
