use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::{Bounds, Entry, Face, Quad, TileRect};

/// The least rectangle around a set of tiles, for each zoom that has any.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Extent(Vec<TileRect>);

impl Extent {
    /// Grows to take in sorted `entries`. The cost follows the outline, not the area.
    pub fn include(&mut self, entries: &[Entry]) {
        for world in Quad::worlds_of(entries) {
            self.include_quad(world, entries);
        }
    }

    fn include_quad(&mut self, quad: Quad, entries: &[Entry]) {
        let square = quad.rect();
        if self.at_zoom(square.zoom).is_some_and(|known| known.contains(square)) {
            return;
        }
        match &entries[quad.find(entries)] {
            [] => {}
            [only] if quad.is_within(only) => self.include_rect(square),
            inside => {
                quad.children().into_iter().for_each(|child| self.include_quad(child, inside));
            }
        }
    }

    /// Grows to take in a rectangle.
    pub fn include_rect(&mut self, rect: TileRect) {
        match self.0.binary_search_by_key(&rect.zoom, |known| known.zoom) {
            Ok(at) => self.0[at] = self.0[at].union(rect),
            Err(at) => self.0.insert(at, rect),
        }
    }

    /// Grows to take in another extent.
    pub fn merge(&mut self, other: &Self) {
        other.0.iter().for_each(|&rect| self.include_rect(rect));
    }

    /// The rectangles, from the lowest zoom.
    pub fn rects(&self) -> &[TileRect] {
        &self.0
    }

    /// The rectangle of one zoom.
    pub fn at_zoom(&self, zoom: u8) -> Option<TileRect> {
        self.0.iter().rev().find(|rect| rect.zoom == zoom).copied()
    }

    /// The lowest to the highest zoom, unless there are no tiles.
    pub fn zooms(&self) -> Option<RangeInclusive<u8>> {
        Some(self.0.first()?.zoom..=self.0.last()?.zoom)
    }

    /// The rectangle of every tile's ancestor at the lowest zoom.
    pub fn ancestors(&self) -> Option<TileRect> {
        self.0.iter().copied().reduce(|all, rect| all.union(rect.at_zoom(all.zoom)))
    }

    /// The zooms of some faces' tiles and the box of the deepest ones, unless there are none.
    pub fn outline(faces: &BTreeMap<Face, Self>) -> Option<(RangeInclusive<u8>, Bounds)> {
        let rects = || {
            faces.iter().flat_map(|(&face, extent)| extent.0.iter().map(move |&rect| (face, rect)))
        };
        let (face, deepest) = rects().max_by_key(|(_, rect)| rect.zoom)?;
        Some((
            rects().map(|(_, rect)| rect.zoom).min()?..=deepest.zoom,
            Bounds::on_face(face, deepest),
        ))
    }

    /// The rectangle of the highest zoom, which follows the data most closely.
    pub fn deepest(&self) -> Option<TileRect> {
        self.0.last().copied()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::directory::tests::{any_entries, tiles};

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn the_extent_of_runs_is_that_of_their_tiles(entries in any_entries()) {
            let (mut by_run, mut by_tile) = (Extent::default(), Extent::default());
            entries.chunks(7).for_each(|batch| by_run.include(batch));
            for (id, _) in tiles(&entries) {
                by_tile.include_rect(id.coord().into());
            }
            prop_assert_eq!(by_run, by_tile);
        }
    }
}
