//! The commands that write a MosaicJSON.

use serde_json::json;
use smalti_engine::{Location, Storage};
use smalti_footprint::index::{self, CreateOptions, GeoTiffs, Position, Written};
use smalti_manifest::Document;

use crate::error::CommandError;
use crate::locations::LocationParser;
use crate::output::{self, count};

#[derive(clap::Args)]
struct CogArgs {
    /// GeoTIFFs or glob patterns; a name that ends in .txt is a list
    #[arg(value_name = "COG", required_unless_present = "list", value_parser = LocationParser)]
    cogs: Vec<Location>,
    /// A file with one location a line, or - for standard input
    #[arg(long, value_name = "FILE", value_parser = LocationParser)]
    list: Vec<Location>,
    /// Read the GeoTIFFs without credentials, as public buckets allow
    #[arg(long)]
    anonymous: bool,
}

impl From<CogArgs> for GeoTiffs {
    fn from(CogArgs { cogs, list, anonymous }: CogArgs) -> Self {
        Self { locations: cogs, lists: list, anonymous }
    }
}

#[derive(clap::Args)]
pub(super) struct Create {
    #[command(flatten)]
    cogs: CogArgs,
    /// The MosaicJSON to write; a name that ends in .gz is gzipped
    #[arg(short, long, value_name = "OUT.json", value_parser = LocationParser)]
    output: Location,
    /// The default is the highest of the zooms at which each file is about one tile
    #[arg(long, alias = "minzoom", value_name = "Z", value_parser = zoom())]
    min_zoom: Option<u8>,
    /// The default is that of the finest pixels
    #[arg(long, alias = "maxzoom", value_name = "Z", value_parser = zoom())]
    max_zoom: Option<u8>,
    /// The zoom of the index; the default is the minimum zoom
    #[arg(long, value_name = "Z", value_parser = zoom())]
    quadkey_zoom: Option<u8>,
    /// Text that readers put before every asset; it is taken off those that start with it
    #[arg(long, value_name = "PREFIX")]
    asset_prefix: Option<String>,
    /// The mosaic's name
    #[arg(long)]
    name: Option<String>,
    /// Its description
    #[arg(long)]
    description: Option<String>,
    /// Whom to credit
    #[arg(long)]
    attribution: Option<String>,
}

fn zoom() -> clap::builder::RangedI64ValueParser<u8> {
    clap::value_parser!(u8).range(..=i64::from(Document::MAX_ZOOM))
}

impl Create {
    pub(super) async fn run(self, storage: &Storage, as_json: bool) -> Result<(), CommandError> {
        let options = CreateOptions {
            min_zoom: self.min_zoom,
            max_zoom: self.max_zoom,
            quadkey_zoom: self.quadkey_zoom,
            asset_prefix: self.asset_prefix,
            name: self.name,
            description: self.description,
            attribution: self.attribution,
        };
        let creating =
            index::create(storage, self.output, self.cogs.into(), options, &output::warn);
        print(creating.await?, as_json)
    }
}

#[derive(clap::Args)]
pub(super) struct Update {
    /// The MosaicJSON to change
    #[arg(value_name = "MOSAICJSON", value_parser = LocationParser)]
    mosaic: Location,
    #[command(flatten)]
    cogs: CogArgs,
    /// List the new assets after the old ones, so that the old ones win where they overlap
    #[arg(long)]
    add_last: bool,
}

impl Update {
    pub(super) async fn run(self, storage: &Storage, as_json: bool) -> Result<(), CommandError> {
        let position = if self.add_last { Position::Last } else { Position::First };
        let updating =
            index::update(storage, self.mosaic, self.cogs.into(), position, &output::warn);
        print(updating.await?, as_json)
    }
}

fn print(written: Written, as_json: bool) -> Result<(), CommandError> {
    let Written { output, assets, quadkeys, version } = written;
    if as_json {
        output::json(
            &json!({"output": output, "assets": assets, "quadkeys": quadkeys, "version": version}),
        )
    } else {
        output::lines([format!(
            "Wrote {output}: {} indexed, {} in all",
            count(assets, "asset"),
            count(quadkeys, "quadkey")
        )])
    }
}
