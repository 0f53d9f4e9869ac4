use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::area::Overlap;
use crate::filter::{Filter, overlap_of};
use crate::limits::MAX_ZOOM;
use crate::{Entry, Face, Quad, Space, TileId, TileRect};

/// A range of ids on one face: the unit in which a whole tileset is read in parallel.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shard {
    /// The pyramid.
    pub face: Face,
    /// The tiles.
    pub ids: Range<TileId>,
}

/// A set of tiles on one face, given as rectangles and walked as ranges of ids.
///
/// The ranges are found on demand: a box at zoom 20 can have millions of them.
#[derive(Clone, Debug)]
pub struct Cover {
    face: Face,
    /// Sorted by zoom.
    rects: Vec<TileRect>,
    ids: Range<TileId>,
    filters: Vec<Filter>,
}

impl Cover {
    /// The tiles of `rects`, which may be of several zooms.
    pub fn new(face: Face, rects: impl IntoIterator<Item = TileRect>) -> Self {
        let mut rects: Vec<_> = rects.into_iter().collect();
        rects.sort_unstable();
        Self { face, rects, ids: TileId::ALL, filters: Vec::new() }
    }

    /// Every tile of a face.
    pub fn everything(face: Face) -> Self {
        Self::new(face, (0..=MAX_ZOOM).map(TileRect::world))
    }

    /// The face.
    pub fn face(&self) -> Face {
        self.face
    }

    /// Only the tiles among `ids`.
    #[must_use]
    pub fn within(mut self, ids: &Range<TileId>) -> Self {
        self.ids = self.ids.start.max(ids.start)..self.ids.end.min(ids.end);
        self
    }

    /// Only the tiles that pass all of `filters`.
    #[must_use]
    pub fn filtered(mut self, filters: &[Filter]) -> Self {
        self.filters.extend_from_slice(filters);
        self
    }

    /// Boxes that together hold all its tiles.
    pub fn spaces(&self) -> impl Iterator<Item = Space> {
        let has_ids = |rect: &&TileRect| {
            let ids = TileId::of_zoom(rect.zoom);
            ids.start < self.ids.end && self.ids.start < ids.end
        };
        self.rects
            .iter()
            .filter(has_ids)
            .map(|&rect| Space::of_tiles(self.face, rect, [rect.zoom; 2]))
    }

    /// The first covered id at or after `from`.
    pub fn first_from(&self, from: TileId) -> Option<TileId> {
        self.seek(from).map(|range| range.start)
    }

    /// The covered parts of sorted `entries`, with runs cut at the edges.
    pub fn clip(&self, entries: &[Entry]) -> Vec<Entry> {
        let mut kept = Vec::with_capacity(entries.len());
        let (mut rest, mut from) = (entries, TileId(0));
        while let Some(range) = rest.first().and_then(|next| self.seek(from.max(next.id))) {
            rest = &rest[rest.partition_point(|entry| entry.end() <= range.start)..];
            for entry in rest.iter().take_while(|entry| entry.id < range.end) {
                entry.clip(&range).append_to(&mut kept);
            }
            rest = &rest[rest.partition_point(|entry| entry.end() <= range.end)..];
            from = range.end;
        }
        kept
    }

    /// The first range of covered ids at or after `from`. The next range may adjoin it.
    fn seek(&self, from: TileId) -> Option<Range<TileId>> {
        let from = from.max(self.ids.start);
        let zooms = self.rects.chunk_by(|a, b| a.zoom == b.zoom);
        let found = zooms
            .into_iter()
            .find_map(|rects| self.first_covered(Quad::world(rects[0].zoom), rects, from))?;
        let range = found.start.max(from)..found.end.min(self.ids.end);
        (!range.is_empty()).then_some(range)
    }

    fn first_covered(&self, quad: Quad, rects: &[TileRect], from: TileId) -> Option<Range<TileId>> {
        if quad.ids().end <= from || quad.ids().start >= self.ids.end {
            return None;
        }
        let mut is_whole = true;
        let filtered = self.filters.iter().map(|filter| filter.overlap(quad));
        for overlap in std::iter::once(overlap_of(rects.iter(), quad.rect())).chain(filtered) {
            if overlap == Overlap::None {
                return None;
            }
            is_whole &= overlap == Overlap::All;
        }
        if is_whole {
            return Some(quad.ids());
        }
        quad.children().into_iter().find_map(|child| self.first_covered(child, rects, from))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::directory::tests::{any_entries, tiles};

    fn any_rect() -> impl Strategy<Value = TileRect> {
        (0..32u32, 0..32u32, 1..20u32, 1..20u32, 0..7u8).prop_map(
            |(west, north, width, height, zoom)| {
                TileRect {
                    zoom: 5,
                    west,
                    north,
                    east: (west + width).min(32),
                    south: (north + height).min(32),
                }
                .at_zoom(zoom)
            },
        )
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn clipping_keeps_exactly_the_covered_tiles(
            entries in any_entries(),
            rects in prop::collection::vec(any_rect(), 0..6),
            ids in (0..500u64, 0..6000u64),
        ) {
            let ids = TileId(ids.0)..TileId(ids.1);
            let cover = Cover::new(Face::MERCATOR, rects.clone()).within(&ids);
            let mut expected = tiles(&entries);
            expected.retain(|(id, _)| {
                let tile = TileRect::from(id.coord());
                ids.contains(id) && rects.iter().any(|rect| rect.zoom == tile.zoom && rect.contains(tile))
            });
            prop_assert_eq!(tiles(&cover.clip(&entries)), expected);
        }
    }
}
