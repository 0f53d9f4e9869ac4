//! Longitudes and latitudes in E7: degrees times ten million.

use std::f64::consts::PI;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::limits::MAX_ZOOM;
use crate::{Face, TileRect};

const E7: f64 = 1e7;

#[expect(clippy::cast_possible_truncation, reason = "saturates, and then fails `is_valid`")]
fn round(e7: f64) -> i32 {
    (e7 + 0.5).floor() as i32
}

/// A box on the globe, in E7.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bounds {
    /// The least longitude.
    #[serde(rename = "min_lon_e7")]
    pub west: i32,
    /// The least latitude.
    #[serde(rename = "min_lat_e7")]
    pub south: i32,
    /// The greatest longitude.
    #[serde(rename = "max_lon_e7")]
    pub east: i32,
    /// The greatest latitude.
    #[serde(rename = "max_lat_e7")]
    pub north: i32,
}

impl Bounds {
    /// Every longitude and latitude.
    pub const GLOBE: Self =
        Self { west: -1_800_000_000, south: -900_000_000, east: 1_800_000_000, north: 900_000_000 };

    /// From west, south, east and north in degrees.
    pub fn from_degrees(degrees: [f64; 4]) -> Self {
        let [west, south, east, north] = degrees.map(|edge| round(edge * E7));
        Self { west, south, east, north }
    }

    /// From `west,south,east,north` in degrees.
    pub fn parse(text: &str) -> Option<Self> {
        let number =
            |text: &str| text.trim().parse().ok().filter(|number: &f64| number.is_finite());
        Some(Self::from_degrees(
            text.split(',').map(number).collect::<Option<Vec<_>>>()?.try_into().ok()?,
        ))
    }

    /// West, south, east and north in degrees.
    pub fn degrees(self) -> [f64; 4] {
        [self.west, self.south, self.east, self.north].map(|edge| f64::from(edge) / E7)
    }

    /// The box by which clients find a slice of these tiles.
    ///
    /// Latitudes move one unit inward. One client counts a shared edge as a match and tries a
    /// single slice, so it would look for the next row of tiles in here.
    pub fn for_routing(tiles: TileRect) -> Self {
        let edges = Edges::of(tiles).rounded();
        Self { south: edges.south + 1, north: edges.north - 1, ..edges }
    }

    /// The routing box of tiles of any face. Degrees cannot route on the S2 cube, so there it is the globe.
    pub fn on_face(face: Face, tiles: TileRect) -> Self {
        if face == Face::MERCATOR { Self::for_routing(tiles) } else { Self::GLOBE }
    }

    /// Whether the box lies on the globe, has an area and does not wrap.
    pub fn is_valid(self) -> bool {
        self.intersection(Self::GLOBE) == Some(self)
    }

    /// The area in common, if there is any.
    pub fn intersection(self, other: Self) -> Option<Self> {
        let (west, east) = (self.west.max(other.west), self.east.min(other.east));
        let (south, north) = (self.south.max(other.south), self.north.min(other.north));
        (west < east && south < north).then_some(Self { west, south, east, north })
    }

    /// Whether the boxes overlap or meet at an edge.
    pub fn touches(self, other: Self) -> bool {
        self.west <= other.east
            && other.west <= self.east
            && self.south <= other.north
            && other.south <= self.north
    }

    /// The least box around both.
    #[must_use]
    pub fn union(self, other: Self) -> Self {
        Self {
            west: self.west.min(other.west),
            south: self.south.min(other.south),
            east: self.east.max(other.east),
            north: self.north.max(other.north),
        }
    }

    /// Whether a point is inside or on the edge.
    pub fn contains(self, lon: i32, lat: i32) -> bool {
        (self.west..=self.east).contains(&lon) && (self.south..=self.north).contains(&lat)
    }

    /// The longitude and latitude of the middle.
    pub fn middle(self) -> (i32, i32) {
        (self.west.midpoint(self.east), self.south.midpoint(self.north))
    }

    /// This box, widened over any of `tiles` that it would hide from a client.
    ///
    /// A tile within an eighth of its width may stay hidden: it holds only its neighbour's buffer.
    #[must_use]
    pub fn showing(self, tiles: TileRect) -> Self {
        let fine = self.tiles(MAX_ZOOM.min(tiles.zoom + 3));
        let (west, north) = (fine.west.saturating_sub(1), fine.north.saturating_sub(1));
        let near = TileRect { west, north, east: fine.east + 1, south: fine.south + 1, ..fine };
        let (near, edges) = (near.at_zoom(tiles.zoom), Self::for_routing(tiles));
        Self {
            west: if tiles.west < near.west { edges.west } else { self.west },
            south: if tiles.south > near.south { edges.south } else { self.south },
            east: if tiles.east > near.east { edges.east } else { self.east },
            north: if tiles.north < near.north { edges.north } else { self.north },
        }
    }

    /// The tiles of a zoom that share area with this box, which must not wrap.
    ///
    /// An edge that is a tile's edge, but for rounding to E7, brings in no neighbour.
    #[expect(
        clippy::cast_possible_truncation,
        clippy::cast_sign_loss,
        reason = "clamped to the grid"
    )]
    pub fn tiles(self, zoom: u8) -> TileRect {
        let side = f64::from(1u32 << zoom);
        let column = |lon: f64| (lon / E7 + 180.0) / 360.0 * side;
        let row = |lat: f64| (1.0 - (lat / E7).to_radians().tan().asinh() / PI) / 2.0 * side;
        let span = |start: f64, end: f64| {
            let start = start.floor().clamp(0.0, side - 1.0);
            (start as u32, end.ceil().clamp(start + 1.0, side) as u32)
        };
        let (west, east) =
            span(column(f64::from(self.west) + 0.51), column(f64::from(self.east) - 0.51));
        let (north, south) =
            span(row(f64::from(self.north) - 0.51), row(f64::from(self.south) + 0.51));
        TileRect { zoom, west, north, east, south }
    }
}

impl fmt::Display for Bounds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [west, south, east, north] = self.degrees();
        write!(f, "{west},{south},{east},{north}")
    }
}

/// Where a map opens.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Center {
    /// The zoom.
    #[serde(rename = "center_zoom")]
    pub zoom: u8,
    /// The longitude in E7.
    #[serde(rename = "center_lon_e7")]
    pub lon: i32,
    /// The latitude in E7.
    #[serde(rename = "center_lat_e7")]
    pub lat: i32,
}

impl Center {
    /// From a longitude and a latitude in degrees.
    pub fn from_degrees(lon: f64, lat: f64, zoom: u8) -> Self {
        Self { zoom, lon: round(lon * E7), lat: round(lat * E7) }
    }

    /// The longitude and the latitude in degrees.
    pub fn degrees(self) -> [f64; 2] {
        [self.lon, self.lat].map(|value| f64::from(value) / E7)
    }
}

/// The exact west, south, east and north edges of tiles, in E7.
#[derive(Clone, Copy, Debug)]
pub struct Edges([f64; 4]);

impl Edges {
    /// The outer edges of a rectangle of Web Mercator tiles.
    pub fn of(tiles: TileRect) -> Self {
        let side = f64::from(1u32 << tiles.zoom);
        let lon = |column: u32| (f64::from(column) / side * 360.0 - 180.0) * E7;
        let lat =
            |row: u32| (PI * (1.0 - 2.0 * f64::from(row) / side)).sinh().atan().to_degrees() * E7;
        Self([lon(tiles.west), lat(tiles.south), lon(tiles.east), lat(tiles.north)])
    }

    /// Each edge at the nearest unit.
    pub fn rounded(self) -> Bounds {
        let [west, south, east, north] = self.0.map(round);
        Bounds { west, south, east, north }
    }

    /// Each edge moved towards zero.
    pub fn truncated(self) -> Bounds {
        Self(self.0.map(f64::trunc)).rounded()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::TileId;

    #[test]
    fn the_world_routes_one_unit_inside_its_latitudes() {
        let world = Bounds::for_routing(TileRect::world(0));
        assert_eq!(world.to_string(), "-180,-85.0511287,180,85.0511287");
    }

    #[test]
    fn a_box_past_the_mercator_square_keeps_the_outermost_tiles() {
        assert_eq!(Bounds::GLOBE.tiles(5), TileRect::world(5));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_tiles_own_box_selects_that_tile_alone(id in 0..TileId::of_zoom(26).end.0, shift in 0..52u32) {
            let tile = TileRect::from(TileId(id >> shift).coord());
            prop_assert_eq!(Edges::of(tile).rounded().tiles(tile.zoom), tile);
            prop_assert_eq!(Bounds::for_routing(tile).tiles(tile.zoom), tile);
            prop_assert!(Bounds::for_routing(tile).is_valid());
        }
    }
}
