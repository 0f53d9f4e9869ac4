//! Arguments that several commands share.

use std::ffi::OsStr;
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::error::ErrorKind;
use clap::{Args, ValueEnum};
use smalti_engine::{
    Bounds, ByteSize, Compression, Dialect, DirectoryOptions, Engine, Export, Location,
    ReadOptions, Scheme, Selection, SizeLimit, SliceRequest, Storage,
};

use crate::error::CommandError;
use crate::expansion;

/// Parses a location without echoing it, as clap would: a mistyped URL can hold a secret.
#[derive(Clone)]
pub(crate) struct LocationParser;

impl TypedValueParser for LocationParser {
    type Value = Location;

    fn parse_ref(
        &self,
        command: &clap::Command,
        arg: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<Location, clap::Error> {
        let Some(text) = value.to_str() else { return Ok(PathBuf::from(value).into()) };
        text.parse().map_err(|error| {
            let name = arg.map(ToString::to_string).unwrap_or_default();
            command
                .clone()
                .error(ErrorKind::ValueValidation, format!("invalid location for {name}: {error}"))
        })
    }
}

/// Looking at the plan.
#[derive(Args)]
pub(crate) struct PlanArgs {
    /// Print the plan, with exact sizes, but write nothing
    #[arg(long)]
    pub(crate) dry_run: bool,
    /// Draw the slices of each zoom band into this file
    #[arg(long, value_name = "PLAN.svg")]
    pub(crate) svg: Option<PathBuf>,
}

/// What to read.
#[derive(Args)]
pub(crate) struct SourceArgs {
    /// PMTiles, MBTiles, z/x/y folders, mosaics or glob patterns; the first that has a tile wins
    #[arg(value_name = "SOURCE", required = true, value_parser = LocationParser)]
    pub(crate) locations: Vec<Location>,
    /// Read the sources without credentials, as public buckets allow
    #[arg(long)]
    pub(crate) anonymous: bool,
    /// Drop fully transparent PNG and WebP tiles
    #[arg(long)]
    pub(crate) exclude_transparent: bool,
    #[command(flatten)]
    pub(crate) reading: ReadingArgs,
}

#[derive(Args)]
pub(crate) struct SchemeArgs {
    /// Whether the rows of MBTiles files and folders count from the north (xyz) or the south (tms); by default their metadata and bounds decide
    #[arg(long, ignore_case = true, value_parser = scheme_parser())]
    pub(crate) scheme: Option<Scheme>,
}

fn scheme_parser() -> impl TypedValueParser<Value = Scheme> {
    PossibleValuesParser::new(["xyz", "tms"])
        .try_map(|name| Scheme::from_name(&name).ok_or("not a scheme"))
}

/// How to read sources.
#[derive(Args)]
pub(crate) struct ReadingArgs {
    #[command(flatten)]
    rows: SchemeArgs,
    /// Join the layers of vector tiles at one address; the first source that has a layer wins it
    #[arg(long)]
    merge_layers: bool,
    /// Keep only these vector layers
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    layers: Vec<String>,
    /// Drop these vector layers
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    exclude_layers: Vec<String>,
}

impl From<ReadingArgs> for ReadOptions {
    fn from(args: ReadingArgs) -> Self {
        let tidy = |names: Vec<String>| names.iter().map(|name| name.trim().to_owned()).collect();
        let mut options = Self::default();
        (options.scheme, options.merge_layers) = (args.rows.scheme, args.merge_layers);
        (options.layers, options.exclude_layers) = (tidy(args.layers), tidy(args.exclude_layers));
        options
    }
}

/// Where this process may put large temporary files.
#[derive(Args)]
pub(crate) struct ScratchArgs {
    /// The folder for temporary files; by default beside the tiles that are written, or else the system's
    #[arg(long, value_name = "FOLDER", env = "SMALTI_SCRATCH")]
    scratch: Option<PathBuf>,
}

impl ScratchArgs {
    pub(crate) fn engine(self, storage: Storage) -> Engine {
        self.scratch.into_iter().fold(Engine::new(storage), Engine::with_scratch)
    }
}

/// What to slice, where to, and how.
#[derive(Args)]
pub(crate) struct RequestArgs {
    #[command(flatten)]
    sources: SourceArgs,
    /// The manifest to publish, such as map.mosaic.json; the slices go beside it
    #[arg(short, long, value_name = "OUT", value_parser = LocationParser)]
    output: Location,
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
    #[command(flatten)]
    dialect: DialectArgs,
    #[command(flatten)]
    selection: SelectionArgs,
    #[command(flatten)]
    directories: DirectoryArgs,
}

impl TryFrom<RequestArgs> for SliceRequest {
    type Error = CommandError;

    fn try_from(args: RequestArgs) -> Result<Self, CommandError> {
        let mut request = Self::new(args.sources.locations, args.output);
        (request.anonymous, request.keep, request.replan) =
            (args.sources.anonymous, args.keep, args.replan);
        request.options.exclude_transparent = args.sources.exclude_transparent;
        (request.emit, request.dialect) = (args.emit, args.dialect.into());
        request.reading = args.sources.reading.into();
        request.options.headroom = args.headroom;
        if let Some(limit) = args.size_limit {
            request.choose_size_limit(limit);
        }
        request.options.selection = args.selection.into();
        request.options.directories = args.directories.into();
        request.validate()?;
        expansion::check(&request.sources, &request.output)?;
        Ok(request)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Choosing tiles")]
pub(crate) struct SelectionArgs {
    /// Leave out the zooms below this
    #[arg(long, value_name = "Z")]
    min_zoom: Option<u8>,
    /// Leave out the zooms above this
    #[arg(long, value_name = "Z")]
    max_zoom: Option<u8>,
    /// Keep only the tiles that overlap this box, in degrees; W past E crosses the antimeridian
    #[arg(long, value_name = "W,S,E,N", allow_hyphen_values = true, value_parser = parse_bbox)]
    bbox: Option<Bounds>,
}

impl From<SelectionArgs> for Selection {
    fn from(args: SelectionArgs) -> Self {
        let mut selection = Self::default();
        (selection.min_zoom, selection.max_zoom, selection.bbox) =
            (args.min_zoom, args.max_zoom, args.bbox);
        selection
    }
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

fn parse_bbox(text: &str) -> Result<Bounds, &'static str> {
    Bounds::parse(text).ok_or("expected four numbers: west,south,east,north")
}

#[derive(Args)]
#[command(next_help_heading = "Tuning directories")]
pub(crate) struct DirectoryArgs {
    /// Entries in a leaf directory; leaves grow if the root cannot hold them
    #[arg(long, value_name = "ENTRIES", default_value_t = DirectoryOptions::default().leaf_size)]
    leaf_size: usize,
    /// The most bytes of header and root directory together
    #[arg(long, value_name = "SIZE", default_value = "16384")]
    root_size: ByteSize,
    /// The most levels of directories, the root included
    #[arg(long, value_name = "LEVELS", default_value_t = DirectoryOptions::default().max_depth)]
    max_depth: u8,
    /// The compression of directories and metadata; browsers read only gzip and none
    #[arg(long, value_name = "CODEC", default_value = "gzip")]
    directory_compression: Codec,
}

#[derive(Clone, Copy, ValueEnum)]
enum Codec {
    None,
    Gzip,
    Brotli,
    Zstd,
}

impl From<DirectoryArgs> for DirectoryOptions {
    fn from(args: DirectoryArgs) -> Self {
        let mut options = Self::default();
        options.leaf_size = args.leaf_size;
        options.root_size = usize::try_from(args.root_size.0).unwrap_or(usize::MAX);
        options.max_depth = args.max_depth;
        options.compression = match args.directory_compression {
            Codec::None => Compression::None,
            Codec::Gzip => Compression::Gzip,
            Codec::Brotli => Compression::Brotli,
            Codec::Zstd => Compression::Zstd,
        };
        options
    }
}

pub(crate) fn export_parser() -> impl TypedValueParser<Value = Export> {
    PossibleValuesParser::new(["tilejson", "s2tilejson", "mosaicjson"])
        .try_map(|name| Export::from_name(&name).ok_or("not a kind of document"))
}

#[derive(Args)]
pub(crate) struct DialectArgs {
    /// S2-TileJSON's key names: those of its specification, or of its current schema
    #[arg(long, default_value = "spec", value_parser = ["spec", "current"])]
    dialect: String,
}

impl From<DialectArgs> for Dialect {
    fn from(args: DialectArgs) -> Self {
        if args.dialect == "current" { Self::Current } else { Self::Spec }
    }
}

/// A tileset to look into.
#[derive(Args)]
pub(crate) struct TargetArgs {
    /// An archive or a mosaic's manifest
    #[arg(value_name = "TARGET", value_parser = LocationParser)]
    pub(crate) location: Location,
    /// Read without credentials, as public buckets allow
    #[arg(long)]
    pub(crate) anonymous: bool,
}

impl TargetArgs {
    /// For `mut_args`, which unlike `mut_arg` keeps positional arguments in their order.
    pub(crate) fn described_as(help: &'static str) -> impl Fn(clap::Arg) -> clap::Arg {
        move |arg| if arg.get_id() == "location" { arg.help(help) } else { arg }
    }
}
