//! Following a million random tiles from the source into the slices, with readers of our own.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::{Arc, Mutex};

use pmtiles::{TileCoord, TileId};
use serde::Deserialize;
use serde_json::Value;
use smalti_tests::fixture::{Entry, Header, for_each_run};
use smalti_tests::{Extent, judge};

use crate::store::{Inspector, Source, Watch};

const TILES: u64 = 1_000_000;

/// One tile of each of some runs of the source, so that the ocean is not most of them.
pub(super) struct Sample {
    source: Source,
    /// In order, with their offsets in the file.
    tiles: Vec<Entry>,
    /// The slices that hold a tile of these are kept, for an update.
    city: Vec<u64>,
    watches: Mutex<BTreeMap<String, Arc<SliceWatch>>>,
}

struct SliceWatch {
    sample: Arc<Sample>,
    /// Where the slice says that each tile of the sample is, in order of position.
    places: Vec<Place>,
    longest: u64,
    /// For each tile, by its place in the sample, how many of its bytes were right.
    right_bytes: Mutex<BTreeMap<usize, u64>>,
    has_city: bool,
}

struct Place {
    position: u64,
    length: u64,
    tile: usize,
}

impl Sample {
    pub(super) fn of(planet: &Path, mut city: Vec<u64>) -> Arc<Self> {
        let (source, mut random, mut tiles) =
            (Source::open(planet), fastrand::Rng::with_seed(1), Vec::new());
        let Header { tile_entries, tiles: data, .. } = source.header;
        for_each_run(&fs::read(planet).unwrap(), &mut |run| {
            if random.u64(..tile_entries) < TILES {
                tiles.push(Entry {
                    id: run.id + random.u64(..run.run),
                    offset: data.offset + run.offset,
                    ..run
                });
            }
        });
        city.sort_unstable();
        Arc::new(Self { source, tiles, city, watches: Mutex::default() })
    }

    /// Fails unless the manifest routes every tile to a slice that had all its bytes. Returns how many there are.
    pub(super) fn check(&self, manifest: &Value) -> usize {
        let watches = std::mem::take(&mut *self.watches.lock().unwrap());
        let slices = manifest["slices"].as_object().unwrap();
        let extents: Vec<_> =
            slices.values().map(|slice| Extent::deserialize(&slice["header"]).unwrap()).collect();
        let right: Vec<_> =
            slices.keys().map(|name| watches[name].right_bytes.lock().unwrap()).collect();
        for (at, tile) in self.tiles.iter().enumerate() {
            let coord = TileCoord::from(TileId::new(tile.id).unwrap());
            let routed = judge::single_matches(&extents, coord);
            let is_right =
                matches!(routed[..], [slice] if right[slice].get(&at) == Some(&tile.length));
            assert!(is_right, "{coord:?} is routed to {routed:?}, which lacks its bytes");
        }
        self.tiles.len()
    }
}

impl Inspector for Sample {
    fn watch(self: Arc<Self>, name: &str, head: &[u8]) -> Arc<dyn Watch> {
        let (data, mut places, mut has_city) = (Header::of(head).tiles.offset, Vec::new(), false);
        let (mut next, mut city) = (0, &self.city[..]);
        for_each_run(head, &mut |run| {
            if self.tiles.get(next).is_some_and(|tile| tile.id < run.id) {
                next += self.tiles[next..].partition_point(|tile| tile.id < run.id);
            }
            while let Some(tile) = self.tiles.get(next).filter(|tile| tile.id < run.id + run.run) {
                // A blob of another length cannot be right.
                places.extend((tile.length == run.length).then_some(Place {
                    position: data + run.offset,
                    length: run.length,
                    tile: next,
                }));
                next += 1;
            }
            while let [id, rest @ ..] = city
                && *id < run.id + run.run
            {
                (has_city, city) = (has_city || *id >= run.id, rest);
            }
        });
        places.sort_unstable_by_key(|place| place.position);
        let longest = places.iter().map(|place| place.length).max().unwrap_or(0);
        let watch = Arc::new(SliceWatch {
            sample: self.clone(),
            places,
            longest,
            right_bytes: Mutex::default(),
            has_city,
        });
        self.watches.lock().unwrap().insert(name.into(), watch.clone());
        watch
    }
}

impl Watch for SliceWatch {
    fn see(&self, position: u64, bytes: &[u8]) {
        let (Sample { source, tiles, .. }, end) = (&*self.sample, position + bytes.len() as u64);
        let first = self.places.partition_point(|place| place.position + self.longest <= position);
        for place in self.places[first..].iter().take_while(|place| place.position < end) {
            let (from, to) = (place.position.max(position), end.min(place.position + place.length));
            let within = |at: u64| usize::try_from(at - position).unwrap();
            if from < to
                && source.has(
                    tiles[place.tile].offset + from - place.position,
                    &bytes[within(from)..within(to)],
                )
            {
                *self.right_bytes.lock().unwrap().entry(place.tile).or_default() += to - from;
            }
        }
    }

    fn keeps_all(&self) -> bool {
        self.has_city
    }
}
