use serde::{Deserialize, Serialize};

use crate::TileCoord;

/// A rectangle of tiles at one zoom: columns `west..east` and rows `north..south`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct TileRect {
    /// The zoom of the grid.
    pub zoom: u8,
    /// The first column.
    pub west: u32,
    /// The first row.
    pub north: u32,
    /// One past the last column.
    pub east: u32,
    /// One past the last row.
    pub south: u32,
}

impl TileRect {
    /// Every tile of a zoom.
    pub const fn world(zoom: u8) -> Self {
        Self { zoom, west: 0, north: 0, east: 1 << zoom, south: 1 << zoom }
    }

    /// The descendants of these tiles at a deeper zoom, or their ancestors at a shallower one.
    #[must_use]
    #[inline]
    pub fn at_zoom(self, zoom: u8) -> Self {
        let shift = zoom.abs_diff(self.zoom);
        let start = |edge: u32| if zoom > self.zoom { edge << shift } else { edge >> shift };
        let end =
            |edge: u32| if zoom > self.zoom { edge << shift } else { edge.div_ceil(1 << shift) };
        Self {
            zoom,
            west: start(self.west),
            north: start(self.north),
            east: end(self.east),
            south: end(self.south),
        }
    }

    /// From the first column and row and the last ones, unless those are out of order or off the grid.
    pub fn from_corners(zoom: u8, [west, north, last_x, last_y]: [u32; 4]) -> Option<Self> {
        let is_on_grid =
            TileCoord::new(zoom, last_x, last_y).is_some() && west <= last_x && north <= last_y;
        is_on_grid.then(|| Self { zoom, west, north, east: last_x + 1, south: last_y + 1 })
    }

    /// The first column and row, and the last ones.
    pub fn corners(self) -> [u32; 4] {
        [self.west, self.north, self.east - 1, self.south - 1]
    }

    /// The first tile of the first row.
    pub fn north_west(self) -> TileCoord {
        TileCoord { zoom: self.zoom, x: self.west, y: self.north }
    }

    /// The same rectangle with its rows counted from the other pole.
    #[must_use]
    pub fn flipped(self) -> Self {
        let side = 1 << self.zoom;
        Self { north: side - self.south, south: side - self.north, ..self }
    }

    /// How many tiles there are.
    #[inline]
    pub fn area(self) -> u64 {
        u64::from(self.east - self.west) * u64::from(self.south - self.north)
    }

    /// Whether every tile of `other`, at the same zoom, is in here.
    #[inline]
    pub fn contains(self, other: Self) -> bool {
        self.west <= other.west
            && other.east <= self.east
            && self.north <= other.north
            && other.south <= self.south
    }

    /// The tiles in common with `other`, at the same zoom.
    #[inline]
    pub fn intersection(self, other: Self) -> Option<Self> {
        let (west, east) = (self.west.max(other.west), self.east.min(other.east));
        let (north, south) = (self.north.max(other.north), self.south.min(other.south));
        (west < east && north < south).then_some(Self { zoom: self.zoom, west, north, east, south })
    }

    /// The least rectangle around this and `other`, at the same zoom.
    #[must_use]
    #[inline]
    pub fn union(self, other: Self) -> Self {
        Self {
            zoom: self.zoom,
            west: self.west.min(other.west),
            north: self.north.min(other.north),
            east: self.east.max(other.east),
            south: self.south.max(other.south),
        }
    }
}

impl From<TileCoord> for TileRect {
    fn from(TileCoord { zoom, x, y }: TileCoord) -> Self {
        Self { zoom, west: x, north: y, east: x + 1, south: y + 1 }
    }
}
