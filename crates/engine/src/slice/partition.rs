//! What the stages hand on to each other.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use smalti_archive::{Bounds, Cover, Face, TileRect};
use smalti_manifest::Selection;

/// A zoom band and a rectangle at its lowest zoom, with all that lies below it in the band.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Region {
    pub face: Face,
    pub rect: TileRect,
    pub max_zoom: u8,
}

impl Region {
    /// The least region around some rectangles.
    pub(crate) fn around(face: Face, rects: impl Iterator<Item = TileRect>) -> Option<Self> {
        rects.map(|rect| Self { face, rect, max_zoom: rect.zoom }).reduce(Self::union)
    }

    /// The least region around both.
    #[inline]
    pub(crate) fn union(self, other: Self) -> Self {
        let zoom = self.rect.zoom.min(other.rect.zoom);
        Self {
            rect: self.rect.at_zoom(zoom).union(other.rect.at_zoom(zoom)),
            max_zoom: self.max_zoom.max(other.max_zoom),
            ..self
        }
    }

    /// Whether all of `other` lies in here.
    pub(crate) fn holds(&self, other: &Self) -> bool {
        self.face == other.face && self.union(*other) == *self
    }

    /// The part of `rect` that lies in here.
    #[inline]
    pub(crate) fn clip(&self, rect: TileRect) -> Option<TileRect> {
        let in_band = (self.rect.zoom..=self.max_zoom).contains(&rect.zoom);
        in_band.then(|| self.rect.at_zoom(rect.zoom).intersection(rect)).flatten()
    }

    /// The selected tiles in here.
    pub(crate) fn cover(&self, selection: &Selection) -> Cover {
        Cover::new(self.face, selection.rects().into_iter().filter_map(|rect| self.clip(rect)))
    }
}

/// A region that is to become one slice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Partition {
    /// Its place in the plan. The halves of a partition that was too large keep its number.
    pub number: u32,
    /// Its tiles.
    pub region: Region,
    /// The bytes that the survey expects.
    pub estimate: u64,
}

impl Partition {
    /// The area of its region.
    pub fn bounds(&self) -> Bounds {
        Bounds::on_face(self.region.face, self.region.rect)
    }

    /// Its face if that is one of the S2 cube, and its corners at its lowest zoom.
    pub fn place(&self) -> (Option<u8>, [u32; 4]) {
        (self.region.face.s2(), self.region.rect.corners())
    }

    /// The zooms of its region.
    pub fn zooms(&self) -> RangeInclusive<u8> {
        self.region.rect.zoom..=self.region.max_zoom
    }
}
