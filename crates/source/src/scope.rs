//! The part of some sources that a command asks for.

use std::sync::Arc;

use smalti_archive::limits::MAX_ZOOM;
use smalti_archive::{Area, Bounds, Cover, Filter, TileId, TileRect, TileSet};
use smalti_manifest::{Mosaic, Selection, SliceEntry};

/// A selection, and a region within it. The default is everything.
#[derive(Clone, Debug, Default)]
pub struct Scope {
    /// The zooms and the box.
    pub selection: Selection,
    /// The polygons.
    pub region: Option<Arc<Area>>,
}

impl Scope {
    /// Whether it leaves nothing out.
    pub fn is_whole(&self) -> bool {
        self.selection == Selection::default() && self.region.is_none()
    }

    /// What lets just its tiles pass.
    pub fn filters(&self) -> Vec<Filter> {
        let rects = (self.selection != Selection::default())
            .then(|| TileSet::Rects(self.selection.rects().into()));
        rects
            .into_iter()
            .chain(self.region.clone().map(TileSet::Touching))
            .map(Filter::Only)
            .collect()
    }

    /// Boxes that do not wrap, and together hold all of it.
    pub(crate) fn boxes(&self) -> Vec<Bounds> {
        let boxes = self.selection.boxes();
        let Some(region) = &self.region else { return boxes };
        region
            .boxes()
            .iter()
            .flat_map(|around| boxes.iter().filter_map(|bbox| bbox.intersection(*around)))
            .collect()
    }

    /// The places in a manifest of the slices that may hold its tiles. If none does, that of the first.
    pub(crate) fn slices_of(&self, mosaic: &Mosaic) -> Option<Vec<usize>> {
        let filters = Some(self.filters()).filter(|filters| !filters.is_empty())?;
        // Other tools round their boxes in their own ways.
        let margin = u32::from(mosaic.provenance.is_none());
        let meets = |slice: &SliceEntry| {
            slice_cover(slice, margin)
                .is_none_or(|cover| cover.filtered(&filters).first_from(TileId(0)).is_some())
        };
        let places: Vec<_> =
            (0..mosaic.slices.len()).filter(|&at| meets(&mosaic.slices[at])).collect();
        (places.len() < mosaic.slices.len())
            .then(|| if places.is_empty() { vec![0] } else { places })
    }
}

/// The tiles that clients look for in a slice, and `margin` more on each side at its lowest zoom.
pub(crate) fn slice_cover(slice: &SliceEntry, margin: u32) -> Option<Cover> {
    let (face, rect) = slice.place()?;
    let [west, north] = [rect.west, rect.north].map(|edge| edge.saturating_sub(margin));
    let [east, south] = [rect.east, rect.south].map(|edge| (edge + margin).min(1 << rect.zoom));
    let zooms = rect.zoom..=slice.header.max_zoom.min(MAX_ZOOM);
    Some(Cover::new(
        face,
        zooms.map(|zoom| TileRect { west, north, east, south, ..rect }.at_zoom(zoom)),
    ))
}
