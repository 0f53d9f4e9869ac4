//! The straight cuts across a load, and what each leaves on either side.

use foldhash::HashMap;
use smalti_archive::{Blob, TileRect};

use super::load::Load;
use crate::slice::partition::Region;

/// A wide region is looked at in at most about this many strips.
const MAX_STRIPS: u32 = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Axis {
    X,
    Y,
}

impl Axis {
    fn span(self, rect: TileRect) -> (u32, u32) {
        match self {
            Self::X => (rect.west, rect.east),
            Self::Y => (rect.north, rect.south),
        }
    }
}

/// A line across a whole region, on the grid of its lowest zoom.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cut {
    axis: Axis,
    at: u32,
    /// The weight before the line and after it.
    pub(super) weights: [f64; 2],
    /// Whether it crosses the region the short way, which leaves squarer pieces.
    pub(super) is_short: bool,
}

impl Cut {
    /// Every cut that has cells on both sides.
    pub(super) fn all(load: &Load) -> Vec<Self> {
        [Axis::X, Axis::Y].into_iter().flat_map(|axis| along(load, axis)).collect()
    }

    /// How coarse a grid the line lies on. A coarser one breaks the curve into fewer ranges.
    pub(super) fn alignment(&self) -> u32 {
        self.at.trailing_zeros()
    }

    pub(super) fn apply<'a>(&self, load: &Load<'a>) -> Option<[Load<'a>; 2]> {
        let rect = load.region.rect;
        let (before, after) = match self.axis {
            Axis::X => (TileRect { east: self.at, ..rect }, TileRect { west: self.at, ..rect }),
            Axis::Y => (TileRect { south: self.at, ..rect }, TileRect { north: self.at, ..rect }),
        };
        let side = |rect| load.inside(&Region { rect, ..load.region });
        Some([side(before)?, side(after)?])
    }
}

fn along(load: &Load, axis: Axis) -> Vec<Cut> {
    let rect = load.region.rect;
    let (start, end) = axis.span(rect);
    let shift = (end - start).div_ceil(MAX_STRIPS).next_power_of_two().ilog2();
    let (first_strip, last_strip) = (start >> shift, (end - 1) >> shift);

    // What each strip adds when it is reached from the start, and when it is reached from the end.
    let mut strips = vec![[0.0; 2]; (last_strip - first_strip + 1) as usize];
    let mut blobs = HashMap::<Blob, (u32, u32)>::default();
    for share in &load.shares {
        let shift = shift + u32::from(share.rect.zoom - rect.zoom);
        let (from, to) = axis.span(share.rect);
        let (first, last) = (from >> shift, (to - 1) >> shift);
        for strip in first..=last {
            let overlap = to.min((strip + 1) << shift) - from.max(strip << shift);
            let weight = share.own * f64::from(overlap) / f64::from(to - from);
            strips[(strip - first_strip) as usize].iter_mut().for_each(|sum| *sum += weight);
        }
        for &blob in share.shared {
            let reach = blobs.entry(blob).or_insert((first, last));
            *reach = (reach.0.min(first), reach.1.max(last));
        }
    }
    // Summed as integers, because the map's order differs from run to run and plans must not.
    let mut shared = vec![[0u64; 2]; strips.len()];
    for (blob, (first, last)) in blobs {
        shared[(first - first_strip) as usize][0] += u64::from(blob.length);
        shared[(last - first_strip) as usize][1] += u64::from(blob.length);
    }
    let strips: Vec<_> = strips
        .iter()
        .zip(shared)
        .map(|(own, shared)| [0, 1].map(|i| own[i] + shared[i] as f64))
        .collect();

    let is_short = end - start >= (rect.east - rect.west).max(rect.south - rect.north) * 2 / 3;
    let mut weights = [0.0, strips.iter().map(|strip| strip[1]).sum()];
    let cut = |(strip, added): (u32, [f64; 2])| {
        weights = [weights[0] + added[0], weights[1] - added[1]];
        Cut { axis, at: (strip + 1) << shift, weights, is_short }
    };
    (first_strip..last_strip).zip(strips).map(cut).collect()
}
