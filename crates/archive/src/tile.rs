use std::fmt;
use std::ops::{Add, Range, Sub};

use serde::{Deserialize, Serialize};

use crate::hilbert;
use crate::limits::MAX_ZOOM;

/// One pyramid of a tileset. A Web Mercator tileset has one; the S2 cube has six.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Face(u8);

impl Face {
    /// The only face of a Web Mercator tileset.
    pub const MERCATOR: Self = Self(6);
    /// The faces of the S2 cube.
    pub const CUBE: [Self; 6] = [Self(0), Self(1), Self(2), Self(3), Self(4), Self(5)];

    /// The face of the S2 cube with this number.
    pub fn of_cube(number: u8) -> Option<Self> {
        Self::CUBE.get(usize::from(number)).copied()
    }

    /// Its number, if it is a face of the S2 cube.
    pub fn s2(self) -> Option<u8> {
        (self != Self::MERCATOR).then_some(self.0)
    }

    /// How people name a tile of this face.
    pub fn label(self, tile: TileCoord) -> String {
        self.s2().map_or_else(|| tile.to_string(), |face| format!("{face}/{tile}"))
    }
}

/// A tile's position on the Hilbert curves of all zooms, laid end to end.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct TileId(pub u64);

impl TileId {
    /// One past the last tile of the deepest zoom.
    pub const END: Self = Self(u64::MAX / 3);
    /// Every id.
    pub const ALL: Range<Self> = Self(0)..Self::END;

    /// The ids of one zoom.
    pub const fn of_zoom(zoom: u8) -> Range<Self> {
        let tiles = 1u64 << (2 * zoom);
        Self(tiles / 3)..Self(tiles / 3 + tiles)
    }

    /// The zoom of this tile.
    #[expect(clippy::cast_possible_truncation, reason = "half a bit index is under 32")]
    pub const fn zoom(self) -> u8 {
        (self.0.saturating_mul(3).saturating_add(1).ilog2() / 2) as u8
    }

    /// The place of this tile on the grid.
    pub fn coord(self) -> TileCoord {
        let zoom = self.zoom();
        let (x, y) = hilbert::position(zoom, self - Self::of_zoom(zoom).start);
        TileCoord { zoom, x, y }
    }
}

impl Add<u64> for TileId {
    type Output = Self;

    #[inline]
    fn add(self, tiles: u64) -> Self {
        Self(self.0 + tiles)
    }
}

impl Sub for TileId {
    type Output = u64;

    #[inline]
    fn sub(self, earlier: Self) -> u64 {
        self.0 - earlier.0
    }
}

/// A tile's zoom, column and row, with row 0 in the north.
///
/// ```
/// use smalti_archive::{TileCoord, TileId};
///
/// let tile = TileCoord::new(12, 3423, 1763).unwrap();
/// assert_eq!(tile.id(), TileId(19_078_479));
/// assert_eq!(tile.to_string(), "12/3423/1763");
/// assert_eq!(TileCoord::new(1, 2, 0), None);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TileCoord {
    pub(crate) zoom: u8,
    pub(crate) x: u32,
    pub(crate) y: u32,
}

impl TileCoord {
    /// The tile, unless it lies off the grid.
    pub const fn new(zoom: u8, x: u32, y: u32) -> Option<Self> {
        if zoom <= MAX_ZOOM && x >> zoom == 0 && y >> zoom == 0 {
            Some(Self { zoom, x, y })
        } else {
            None
        }
    }

    /// The zoom.
    pub const fn zoom(self) -> u8 {
        self.zoom
    }

    /// The column, from the west.
    pub const fn x(self) -> u32 {
        self.x
    }

    /// The row, from the north.
    pub const fn y(self) -> u32 {
        self.y
    }

    /// The tile in the same row counted from the other pole, as TMS does.
    #[must_use]
    pub const fn flipped(self) -> Self {
        Self { y: (1 << self.zoom) - 1 - self.y, ..self }
    }

    /// The position of this tile on the curve.
    #[inline]
    pub fn id(self) -> TileId {
        TileId::of_zoom(self.zoom).start + hilbert::index(self.zoom, self.x, self.y)
    }
}

impl fmt::Display for TileCoord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}/{}", self.zoom, self.x, self.y)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_first_ids_are_those_of_the_specification() {
        let tiles: Vec<_> = (0..6).map(|id| TileId(id).coord().to_string()).collect();
        assert_eq!(tiles, ["0/0/0", "1/0/0", "1/0/1", "1/1/1", "1/1/0", "2/0/0"]);
    }

    #[test]
    fn zooms_meet_end_to_end() {
        for zoom in 0..=MAX_ZOOM {
            let ids = TileId::of_zoom(zoom);
            assert_eq!((ids.start.zoom(), TileId(ids.end.0 - 1).zoom()), (zoom, zoom));
            let next = if zoom == MAX_ZOOM { TileId::END } else { TileId::of_zoom(zoom + 1).start };
            assert_eq!(ids.end, next);
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn ids_and_coordinates_round_trip(id in 0..TileId::END.0, shift in 0..62u32) {
            let id = TileId(id >> shift);
            prop_assert_eq!(id.coord().id(), id);
        }

        #[test]
        fn consecutive_ids_are_neighbours(id in 0..TileId::END.0 - 1) {
            let (a, b) = (TileId(id).coord(), TileId(id + 1).coord());
            prop_assume!(a.zoom == b.zoom);
            prop_assert_eq!(a.x.abs_diff(b.x) + a.y.abs_diff(b.y), 1);
        }
    }
}
