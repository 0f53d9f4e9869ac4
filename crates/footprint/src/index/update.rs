use std::collections::HashSet;

use smalti_manifest::{Document, Mosaic, MosaicJson};
use smalti_storage::{Location, Storage};

use super::document::valid_mosaic;
use super::listing::add;
use super::{GeoTiffs, IndexError, Written};

/// Where new assets are listed. Where assets overlap, the first wins.
#[derive(Clone, Copy)]
pub enum Position {
    /// Before the old ones.
    First,
    /// After the old ones.
    Last,
}

/// Adds GeoTIFFs to a MosaicJSON, and raises its version.
pub async fn update(
    storage: &Storage,
    location: Location,
    geotiffs: GeoTiffs,
    position: Position,
    warn: &dyn Fn(&str),
) -> Result<Written, IndexError> {
    let found = storage
        .read_document(&location, Mosaic::MAX_BYTES)
        .await?
        .ok_or_else(|| smalti_storage::StorageErrorKind::NotFound.at(&location))?;
    let mut mosaic = valid_mosaic(Document::recognize(&found.bytes), &location, warn)?;
    if !mosaic.is_web_mercator() {
        return Err(IndexError::CustomGrid(location));
    }
    let (assets, old) =
        (geotiffs.read(storage, &location).await?, std::mem::take(&mut mosaic.tiles));
    add(&mut mosaic, &assets, warn)?;

    // An asset that is given again is listed anew, wherever it lies now.
    let given: HashSet<_> = mosaic.tiles.values().flatten().cloned().collect();
    for (quadkey, mut kept) in old {
        kept.retain(|asset| !given.contains(asset));
        if !kept.is_empty() {
            let assets = mosaic.tiles.entry(quadkey).or_default();
            let at = match position {
                Position::First => assets.len(),
                Position::Last => 0,
            };
            assets.splice(at..at, kept);
        }
    }
    mosaic.raise_version();
    mosaic.mosaicjson = MosaicJson::VERSION.into();
    Written::save(storage, location, Some(found), &mosaic, assets.len()).await
}
