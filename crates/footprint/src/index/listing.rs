//! Listing assets under the quadkeys that they cover.

use smalti_archive::TileRect;
use smalti_manifest::MosaicJson;

use super::IndexError;
use crate::footprint::Footprint;

/// More would not fit in a document that can be read back.
const MAX_LISTINGS: u64 = 1_000_000;

pub(super) fn add(
    mosaic: &mut MosaicJson,
    assets: &[(String, Footprint)],
    warn: &dyn Fn(&str),
) -> Result<(), IndexError> {
    let zoom = mosaic.index_zoom();
    let listings = assets
        .iter()
        .flat_map(|(_, footprint)| footprint.tiles(zoom))
        .map(TileRect::area)
        .fold(0, u64::saturating_add);
    if listings > MAX_LISTINGS {
        return Err(IndexError::TooManyListings { zoom, listings, limit: MAX_LISTINGS });
    }
    for (name, footprint) in assets {
        if let Some(expected) = mosaic.data_type.filter(|&expected| expected != footprint.data_type)
        {
            return Err(IndexError::MixedDataTypes {
                asset: name.clone(),
                found: footprint.data_type,
                expected,
            });
        }
        if mosaic.colormap.take_if(|shared| footprint.colormap.as_ref() != Some(shared)).is_some() {
            warn(&format!(
                "{name}: its palette differs from the others', so the mosaic has no colormap"
            ));
        }
        for area in footprint.boxes() {
            mosaic.include(area);
        }
        for tiles in footprint.tiles(zoom) {
            mosaic.add(name, tiles);
        }
    }
    Ok(())
}
