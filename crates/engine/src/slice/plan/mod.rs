//! Stage two: from a summary to partitions. Nothing here reads or writes.

mod budget;
mod cut;
mod divide;
mod load;
mod recut;
mod scraps;

use foldhash::HashSet;
use smalti_manifest::{Mosaic, SliceEntry};

pub(super) use self::budget::Budget;
use self::load::Load;
pub(super) use self::recut::are_separable;
use self::recut::{UNNUMBERED, recut};
use self::scraps::merge_scraps;
use super::partition::{Partition, Region};
use super::survey::Summary;
use crate::limits::MAX_SLICED_ZOOM;
use crate::published::number_of;

/// A plan whose sizes are estimates, and whose new partitions have no numbers yet.
pub(super) struct Draft {
    pub(super) partitions: Vec<Partition>,
    /// All the tiles as one partition, if they could be one slice without undoing anyone's choice.
    pub(super) whole: Option<Partition>,
}

/// Divides a summary into partitions, following the `published` ones where they still fit.
///
/// The `carried` ones among them stay as they are, and the summary has none of their tiles.
pub(super) fn draft(
    summary: &Summary,
    published: &[Partition],
    carried: &[Partition],
    budget: Budget,
) -> Draft {
    let faces = Load::by_face(summary);
    let divide = |face| recut(face, published, budget.capacity(), budget.limit);
    let whole = match &faces[..] {
        [face] if published.is_empty() && budget.headroom == 0 => Some(face.partition()),
        _ => None,
    };
    // A square of the summary can reach into a carried slice's region, though none of its tiles does.
    let taken: HashSet<_> = carried.iter().map(|old| old.region).collect();
    let partitions =
        faces.iter().flat_map(divide).filter(|new| !taken.contains(&new.region)).collect();
    Draft { partitions, whole }
}

/// Merges scraps among `partitions`, and returns where `carried` slices are in the way of that.
pub(super) fn gather_scraps(
    summary: &Summary,
    partitions: &mut Vec<Partition>,
    published: &[Partition],
    carried: &[Partition],
    budget: Budget,
) -> Vec<Region> {
    merge_scraps(&Load::by_face(summary), partitions, published, carried, budget)
}

/// Whether a partition follows no published cut.
pub(super) fn is_new(partition: &Partition) -> bool {
    partition.number == UNNUMBERED
}

/// Gives the new partitions the numbers that follow the `published` ones.
pub(super) fn number(partitions: &mut [Partition], published: &[Partition]) {
    let first = published.iter().map(|partition| partition.number + 1).max().unwrap_or(0);
    let new = partitions.iter_mut().filter(|partition| is_new(partition));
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
        Some(Partition { number, region, estimate: slice.size.unwrap_or(0) })
    };
    mosaic.slices.iter().filter_map(partition).collect()
}

/// Cuts a partition in two by its own summary, or gives `None` if it is one tile.
pub(super) fn halve(partition: &Partition, summary: &Summary) -> Option<[Partition; 2]> {
    let halves = divide::halve(&Load::within(summary, &partition.region)?)?;
    Some(halves.map(|half| Partition { number: partition.number, ..half.partition() }))
}
