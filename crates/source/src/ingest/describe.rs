//! Holding a tileset's metadata against its tiles, which are the truth.

use smalti_archive::{Bounds, Center};
use smalti_manifest::{Metadata, View};

use super::index::Spooled;
use crate::Tileset;
use crate::tileset::tidy_bounds;

pub(super) fn tileset(
    spooled: &Spooled,
    mut metadata: Metadata,
    warn: &mut impl FnMut(String),
) -> Tileset {
    let (format, zooms) = (spooled.format, spooled.outline.0.clone());
    if let Some(declared) =
        metadata.declared_type().filter(|&declared| declared != format.tile_type)
    {
        warn(format!("the metadata says {declared}, but the tiles are {}", format.tile_type));
    }
    for (key, found) in [("minzoom", zooms.start()), ("maxzoom", zooms.end())] {
        if let Some(stated) = metadata.zoom(key).filter(|stated| stated != found) {
            warn(format!("the metadata's {key} is {stated}, but that of the tiles is {found}"));
        }
    }

    let detail = spooled.outline.1;
    let stated = metadata.bounds().filter(|&bounds| is_in_degrees(bounds)).and_then(tidy_bounds);
    let bounds =
        stated.filter(|bounds| bounds.intersection(detail).is_some()).unwrap_or_else(|| {
            if let Some(stated) = metadata.get("bounds").filter(|stated| !stated.is_object()) {
                warn(format!(
                    "the metadata's bounds {stated} do not fit the tiles, whose own are used"
                ));
            }
            detail
        });
    let (lon, lat) = bounds.middle();
    let view =
        View::new(bounds, zooms, metadata.center().unwrap_or(Center { zoom: 0, lon, lat }), detail);

    metadata.forget_storage();
    metadata.restate_encoding(format.compression);
    metadata.restate(&view);
    Tileset::new(format.tile_type, format.compression, bounds, view.center, metadata)
}

/// Bounds may overshoot the globe a little. Far more, and they are metres or a placeholder.
fn is_in_degrees(bounds: Bounds) -> bool {
    let [west, south, east, north] = bounds.degrees().map(f64::abs);
    west.max(east) <= 200.0 && south.max(north) <= 100.0
}
