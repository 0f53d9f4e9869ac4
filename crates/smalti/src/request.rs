//! The arguments that `slice`, `job submit` and the schedule commands share.

use clap::Args;
use smalti_engine::{Export, Location, Shelved, SizeLimit, SliceRequest, Update};

use crate::args::{
    DialectArgs, DirectoryArgs, MetadataArgs, RemovalArgs, SelectionArgs, SourceArgs, export_parser,
};
use crate::error::CommandError;
use crate::expansion;
use crate::locations::{Destination, DestinationParser};

/// What to slice, where to, and how.
#[derive(Args)]
#[command(mut_args(optional_in_an_update))]
pub(crate) struct RequestArgs {
    #[command(flatten)]
    sources: SourceArgs,
    /// The manifest to publish, such as map.mosaic.json, or a folder for it; the slices go beside it
    #[arg(short, long, value_name = "OUT", value_parser = DestinationParser)]
    output: Destination,
    #[arg(
        long,
        value_name = "SIZE",
        help = "The size that no slice exceeds: bytes, a number with K, M or G, or one of \
                github_release (under 2 GiB), github_file (100 MiB) and cloudflare_object (512 MB) \
                [default: github_release]"
    )]
    size_limit: Option<SizeLimit>,
    /// How many earlier revisions keep their slices, for readers that still hold their manifest
    #[arg(long, value_name = "N", default_value_t = 1)]
    keep: u16,
    /// Cut afresh, rather than follow the cuts of the mosaic at the output
    #[arg(long)]
    replan: bool,
    /// How much of the limit new cuts leave free for growth, such as 10%
    #[arg(long, value_name = "PERCENT", default_value = "0", value_parser = parse_percent)]
    headroom: u8,
    /// Publish these documents beside the manifest, as NAME.KIND.json
    #[arg(long, value_name = "KIND", value_delimiter = ',', value_parser = export_parser())]
    emit: Vec<Export>,
    /// Lay the sources over the mosaic at the output, as `smalti update` does
    #[arg(long, conflicts_with_all = INHERITED)]
    update: bool,
    #[command(flatten)]
    removals: RemovalArgs,
    #[command(flatten)]
    metadata: MetadataArgs,
    #[command(flatten)]
    dialect: DialectArgs,
    #[command(flatten)]
    selection: SelectionArgs,
    #[command(flatten)]
    directories: DirectoryArgs,
}

/// The options that an update takes from its mosaic.
const INHERITED: [&str; 10] = [
    "keep",
    "replan",
    "headroom",
    "emit",
    "dialect",
    "exclude_transparent",
    "leaf_size",
    "root_size",
    "max_depth",
    "directory_compression",
];

fn optional_in_an_update(arg: clap::Arg) -> clap::Arg {
    if arg.get_id() == "locations" {
        arg.required(false).required_unless_present("update")
    } else {
        arg
    }
}

impl TryFrom<RequestArgs> for SliceRequest {
    type Error = CommandError;

    fn try_from(args: RequestArgs) -> Result<Self, CommandError> {
        let name =
            args.sources.locations.first().filter(|_| !args.update).and_then(manifest_name_for);
        let mut request = Self::new(args.sources.locations, args.output.manifest(name)?);
        (request.anonymous, request.keep, request.replan) =
            (args.sources.anonymous, args.keep, args.replan);
        request.options.exclude_transparent = args.sources.exclude_transparent;
        (request.emit, request.dialect) = (args.emit, args.dialect.into());
        request.reading = args.sources.reading.into();
        request.options.headroom = args.headroom;
        if let Some(limit) = args.size_limit {
            request.choose_size_limit(limit);
        }
        (request.options.selection, request.region) = args.selection.into();
        let update = Update::from(args.removals);
        if !args.update && update != Update::default() {
            return Err(CommandError::Usage(
                "only an update can remove tiles; add --update".into(),
            ));
        }
        (request.update, request.metadata) = (args.update.then_some(update), args.metadata.into());
        request.options.directories = args.directories.into();
        request.validate()?;
        expansion::check(&request.sources, &request.output)?;
        Ok(request)
    }
}

/// The name of a manifest that is called after its source. A pattern gives none.
fn manifest_name_for(source: &Location) -> Option<String> {
    let folder_name = || Some(source.resolved()?.as_path()?.file_name()?.to_str()?.to_owned());
    let stem = Some(Shelved::new(source.clone()).stem())
        .filter(|stem| !stem.is_empty())
        .or_else(folder_name)?;
    (!stem.contains(['*', '?', '[', '{'])).then(|| format!("{stem}.mosaic.json"))
}

/// `10`, `10%` and `0.1` all mean a tenth.
#[expect(
    clippy::cast_possible_truncation,
    clippy::cast_sign_loss,
    reason = "checked to be 0 to 100"
)]
fn parse_percent(text: &str) -> Result<u8, &'static str> {
    let number = text
        .trim_end_matches('%')
        .trim()
        .parse()
        .ok()
        .filter(|number: &f64| (0.0..=100.0).contains(number));
    let number = number.ok_or("expected a percentage such as 10%")?;
    Ok(if number < 1.0 && !text.ends_with('%') { number * 100.0 } else { number }.round() as u8)
}
