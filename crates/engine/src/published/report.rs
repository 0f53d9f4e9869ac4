//! What a run tells its caller about a mosaic.

use serde::{Deserialize, Serialize};
use smalti_archive::{Bounds, Extent};
use smalti_manifest::{Mosaic, SliceEntry, SliceHeader};

use super::names::number_of;

/// What a run made, or would make.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The slices, in the manifest's order.
    pub slices: Vec<Slice>,
    /// What was skipped or overruled.
    pub warnings: Vec<String>,
}

impl Report {
    /// The report of a run that wrote no slice of `mosaic`.
    pub(crate) fn of_published(mosaic: &Mosaic, warnings: Vec<String>) -> Self {
        Self { slices: mosaic.slices.iter().map(Slice::published).collect(), warnings }
    }
}

/// One file of a mosaic.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Slice {
    /// The file's name, beside the manifest.
    pub name: String,
    /// Its part number.
    pub number: u32,
    /// Its size in bytes.
    pub size: u64,
    /// How many tiles it holds.
    pub tiles: u64,
    /// The box by which clients find it.
    pub bounds: Bounds,
    /// Its face, if its tiles are on the S2 cube.
    pub face: Option<u8>,
    /// The first and last column and row of its tiles' ancestors at its lowest zoom.
    pub tile_bounds: [u32; 4],
    /// Its lowest zoom.
    pub min_zoom: u8,
    /// Its highest zoom.
    pub max_zoom: u8,
    /// Its BLAKE3 digest in hex, except in a dry run.
    pub blake3: Option<String>,
    /// Whether it was there already.
    pub reused: bool,
    /// The box of its tiles at its highest zoom.
    pub(crate) detail: Bounds,
    /// Where its tiles lie at each zoom. A worker of the first release does not say.
    #[serde(default)]
    pub(crate) extent: Extent,
}

impl Slice {
    /// A slice as a manifest describes it.
    pub(crate) fn published((name, entry): (&String, &SliceEntry)) -> Self {
        let SliceHeader { bounds, min_zoom, max_zoom } = entry.header;
        let (number, size, tiles) =
            (number_of(name).unwrap_or(0), entry.size.unwrap_or(0), entry.tiles.unwrap_or(0));
        Self {
            name: name.clone(),
            number,
            size,
            tiles,
            bounds,
            min_zoom,
            max_zoom,
            blake3: entry.blake3.clone(),
            reused: true,
            face: entry.face,
            tile_bounds: entry.place().map(|(_, rect)| rect.corners()).unwrap_or_default(),
            detail: bounds,
            extent: Extent::default(),
        }
    }

    /// What the manifest says of it.
    pub(crate) fn entry(&self) -> SliceEntry {
        SliceEntry {
            header: SliceHeader::new(self.bounds, &(self.min_zoom..=self.max_zoom)),
            face: self.face,
            tile_bounds: self.face.map(|_| self.tile_bounds),
            size: Some(self.size),
            tiles: Some(self.tiles),
            blake3: self.blake3.clone(),
        }
    }
}

/// Puts slices in the manifest's order, which does not depend on who finished first.
pub(crate) fn sort_slices(slices: &mut [Slice]) {
    slices.sort_by_key(|slice| (slice.number, slice.min_zoom, slice.tile_bounds));
}
