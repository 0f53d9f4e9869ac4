use foldhash::HashSet;
use smalti_archive::{Blob, Face, TileRect};

use crate::slice::partition::{Partition, Region};
use crate::slice::survey::{Cell, Summary};

/// A cell, or what a cut has left of one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Share<'a> {
    pub(super) rect: TileRect,
    pub(super) own: f64,
    pub(super) shared: &'a [Blob],
}

impl<'a> Share<'a> {
    fn of(cell: &'a Cell, rect: TileRect) -> Self {
        Self { rect, own: cell.own as f64, shared: &cell.shared }
    }
}

/// The running weight of shares, in which a shared blob counts once.
#[derive(Default)]
pub(super) struct Tally {
    pub(super) bytes: f64,
    pub(super) blobs: HashSet<Blob>,
}

impl Tally {
    pub(super) fn add(&mut self, shares: &[Share]) {
        for share in shares {
            let new = share.shared.iter().filter(|&&blob| self.blobs.insert(blob));
            self.bytes += share.own + new.map(|blob| f64::from(blob.length)).sum::<f64>();
        }
    }
}

/// Some shares in zoom order, with the least region around them.
#[derive(Clone, Debug)]
pub(super) struct Load<'a> {
    pub(super) shares: Vec<Share<'a>>,
    pub(super) region: Region,
    pub(super) weight: f64,
    /// Whether nearly all of the weight is one blob, which both sides of any cut might need.
    pub(super) is_one_blob: bool,
}

impl<'a> Load<'a> {
    fn new(face: Face, shares: Vec<Share<'a>>) -> Option<Self> {
        let region = Region::around(face, shares.iter().map(|share| share.rect))?;
        let mut tally = Tally::default();
        tally.add(&shares);
        let is_one_blob = tally.blobs.iter().any(|blob| f64::from(blob.length) > tally.bytes * 0.9);
        Some(Self { shares, region, weight: tally.bytes, is_one_blob })
    }

    pub(super) fn by_face(summary: &'a Summary) -> Vec<Self> {
        let load = |cells: &'a [Cell]| {
            Self::new(cells[0].face, cells.iter().map(|cell| Share::of(cell, cell.rect)).collect())
        };
        summary.cells.chunk_by(|a, b| a.face == b.face).filter_map(load).collect()
    }

    /// The summary of one region, whose cells may reach past its edges.
    pub(super) fn within(summary: &'a Summary, region: &Region) -> Option<Self> {
        let shares =
            summary.cells.iter().filter_map(|cell| Some(Share::of(cell, region.clip(cell.rect)?)));
        Self::new(region.face, shares.collect())
    }

    #[expect(
        clippy::cast_possible_truncation,
        clippy::cast_sign_loss,
        reason = "an estimate of bytes"
    )]
    pub(super) fn partition(&self) -> Partition {
        Partition { number: 0, region: self.region, estimate: self.weight as u64 }
    }

    /// The shares of each zoom, from the lowest.
    pub(super) fn zooms(&self) -> impl Iterator<Item = &[Share<'a>]> {
        self.shares.chunk_by(|a, b| a.rect.zoom == b.rect.zoom)
    }

    /// The zooms up to `zoom`, and those past it.
    pub(super) fn split_after(&self, zoom: u8) -> Option<[Self; 2]> {
        let (low, high) =
            self.shares.split_at(self.shares.partition_point(|share| share.rect.zoom <= zoom));
        Some([
            Self::new(self.region.face, low.to_vec())?,
            Self::new(self.region.face, high.to_vec())?,
        ])
    }

    /// What lies in a region. A cell on its edge is shared out by area.
    pub(super) fn inside(&self, region: &Region) -> Option<Self> {
        let part = |share: &Share<'a>| {
            let rect = region.clip(share.rect)?;
            Some(Share {
                rect,
                own: share.own * (rect.area() as f64 / share.rect.area() as f64),
                ..*share
            })
        };
        Self::new(region.face, self.shares.iter().filter_map(part).collect())
    }
}
