//! What a manifest says of the whole tileset, and of each slice.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use smalti_archive::limits::MAX_ZOOM;
use smalti_archive::{Bounds, Center, Face, TileRect, TileType};

/// The fields of a PMTiles header that clients use.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MosaicHeader {
    /// The area and zooms of the whole tileset.
    #[serde(flatten)]
    pub coverage: SliceHeader,
    /// Where the map opens.
    #[serde(flatten)]
    pub center: Center,
    /// What the tiles are.
    pub tile_type: TileType,
    /// The PMTiles code of the tiles' compression. Tools disagree on it, so trust the slices.
    pub tile_compression: u8,
}

/// The box and zooms by which clients choose a slice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SliceHeader {
    /// The box of the tiles' ancestors at `min_zoom`.
    #[serde(flatten)]
    pub bounds: Bounds,
    /// The lowest zoom.
    pub min_zoom: u8,
    /// The highest zoom.
    pub max_zoom: u8,
}

impl SliceHeader {
    /// The header of tiles in a box and a range of zooms.
    pub fn new(bounds: Bounds, zooms: &RangeInclusive<u8>) -> Self {
        Self { bounds, min_zoom: *zooms.start(), max_zoom: *zooms.end() }
    }

    /// The lowest to the highest zoom.
    pub fn zooms(&self) -> RangeInclusive<u8> {
        self.min_zoom..=self.max_zoom
    }
}

/// One slice.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SliceEntry {
    /// What clients route by.
    pub header: SliceHeader,
    /// The face of the S2 cube that its tiles are on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub face: Option<u8>,
    /// On that face, the first and last column and row of its tiles' ancestors at `min_zoom`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tile_bounds: Option<[u32; 4]>,
    /// The file's size in bytes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub size: Option<u64>,
    /// How many tiles it holds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tiles: Option<u64>,
    /// The file's BLAKE3 digest in hex.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub blake3: Option<String>,
}

impl SliceEntry {
    /// An entry with only what every manifest has.
    pub fn new(header: SliceHeader) -> Self {
        Self { header, face: None, tile_bounds: None, size: None, tiles: None, blake3: None }
    }

    /// Its face, and its rectangle at its lowest zoom, unless they make no sense.
    pub fn place(&self) -> Option<(Face, TileRect)> {
        let zoom = Some(self.header.min_zoom)
            .filter(|&zoom| zoom <= self.header.max_zoom.min(MAX_ZOOM))?;
        match self.face {
            None => Some((Face::MERCATOR, self.header.bounds.tiles(zoom))),
            Some(face) => Face::of_cube(face).zip(TileRect::from_corners(zoom, self.tile_bounds?)),
        }
    }
}
