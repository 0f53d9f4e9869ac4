//! Cutting a load into few pieces that fit. Every cut crosses its whole region, by zoom, x or y.

use std::cmp::Reverse;

use foldhash::HashMap;

use super::cut::Cut;
use super::load::{Load, Tally};
use crate::slice::partition::Partition;

/// The first of each suits most tilesets. Other pairs get a turn only while slices are wasted.
const SLACKS: [f64; 4] = [1.02, 1.0, 1.06, 1.12];
const COARSENESSES: [f64; 3] = [1.0 / 8.0, 1.0 / 32.0, 1.0];

#[derive(Clone, Copy)]
struct Strategy {
    /// How much more room than weight a band is given, for cuts that cannot fall exactly.
    slack: f64,
    /// The share of a slice that may lie under one cell of a band's grid.
    coarseness: f64,
}

/// Partitions that each weigh at most `capacity`, or cannot be made lighter.
pub(super) fn divide(load: &Load, capacity: u64) -> Vec<Partition> {
    let capacity = capacity as f64;
    let good_enough = (load.weight / capacity).ceil() * 1.04;
    let mut best = Vec::new();
    // Coarseness only says where bands end, so with one zoom each gives the same plan.
    let has_bands = load.region.rect.zoom < load.region.max_zoom;
    let coarsenesses = if has_bands { &COARSENESSES[..] } else { &COARSENESSES[..1] };
    let with_slack =
        |slack| coarsenesses.iter().map(move |&coarseness| Strategy { slack, coarseness });
    for strategy in SLACKS.into_iter().flat_map(with_slack) {
        let partitions = Divider { capacity, strategy }.run(load.clone());
        if best.is_empty() || partitions.len() < best.len() {
            best = partitions;
        }
        if best.len() as f64 <= good_enough.ceil() {
            break;
        }
    }
    best
}

/// Two pieces of about equal weight, unless the load is one tile.
pub(super) fn halve<'a>(load: &Load<'a>) -> Option<[Load<'a>; 2]> {
    let by_zoom =
        (load.region.rect.zoom..load.region.max_zoom).filter_map(|zoom| load.split_after(zoom));
    let by_area = most_even(&Cut::all(load)).and_then(|cut| cut.apply(load));
    let heavier = |[a, b]: &[Load; 2]| a.weight.max(b.weight);
    by_area.into_iter().chain(by_zoom).min_by(|a, b| heavier(a).total_cmp(&heavier(b)))
}

fn most_even(cuts: &[Cut]) -> Option<&Cut> {
    let unevenness = |cut: &&Cut| {
        (cut.weights[0] - cut.weights[1]).abs() / load_of(cut) + f64::from(!cut.is_short) / 10.0
    };
    cuts.iter().min_by(|a, b| unevenness(a).total_cmp(&unevenness(b)))
}

fn load_of(cut: &Cut) -> f64 {
    cut.weights[0] + cut.weights[1]
}

struct Divider {
    capacity: f64,
    strategy: Strategy,
}

/// A load, and how many slices it may take if that has been settled.
type Piece<'a> = (Load<'a>, Option<f64>);

impl Divider {
    fn run(&self, load: Load) -> Vec<Partition> {
        let (mut open, mut partitions) = (vec![(load, None)], Vec::new());
        while let Some((load, allowance)) = open.pop() {
            match self.split(&load, allowance) {
                Some([first, second]) => open.extend([second, first]),
                None => partitions.push(load.partition()),
            }
        }
        partitions
    }

    fn split<'a>(&self, load: &Load<'a>, allowance: Option<f64>) -> Option<[Piece<'a>; 2]> {
        if load.weight <= self.capacity || load.is_one_blob {
            return None;
        }
        if (allowance.is_none() || load.region.rect.area() == 1)
            && let Some(bands) = load.split_after(self.band_end(load))
        {
            return Some(bands.map(|band| (band, None)));
        }
        let cuts = Cut::all(load);
        let allowance = allowance
            .unwrap_or_else(|| (load.weight * self.strategy.slack / self.capacity).ceil())
            .max(2.0);
        let (cut, allowances) = [allowance, allowance + 1.0]
            .into_iter()
            .find_map(|allowance| self.best_cut(&cuts, allowance))
            .or_else(|| Some((most_even(&cuts)?, [None; 2])))?;
        let [first, second] = cut.apply(load)?;
        Some([(first, allowances[0]), (second, allowances[1])])
    }

    /// The last zoom of the band that starts a load: as deep as still fits in one slice, or can be
    /// cut finely enough on the grid of the first zoom.
    fn band_end(&self, load: &Load) -> u8 {
        let grid = load.region.rect;
        let (mut tally, mut cells, mut heaviest) =
            (Tally::default(), HashMap::<_, f64>::default(), 0.0f64);
        let acceptable = load.zooms().take_while(|shares| {
            tally.add(shares);
            for share in *shares {
                let ancestors = share.rect.at_zoom(grid.zoom);
                let cell = cells.entry(ancestors).or_default();
                *cell += share.own / ancestors.area() as f64;
                heaviest = heaviest.max(*cell);
            }
            tally.bytes <= self.capacity
                || (grid.area() > 1 && heaviest <= self.capacity * self.strategy.coarseness)
        });
        acceptable.last().map_or(grid.zoom, |shares| shares[0].rect.zoom)
    }

    /// The best of the cuts after which both sides fit in their part of `allowance` slices.
    fn best_cut<'c>(&self, cuts: &'c [Cut], allowance: f64) -> Option<(&'c Cut, [Option<f64>; 2])> {
        let rate = |cut: &'c Cut| {
            let first =
                (allowance * cut.weights[0] / load_of(cut)).round().clamp(1.0, allowance - 1.0);
            let slices = [first, allowance - first];
            let fills = [0, 1].map(|side| cut.weights[side] / (slices[side] * self.capacity));
            // A side that is cut again needs its share of the spare room.
            let fair_fill = (load_of(cut) / (allowance * self.capacity)).midpoint(1.0);
            let is_fair = [0, 1].iter().all(|&side| slices[side] < 2.0 || fills[side] <= fair_fill);
            let is_balanced = slices[0].min(slices[1]) * 3.0 >= allowance;
            let fullest = fills[0].max(fills[1]);
            let merit =
                (is_fair, is_balanced, cut.is_short, cut.alignment(), Reverse(fullest.to_bits()));
            (fullest <= 1.0).then_some((merit, cut, slices.map(Some)))
        };
        cuts.iter()
            .filter_map(rate)
            .max_by_key(|(merit, ..)| *merit)
            .map(|(_, cut, slices)| (cut, slices))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::{any, prop_assert, prop_assert_eq, proptest};
    use smalti_archive::{DirectoryOptions, Entry, Face, TileId, TileRect};

    use super::*;
    use crate::slice::partition::Region;
    use crate::slice::survey::{Scale, summarize};

    const CAPACITY: u64 = 64 << 10;

    fn plan(entries: &[Entry], capacity: u64) -> Vec<Region> {
        let summary = summarize(
            Face::MERCATOR,
            entries,
            Scale::new(capacity, 0, DirectoryOptions::default()),
        )
        .unwrap();
        divide(&Load::by_face(&summary)[0], capacity)
            .iter()
            .map(|partition| partition.region)
            .collect()
    }

    /// Runs with gaps of every scale, some of them over a few repeated blobs.
    fn random_entries(seed: u64) -> Vec<Entry> {
        let mut random = fastrand::Rng::with_seed(seed);
        let (max_gap, max_length, repeats) =
            (1 << random.u32(..16), 1 << random.u32(4..15), random.f64());
        let (mut id, mut offset) = (TileId(random.u64(..100)), 1 << 20);
        let count = random.usize(1..600);
        let entry = |_| {
            let (blob, length) = (random.u32(1..6), random.u32(1..=max_length));
            offset += u64::from(length);
            let entry = if random.f64() < repeats {
                Entry {
                    id,
                    offset: u64::from(blob) << 16,
                    length: blob * 3000,
                    run: random.u32(1..20),
                }
            } else {
                Entry { id, offset: offset - u64::from(length), length, run: 1 }
            };
            id = entry.end() + random.u64(..max_gap);
            entry
        };
        (0..count).map(entry).collect()
    }

    /// Whether straight cuts, each across all that is left, can separate every region.
    fn is_guillotine(regions: &[Region]) -> bool {
        let spans = |region: &Region| {
            let TileRect { west, east, north, south, .. } = region.rect.at_zoom(26);
            [
                (region.rect.zoom.into(), u32::from(region.max_zoom) + 1),
                (west, east),
                (north, south),
            ]
        };
        let lines =
            (0..3).flat_map(|axis| regions.iter().map(move |region| (axis, spans(region)[axis].1)));
        let mut sides = lines.filter_map(|(axis, at)| {
            let (before, after): (Vec<_>, Vec<_>) =
                regions.iter().partition(|region| spans(region)[axis].1 <= at);
            (!after.is_empty() && after.iter().all(|region| spans(region)[axis].0 >= at))
                .then_some([before, after])
        });
        regions.len() <= 1
            || sides.next().is_some_and(|sides| sides.iter().all(|side| is_guillotine(side)))
    }

    #[test]
    fn an_even_pyramid_wastes_under_a_tenth() {
        let tiles = TileId::of_zoom(8).end.0;
        let entries: Vec<_> = (0..tiles)
            .map(|id| Entry { id: TileId(id), offset: id * 500, length: 500, run: 1 })
            .collect();
        for capacity in [200_000, 1 << 20, 5_000_000] {
            let fewest = (tiles * 500).div_ceil(capacity) as f64;
            assert!(plan(&entries, capacity).len() as f64 <= fewest * 1.1 + 1.0, "at {capacity}");
        }
    }

    #[test]
    fn blobs_repeated_everywhere_are_paid_for_once() {
        let entry =
            |id: u64| Entry { id: TileId(id), offset: id % 5 * 10_000, length: 10_000, run: 1 };
        assert_eq!(plan(&(0..20_000).map(entry).collect::<Vec<_>>(), CAPACITY).len(), 1);
    }

    #[test]
    fn a_vast_run_of_a_blob_that_fills_a_slice_is_not_cut() {
        let run = Entry { id: TileId(0), offset: 0, length: 66_000, run: u32::MAX };
        assert_eq!(plan(&[run], CAPACITY).len(), 1);
    }

    proptest! {
        #![proptest_config(crate::seeded(96))]

        #[test]
        fn each_tile_is_in_one_region_and_cuts_cross_whole_regions(seed in any::<u64>()) {
            let entries = random_entries(seed);
            let regions = plan(&entries, CAPACITY);
            for id in entries.iter().flat_map(|entry| entry.id.0..entry.end().0) {
                let tile = TileId(id).coord().into();
                prop_assert_eq!(regions.iter().filter(|region| region.clip(tile).is_some()).count(), 1);
            }
            prop_assert!(is_guillotine(&regions));
            prop_assert_eq!(plan(&entries, CAPACITY), regions);
        }
    }
}
