//! Mosaics of Cloud-Optimized GeoTIFFs, as MosaicJSON.

mod write;

use clap::Subcommand;
use serde_json::json;
use smalti_archive::{Bounds, TileCoord};
use smalti_engine::Storage;
use smalti_footprint::index;

use crate::args::TargetArgs;
use crate::error::CommandError;
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
    /// Print the result as JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Action {
    /// Make a MosaicJSON of GeoTIFFs, from their headers
    Create(write::Create),
    /// Add GeoTIFFs to a MosaicJSON, and raise its version
    Update(write::Update),
    /// List the assets that cover a tile or a point
    Assets(Assets),
}

#[derive(clap::Args)]
#[command(mut_args(TargetArgs::described_as("A MosaicJSON")))]
struct Assets {
    #[command(flatten)]
    target: TargetArgs,
    /// The tile's zoom, column and row
    #[arg(value_names = ["Z", "X", "Y"], num_args = 3, required_unless_present = "point", conflicts_with = "point")]
    tile: Vec<u32>,
    /// A point, in place of a tile
    #[arg(long, value_name = "LON,LAT", allow_hyphen_values = true, value_parser = parse_point)]
    point: Option<Bounds>,
}

fn parse_point(text: &str) -> Result<Bounds, &'static str> {
    let point = Bounds::parse(&format!("{text},{text}"))
        .filter(|point| Bounds::GLOBE.contains(point.west, point.south));
    point.ok_or("expected a longitude and a latitude, such as 11.25,43.77")
}

pub(crate) async fn run(args: Args, storage: &Storage) -> Result<(), CommandError> {
    match args.action {
        Action::Create(create) => create.run(storage, args.json).await,
        Action::Update(update) => update.run(storage, args.json).await,
        Action::Assets(assets) => {
            let assets = assets.find(storage).await?;
            if args.json { output::json(&json!(assets)) } else { output::lines(assets) }
        }
    }
}

impl Assets {
    async fn find(self, storage: &Storage) -> Result<Vec<String>, CommandError> {
        let location = &self.target.location;
        let mosaic =
            index::read(&storage.anonymous(self.target.anonymous), location, &output::warn).await?;
        let tile = match (self.point, &self.tile[..]) {
            (Some(point), _) if mosaic.is_web_mercator() => {
                Some(point.tiles(mosaic.index_zoom()).north_west())
            }
            (Some(_), _) => {
                return Err(CommandError::Failed(format!(
                    "{location}: it has a tilematrixset of its own, so ask by tile"
                )));
            }
            (None, &[zoom, x, y]) => {
                zoom.try_into().ok().and_then(|zoom| TileCoord::new(zoom, x, y))
            }
            (None, _) => None,
        };
        Ok(mosaic
            .assets(tile.ok_or_else(|| CommandError::Usage("the tile is off the grid".into()))?))
    }
}
