use std::ops::Range;

use crate::hilbert::{QUADRANTS, Turn, mirror};
use crate::{Entry, TileId, TileRect};

/// An aligned square of tiles at one zoom: the descendants of one ancestor, and one range of ids.
#[derive(Clone, Copy, Debug)]
pub struct Quad {
    first: TileId,
    x: u32,
    y: u32,
    zoom: u8,
    /// The side is `1 << height` tiles.
    height: u8,
    turn: Turn,
}

impl Quad {
    /// Every tile of a zoom.
    pub fn world(zoom: u8) -> Self {
        Self { first: TileId::of_zoom(zoom).start, x: 0, y: 0, zoom, height: zoom, turn: 0 }
    }

    /// The whole-zoom quads that sorted `entries` reach into.
    pub fn worlds_of(entries: &[Entry]) -> impl Iterator<Item = Self> + use<> {
        let zooms = entries
            .first()
            .zip(entries.last())
            .map(|(first, last)| first.id.zoom()..=last.last_id().zoom());
        zooms.into_iter().flatten().map(Self::world)
    }

    /// Whether this is one tile, which has no [`children`](Self::children).
    pub fn is_tile(self) -> bool {
        self.height == 0
    }

    /// The four quarters, in id order.
    #[inline]
    pub fn children(self) -> [Self; 4] {
        let height = self.height - 1;
        std::array::from_fn(|step| {
            let (x, y, turn) = QUADRANTS[step];
            let (x, y) = mirror(self.turn, x, y);
            Self {
                first: self.first + ((step as u64) << (2 * height)),
                x: self.x + (x << height),
                y: self.y + (y << height),
                zoom: self.zoom,
                height,
                turn: self.turn ^ turn,
            }
        })
    }

    /// The ids of the tiles.
    #[inline]
    pub fn ids(self) -> Range<TileId> {
        self.first..self.first + (1 << (2 * self.height))
    }

    /// The tiles as a rectangle.
    #[inline]
    pub fn rect(self) -> TileRect {
        let side = 1 << self.height;
        TileRect {
            zoom: self.zoom,
            west: self.x,
            north: self.y,
            east: self.x + side,
            south: self.y + side,
        }
    }

    /// The one tile that all of these lie under.
    pub(crate) fn ancestor(self) -> TileRect {
        self.rect().at_zoom(self.zoom - self.height)
    }

    /// The positions, among sorted `entries`, of those that have a tile here.
    pub fn find(self, entries: &[Entry]) -> Range<usize> {
        let ids = self.ids();
        let start = entries.partition_point(|entry| entry.end() <= ids.start);
        start..start + entries[start..].partition_point(|entry| entry.id < ids.end)
    }

    /// Whether one run holds every tile.
    pub fn is_within(self, entry: &Entry) -> bool {
        entry.id <= self.first && self.ids().end <= entry.end()
    }
}
