//! MosaicJSON whose assets are a source's archives.

use smalti_archive::{Face, TileRect};
use smalti_manifest::{Metadata, MosaicJson, View};
use smalti_source::Source;

use super::inventory::Inventory;
use crate::Error;
use crate::error::EngineError;

/// The most times that a MosaicJSON lists slices, unless there are more slices than this.
const MAX_LISTINGS: u64 = 20_000;

pub(super) fn document(
    source: &Source,
    inventory: &Inventory,
    view: &View,
    metadata: &Metadata,
) -> Result<MosaicJson, Error> {
    if source.layers().iter().any(|layer| layer.is_ingested) {
        return Err(EngineError::NoAssets(source.origin().clone()).into());
    }
    let assets: Vec<_> = inventory
        .archives
        .iter()
        .filter_map(|(name, extents)| Some((name, extents.get(&Face::MERCATOR)?.ancestors()?)))
        .collect();
    // As fine as the slices' own edges, while the index stays small.
    let listings = |zoom| {
        assets
            .iter()
            .map(|(_, tiles)| tiles.at_zoom(zoom))
            .map(TileRect::area)
            .fold(0, u64::saturating_add)
    };
    let finest = assets.iter().map(|(_, tiles)| tiles.zoom).fold(1, u8::max).min(*view.zooms.end());
    let zoom =
        (1..=finest).rev().find(|&zoom| listings(zoom) <= MAX_LISTINGS).unwrap_or(finest.min(1));

    let ([lon, lat], text) = (view.center.degrees(), |key| metadata.text(key).map(String::from));
    let mut mosaic = MosaicJson {
        name: text("name"),
        description: text("description"),
        attribution: text("attribution"),
        version: Some(metadata.semantic_version()),
        bounds: Some(view.bounds.degrees()),
        center: Some((lon, lat, view.center.zoom)),
        asset_type: Some("PMTiles".into()),
        ..MosaicJson::new(*view.zooms.start(), *view.zooms.end(), zoom)
    };
    for (name, tiles) in assets {
        mosaic.add(name, tiles);
    }
    Ok(mosaic)
}
