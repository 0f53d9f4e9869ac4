use smalti_engine::{Location, SizeLimit, SliceRequest, Storage};

use super::slice::{RunArgs, execute};
use crate::args::{MetadataArgs, ReadingArgs, RemovalArgs, SelectionArgs};
use crate::error::CommandError;
use crate::locations::LocationParser;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The manifest of the mosaic to change
    #[arg(value_parser = LocationParser)]
    mosaic: Location,
    /// Any sources to lay over it; the first that has a tile wins
    #[arg(value_name = "PATCH", value_parser = LocationParser)]
    patches: Vec<Location>,
    #[command(flatten)]
    removals: RemovalArgs,
    #[command(flatten)]
    metadata: MetadataArgs,
    /// A size limit in place of the mosaic's own, or for another tool's mosaic, which records none
    #[arg(long, value_name = "SIZE")]
    size_limit: Option<SizeLimit>,
    /// Read the patches without credentials, as public buckets allow
    #[arg(long)]
    anonymous: bool,
    #[command(flatten)]
    reading: ReadingArgs,
    #[command(flatten)]
    run: RunArgs,
    #[command(flatten)]
    selection: SelectionArgs,
}

pub(crate) async fn run(args: Args, storage: &Storage) -> Result<(), CommandError> {
    let mut request = SliceRequest::new(args.patches, args.mosaic);
    (request.update, request.metadata) = (Some(args.removals.into()), args.metadata.into());
    (request.anonymous, request.reading) = (args.anonymous, args.reading.into());
    (request.options.selection, request.region) = args.selection.into();
    args.size_limit.into_iter().for_each(|limit| request.choose_size_limit(limit));
    execute(request, args.run, storage).await
}
