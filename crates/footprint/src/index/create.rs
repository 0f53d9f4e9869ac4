use smalti_manifest::MosaicJson;
use smalti_source::OutputKind;
use smalti_storage::{Location, Storage};

use super::listing::add;
use super::{GeoTiffs, IndexError, Written};
use crate::footprint::Footprint;

/// What a new MosaicJSON says of itself.
pub struct CreateOptions {
    /// By default, the highest of the zooms at which each file is about one tile.
    pub min_zoom: Option<u8>,
    /// By default, the zoom of the finest pixels.
    pub max_zoom: Option<u8>,
    /// The zoom of the index. By default, the minimum zoom.
    pub quadkey_zoom: Option<u8>,
    /// Text that readers put before every asset.
    pub asset_prefix: Option<String>,
    /// The mosaic's name.
    pub name: Option<String>,
    /// Its description.
    pub description: Option<String>,
    /// Whom to credit.
    pub attribution: Option<String>,
}

/// Writes a MosaicJSON of GeoTIFFs. It replaces only an empty file or another MosaicJSON.
pub async fn create(
    storage: &Storage,
    output: Location,
    geotiffs: GeoTiffs,
    options: CreateOptions,
    warn: &dyn Fn(&str),
) -> Result<Written, IndexError> {
    let found = OutputKind::MosaicJson.read(storage, &output).await?;
    let assets = geotiffs.read(storage, &output).await?;
    let (_, first) = assets.first().ok_or(IndexError::NoAssets)?;
    let highest = |of: fn(&Footprint) -> u8| {
        assets.iter().map(|(_, footprint)| of(footprint)).max().unwrap_or(0)
    };
    let max_zoom = options.max_zoom.unwrap_or_else(|| {
        highest(|footprint| *footprint.zooms.end()).max(options.min_zoom.unwrap_or(0))
    });
    let min_zoom = options
        .min_zoom
        .unwrap_or_else(|| highest(|footprint| *footprint.zooms.start()).min(max_zoom));
    let quadkey_zoom = options.quadkey_zoom.unwrap_or(min_zoom);
    if min_zoom.max(quadkey_zoom) > max_zoom {
        return Err(IndexError::AboveMaxZoom(max_zoom));
    }

    let CreateOptions { name, description, attribution, asset_prefix, .. } = options;
    let (asset_type, data_type, colormap) =
        (Some("COG".into()), Some(first.data_type), first.colormap.clone());
    let empty = MosaicJson::new(min_zoom, max_zoom, quadkey_zoom);
    let mut mosaic = MosaicJson {
        name,
        description,
        attribution,
        asset_prefix,
        asset_type,
        data_type,
        colormap,
        ..empty
    };
    add(&mut mosaic, &assets, warn)?;
    Written::save(storage, output, found, &mosaic, assets.len()).await
}
