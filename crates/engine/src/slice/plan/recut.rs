//! Planning around the cuts of a published mosaic, so that unchanged slices come out the same.
//!
//! Each old slice keeps its exact region. Tiles outside all of them get slices of their own, which
//! leaves their neighbours untouched. Every cut still crosses its whole region.

use smalti_archive::TileRect;

use super::divide::divide;
use super::load::Load;
use crate::slice::partition::{Partition, Region};

/// Marks a partition that has no number from an earlier revision.
pub(super) const UNNUMBERED: u32 = u32::MAX;

/// Partitions for `load` that follow `old` where its slices have not clearly outgrown `limit`.
pub(super) fn recut(load: &Load, old: &[Partition], capacity: u64, limit: u64) -> Vec<Partition> {
    let old: Vec<_> =
        old.iter().filter(|old| old.region.face == load.region.face).copied().collect();
    let (mut open, mut partitions) = (vec![(load.clone(), old)], Vec::new());
    // The first piece of a slice that is split keeps its number.
    let afresh = |load: &Load, first| {
        let numbers = std::iter::once(first).chain(std::iter::repeat(UNNUMBERED));
        numbers
            .zip(divide(load, capacity))
            .map(|(number, partition)| Partition { number, ..partition })
    };
    while let Some((load, old)) = open.pop() {
        let Some(known) = old.iter().map(|partition| partition.region).reduce(Region::union) else {
            partitions.extend(afresh(&load, UNNUMBERED));
            continue;
        };
        let (inside, outside) = carve(&load, &known);
        partitions.extend(outside.iter().flat_map(|load| afresh(load, UNNUMBERED)));
        let Some(inside) = inside else { continue };
        match (&old[..], separate(&old, &known)) {
            // Whether it really fits is for its exact layout to say.
            ([only], _) if inside.weight <= limit as f64 * 1.25 => {
                partitions.push(Partition { estimate: inside.partition().estimate, ..*only })
            }
            ([only], _) => partitions.extend(afresh(&inside, only.number)),
            (_, Some(sides)) => {
                let side = |region: Region| {
                    Some((
                        inside.inside(&region)?,
                        old.iter().filter(|old| region.holds(&old.region)).copied().collect(),
                    ))
                };
                open.extend(sides.into_iter().rev().filter_map(side));
            }
            (_, None) => partitions.extend(afresh(&inside, UNNUMBERED)),
        }
    }
    partitions
}

/// Every set of several partitions that straight cuts can part from the others, with the region around it.
///
/// `None` if some cannot be parted from each other, as in another tool's mosaic.
pub(super) fn groups(partitions: &[Partition]) -> Option<Vec<(Region, Vec<Partition>)>> {
    let mut sorted = partitions.to_vec();
    sorted.sort_by_key(|partition| partition.region.face);
    let mut open: Vec<_> =
        sorted.chunk_by(|a, b| a.region.face == b.region.face).map(<[_]>::to_vec).collect();
    let mut groups = Vec::new();
    while let Some(group) = open.pop() {
        if group.len() > 1 {
            let around = group.iter().map(|partition| partition.region).reduce(Region::union)?;
            let [first, _] = separate(&group, &around)?;
            open.extend(<[Vec<_>; 2]>::from(
                group.iter().partition(|partition| first.holds(&partition.region)),
            ));
            groups.push((around, group));
        }
    }
    Some(groups)
}

/// Whether a new plan can be cut around these partitions.
pub(crate) fn are_separable(partitions: &[Partition]) -> bool {
    groups(partitions).is_some()
}

/// What of a load is in a region, and what lies above, below and on each side of it.
fn carve<'a>(load: &Load<'a>, region: &Region) -> (Option<Load<'a>>, Vec<Load<'a>>) {
    let (own, world) = (region.rect, TileRect::world(region.rect.zoom));
    let column = TileRect { west: own.west, east: own.east, ..world };
    let beside = [
        TileRect { east: own.west, ..world },
        TileRect { west: own.east, ..world },
        TileRect { south: own.north, ..column },
        TileRect { north: own.south, ..column },
    ];
    let above = own.zoom.checked_sub(1).map(|max_zoom| Region {
        rect: TileRect::world(0),
        max_zoom,
        ..*region
    });
    let below = Region { rect: TileRect::world(region.max_zoom + 1), max_zoom: u8::MAX, ..*region };
    let around =
        above.into_iter().chain(beside.map(|rect| Region { rect, ..*region })).chain([below]);
    let outside = around.filter_map(|region| load.inside(&region)).collect();
    (load.inside(region), outside)
}

/// The two sides of the most even straight cut across `all` that passes between the partitions.
fn separate(partitions: &[Partition], all: &Region) -> Option<[Region; 2]> {
    let spans = |partition: &Partition| {
        let (region, TileRect { west, east, north, south, .. }) =
            (partition.region, partition.region.rect.at_zoom(all.rect.zoom));
        [(region.rect.zoom.into(), u32::from(region.max_zoom) + 1), (west, east), (north, south)]
    };
    let mut gaps = Vec::new();
    for axis in 0..3 {
        let mut spans: Vec<_> = partitions.iter().map(|partition| spans(partition)[axis]).collect();
        spans.sort_unstable();
        let mut reach = 0;
        for (before, (start, end)) in spans.into_iter().enumerate() {
            gaps.extend((before > 0 && reach <= start).then_some((
                before.min(partitions.len() - before),
                axis,
                start,
            )));
            reach = reach.max(end);
        }
    }
    let ((_, axis, at), rect) = (gaps.into_iter().max()?, all.rect);
    Some(match axis {
        0 => {
            let zoom = u8::try_from(at).ok()?;
            [Region { max_zoom: zoom - 1, ..*all }, Region { rect: rect.at_zoom(zoom), ..*all }]
        }
        1 => [TileRect { east: at, ..rect }, TileRect { west: at, ..rect }]
            .map(|rect| Region { rect, ..*all }),
        _ => [TileRect { south: at, ..rect }, TileRect { north: at, ..rect }]
            .map(|rect| Region { rect, ..*all }),
    })
}
