use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use smalti_archive::limits::MAX_ZOOM;
use smalti_archive::{Bounds, TileRect};

/// A choice of tiles by zoom and area. The default is all of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Selection {
    /// The lowest zoom to take.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub min_zoom: Option<u8>,
    /// The highest zoom to take.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_zoom: Option<u8>,
    /// The area whose tiles to take. With `west` past `east` it crosses the antimeridian.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bbox: Option<Bounds>,
}

impl Selection {
    /// The zooms to take.
    pub fn zooms(&self) -> RangeInclusive<u8> {
        self.min_zoom.unwrap_or(0)..=self.max_zoom.unwrap_or(MAX_ZOOM).min(MAX_ZOOM)
    }

    /// The area to take, as boxes that do not wrap.
    pub fn boxes(&self) -> Vec<Bounds> {
        match self.bbox {
            None => vec![Bounds::GLOBE],
            Some(bbox) if bbox.west <= bbox.east => vec![bbox],
            Some(bbox) => {
                let halves = [
                    Bounds { east: Bounds::GLOBE.east, ..bbox },
                    Bounds { west: Bounds::GLOBE.west, ..bbox },
                ];
                halves.into_iter().filter(|half| half.west < half.east).collect()
            }
        }
    }

    /// The tiles to take.
    pub fn rects(&self) -> Vec<TileRect> {
        let boxes = self.boxes();
        self.zooms().flat_map(|zoom| boxes.iter().map(move |bounds| bounds.tiles(zoom))).collect()
    }
}
