//! Merging small slices once there are too many.
//!
//! A rebuild leaves its neighbours alone, so every addition is a slice of its own. When a mosaic would
//! have more than twice the slices of a fresh plan, the lightest groups of neighbours are cut afresh.
//! Until then nothing is merged, since merging rewrites tiles that have not changed.

use super::budget::Budget;
use super::divide::divide;
use super::load::Load;
use super::recut::groups;
use crate::slice::partition::{Partition, Region};

/// The slices that a mosaic may have beyond twice the fewest. One more is left for a late split.
const SPARE_SLICES: usize = 3;

/// Merges among `partitions`. Returns the regions in which `carried` slices are in the way of that.
pub(super) fn merge_scraps(
    faces: &[Load],
    partitions: &mut Vec<Partition>,
    published: &[Partition],
    carried: &[Partition],
    budget: Budget,
) -> Vec<Region> {
    let weighed = |old: &Partition| Partition {
        estimate: old.estimate.saturating_sub(budget.overhead),
        ..*old
    };
    let carried: Vec<_> = carried.iter().map(weighed).collect();
    let all = [&partitions[..], &carried].concat();
    let fewest_for = |weight: u64| fewest_slices(weight, budget);
    let mut fewest = fewest_for(
        faces.iter().map(|face| face.partition().estimate).sum::<u64>() + weight_of(&carried),
    );
    let excess = |fewest: usize| all.len().saturating_sub(2 * fewest + SPARE_SLICES);
    if published.is_empty() || excess(fewest) == 0 {
        return Vec::new();
    }
    if carried.is_empty() {
        let fresh: usize = faces.iter().map(|face| divide(face, budget.capacity()).len()).sum();
        fewest = fewest.max(fresh.saturating_sub(1));
    } else if all.len() <= published.len()
        && fewest >= fewest_for(published.iter().map(|old| weighed(old).estimate).sum())
    {
        // A patch that makes nothing worse should cost no more than its own slices.
        return Vec::new();
    }

    let saving = |group: &[Partition]| {
        group.len().saturating_sub(
            usize::try_from(weight_of(group).div_ceil(budget.capacity()).max(1))
                .unwrap_or(usize::MAX),
        )
    };
    let mut groups = groups(&all).unwrap_or_default();
    groups.retain(|(_, group)| saving(group) > 0);
    groups.sort_by_cached_key(|(region, group)| (weight_of(group) / saving(group) as u64, *region));
    let (mut excess, mut wanted) = (excess(fewest), Vec::new());
    for (region, group) in groups {
        let is_inside = |partition: &Partition| region.holds(&partition.region);
        if excess == 0 {
            break;
        } else if carried.iter().any(is_inside) {
            wanted.push(region);
            excess = excess.saturating_sub(saving(&group));
            continue;
        }
        let load = faces
            .iter()
            .find(|face| face.region.face == region.face)
            .and_then(|face| face.inside(&region));
        let fresh = load.map(|load| divide(&load, budget.capacity())).unwrap_or_default();
        let mut numbers: Vec<_> =
            partitions.iter().filter(|old| is_inside(old)).map(|old| old.number).collect();
        if fresh.len() < numbers.len() {
            excess = excess.saturating_sub(numbers.len() - fresh.len());
            numbers.sort_unstable();
            partitions.retain(|old| !is_inside(old));
            partitions.extend(
                fresh.into_iter().zip(numbers).map(|(new, number)| Partition { number, ..new }),
            );
        }
    }
    wanted
}

fn weight_of(partitions: &[Partition]) -> u64 {
    partitions.iter().map(|partition| partition.estimate).sum()
}

/// No more than a fresh plan would have, even if the estimates are a little high.
fn fewest_slices(weight: u64, budget: Budget) -> usize {
    usize::try_from((weight / 10 * 9).div_ceil(budget.capacity())).unwrap_or(usize::MAX).max(1)
}
