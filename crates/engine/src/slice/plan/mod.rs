//! Stage two: from a summary to partitions. Nothing here reads or writes.

mod cut;
mod divide;
mod load;
mod recut;

use smalti_manifest::{Mosaic, SliceEntry};

use self::load::Load;
use self::recut::{UNNUMBERED, recut};
use super::partition::{Partition, Region};
use super::survey::Summary;
use crate::limits::MAX_SLICED_ZOOM;
use crate::published::number_of;

/// How much a slice may hold.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    /// The size that no slice exceeds.
    pub(super) limit: u64,
    /// The bytes of a slice's header and metadata.
    pub(super) overhead: u64,
    /// The percentage that new cuts leave free.
    pub(super) headroom: u8,
}

impl Budget {
    /// The weight that a new cut aims for. Estimates err by a percent or so either way.
    fn capacity(self) -> u64 {
        let room = self.limit.saturating_sub(self.overhead) / 64 * 63;
        (room / 100 * (100 - u64::from(self.headroom))).max(1)
    }
}

/// A plan whose sizes are estimates, and whose new partitions have no numbers yet.
pub(super) struct Draft {
    pub(super) partitions: Vec<Partition>,
    /// All the tiles as one partition, if they could be one slice without undoing anyone's choice.
    pub(super) whole: Option<Partition>,
}

/// Divides a summary into partitions, following the `published` ones where they still fit.
pub(super) fn draft(summary: &Summary, published: &[Partition], budget: Budget) -> Draft {
    let faces = Load::by_face(summary);
    let divide = |face| recut(face, published, budget.capacity(), budget.limit);
    let whole = match &faces[..] {
        [face] if published.is_empty() && budget.headroom == 0 => Some(face.partition()),
        _ => None,
    };
    Draft { partitions: faces.iter().flat_map(divide).collect(), whole }
}

/// Gives the new partitions the numbers that follow the `published` ones.
pub(super) fn number(partitions: &mut [Partition], published: &[Partition]) {
    let first = published.iter().map(|partition| partition.number + 1).max().unwrap_or(0);
    let new = partitions.iter_mut().filter(|partition| partition.number == UNNUMBERED);
    for (number, partition) in (first..).zip(new) {
        partition.number = number;
    }
}

/// The cuts of a mosaic, to be followed. There are none if it is not ours or had a lower limit.
pub(super) fn cuts_of(mosaic: &Mosaic, limit: u64) -> Vec<Partition> {
    if mosaic.provenance.as_ref().is_none_or(|made| made.size_limit < Some(limit)) {
        return Vec::new();
    }
    let partition = |(name, slice): (&String, &SliceEntry)| {
        let number = number_of(name).filter(|&number| number < UNNUMBERED / 2)?;
        let (face, rect) = slice.place().filter(|_| slice.header.max_zoom <= MAX_SLICED_ZOOM)?;
        let region = Region { face, rect, max_zoom: slice.header.max_zoom };
        Some(Partition { number, region, estimate: 0 })
    };
    mosaic.slices.iter().filter_map(partition).collect()
}

/// Cuts a partition in two by its own summary, or gives `None` if it is one tile.
pub(super) fn halve(partition: &Partition, summary: &Summary) -> Option<[Partition; 2]> {
    let halves = divide::halve(&Load::within(summary, &partition.region)?)?;
    Some(halves.map(|half| Partition { number: partition.number, ..half.partition() }))
}
