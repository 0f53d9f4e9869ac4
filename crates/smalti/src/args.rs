//! Arguments that several commands share.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use smalti_engine::{
    Bounds, ByteSize, Compression, Dialect, DirectoryOptions, Engine, Export, Location,
    MetadataEdits, ReadOptions, Scheme, Selection, Storage, Update,
};
use smalti_source::MbtilesOptions;

use crate::locations::LocationParser;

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

/// How to open an MBTiles file for single tiles.
#[derive(Args)]
pub(crate) struct MbtilesArgs {
    #[command(flatten)]
    rows: SchemeArgs,
    #[command(flatten)]
    scratch: ScratchArgs,
}

impl From<MbtilesArgs> for MbtilesOptions {
    fn from(args: MbtilesArgs) -> Self {
        Self {
            scheme: args.rows.scheme,
            scratch: args.scratch.scratch.unwrap_or_else(std::env::temp_dir),
        }
    }
}

impl ScratchArgs {
    pub(crate) fn engine(self, storage: Storage) -> Engine {
        self.scratch.into_iter().fold(Engine::new(storage), Engine::with_scratch)
    }
}

/// Changes to metadata.
#[derive(Args)]
pub(crate) struct MetadataArgs {
    /// Set a metadata key, such as name=Roads or center=11.2,43.8,9; repeat it for more
    #[arg(long, value_name = "KEY=VALUE", value_parser = parse_pair)]
    set: Vec<(String, String)>,
    /// Remove a metadata key; repeat it for more
    #[arg(long, value_name = "KEY")]
    unset: Vec<String>,
}

impl From<MetadataArgs> for MetadataEdits {
    fn from(args: MetadataArgs) -> Self {
        let mut edits = Self::default();
        (edits.set, edits.unset) = (args.set, args.unset);
        edits
    }
}

fn parse_pair(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=')
        .map(|(key, value)| (key.trim().into(), value.into()))
        .ok_or("expected KEY=VALUE")
}

/// What an update removes.
#[derive(Args)]
pub(crate) struct RemovalArgs {
    /// In an update, remove the tiles that lie wholly in these polygons
    #[arg(long, value_name = "AREA.geojson", value_parser = LocationParser)]
    remove: Option<Location>,
    /// In an update, remove the tiles that this file lists as z/x/y lines
    #[arg(long, value_name = "LIST", value_parser = LocationParser)]
    remove_tiles: Option<Location>,
}

impl From<RemovalArgs> for Update {
    fn from(args: RemovalArgs) -> Self {
        let mut update = Self::default();
        (update.remove, update.remove_tiles) = (args.remove, args.remove_tiles);
        update
    }
}

#[derive(Args)]
#[command(next_help_heading = "Choosing tiles")]
pub(crate) struct SelectionArgs {
    /// Leave out the zooms below this
    #[arg(long, alias = "minzoom", value_name = "Z")]
    min_zoom: Option<u8>,
    /// Leave out the zooms above this
    #[arg(long, alias = "maxzoom", value_name = "Z")]
    max_zoom: Option<u8>,
    /// Keep only the tiles that overlap this box, in degrees; W past E crosses the antimeridian
    #[arg(long, value_name = "W,S,E,N", allow_hyphen_values = true, value_parser = parse_bbox)]
    bbox: Option<Bounds>,
    /// Keep only the tiles that overlap the polygons of this file
    #[arg(long, value_name = "AREA.geojson", value_parser = LocationParser)]
    region: Option<Location>,
}

impl From<SelectionArgs> for (Selection, Option<Location>) {
    fn from(args: SelectionArgs) -> Self {
        let mut selection = Selection::default();
        (selection.min_zoom, selection.max_zoom, selection.bbox) =
            (args.min_zoom, args.max_zoom, args.bbox);
        (selection, args.region)
    }
}

fn parse_bbox(text: &str) -> Result<Bounds, &'static str> {
    let is_separator = |c: char| c.is_whitespace() || ",;[]()".contains(c);
    let numbers: Vec<_> = text.split(is_separator).filter(|word| !word.is_empty()).collect();
    if numbers.iter().any(|number| number.parse().is_ok_and(|number: f64| number.abs() > 1000.0)) {
        return Err("these seem to be metres, but the box must be in degrees");
    }
    Bounds::parse(&numbers.join(","))
        .ok_or("expected four numbers: west,south,east,north, with commas or in quotes")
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
