//! Holding a tileset's metadata against its tiles, which are the truth.

use std::collections::BTreeMap;

use smalti_archive::{Bounds, Center, Extent, Face};
use smalti_manifest::{Metadata, View};

use super::index::Spooled;
use crate::Tileset;
use crate::tileset::{fit_bounds, tidy_bounds};

pub(super) fn tileset(
    spooled: &Spooled,
    extents: &BTreeMap<Face, Extent>,
    mut metadata: Metadata,
    warn: &mut impl FnMut(String),
) -> Tileset {
    let (format, (zooms, detail)) =
        (spooled.format, Extent::outline(extents).unwrap_or(spooled.outline.clone()));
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

    let stated = metadata.bounds().filter(|&bounds| is_in_degrees(bounds)).and_then(tidy_bounds);
    if let Some(absurd) =
        metadata.get("bounds").filter(|bounds| stated.is_none() && !bounds.is_object())
    {
        warn(format!("the metadata's bounds {absurd} do not fit the tiles, whose own are used"));
    }
    let (bounds, warning) = fit_bounds(stated, extents.get(&Face::MERCATOR), detail);
    warning.into_iter().for_each(warn);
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
