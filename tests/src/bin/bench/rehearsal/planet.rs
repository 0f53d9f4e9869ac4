//! The directories of a planet with the totals of the Protomaps basemap. Its tiles are left out.
//!
//! Along the curve, land alternates between stretches of distinct tiles and *gaps*: runs of a blob
//! that is used elsewhere too. Crowded places have longer stretches and larger tiles.

#![expect(
    clippy::cast_possible_truncation,
    clippy::cast_sign_loss,
    reason = "sizes and ranks are small and positive"
)]

use std::collections::HashMap;
use std::fs;
use std::path::PathBuf;

use fastrand::Rng;
use smalti_tests::fixture::{Archive, Compression, Entry, Header, Layout, encode_directory};

use crate::planet::{Place, cached_file, land_crowds, refine};

pub(crate) const FULL_ZOOM: u8 = 15;
/// What the deepest zoom holds, and how many times less each zoom before it.
const BYTES: (f64, f64) = (68.9e9, 2.0);
const DISTINCT_TILES: (f64, f64) = (86.5e6, 2.72);
const GAPS_PER_DISTINCT_TILE: f64 = 0.329;
/// These hold the low zooms back, which have too few tiles for their share.
const MAX_DISTINCT_SHARE: f64 = 0.9;
const MAX_MEAN_BYTES: f64 = 40_000.0;

const SMALLEST_BYTES: f64 = 80.0;
const LARGEST_BYTES: f64 = 400_000.0;
/// Deeper tiles share the place of their ancestor at this zoom.
const PLACE_ZOOM: u8 = 12;
/// Each tile of this zoom has a lake or a forest, whose inside fills some gaps at every zoom.
const INTERIOR_ZOOM: u8 = 8;
const INTERIOR_SHARE: f64 = 1.0 / 3.0;
/// The other gaps draw from one population for the whole world, by Zipf's law.
const ZIPF_EXPONENT: f64 = 1.5;
/// The gamma function at 1 - 1 / that exponent.
const ZIPF_GAMMA: f64 = 2.679;
/// About as many leaves as a root can point to.
const LEAVES: f64 = 2900.0;

/// The file that holds all of the archive but its tiles, which is generated on first use.
pub(super) fn cached(max_zoom: u8) -> PathBuf {
    cached_file(&format!("rehearsal-z{max_zoom}.pmtiles"), |path| fs::write(path, head(max_zoom)))
}

/// How many of the worldwide blobs to expect among the gaps between so many distinct tiles.
pub(super) fn worldwide_blobs(distinct_tiles: f64) -> f64 {
    let draws = distinct_tiles * GAPS_PER_DISTINCT_TILE * (1.0 - INTERIOR_SHARE);
    ZIPF_GAMMA * ((ZIPF_EXPONENT - 1.0) * draws).powf(ZIPF_EXPONENT.recip())
}

fn head(max_zoom: u8) -> Vec<u8> {
    let entries = 2.0 * share_of(max_zoom, DISTINCT_TILES);
    let mut index = Index { leaf_size: 4096.max((entries / LEAVES) as usize), ..Index::default() };
    let (mut random, mut places) = (Rng::with_seed(1), vec![Place::WORLD]);
    for zoom in 0..=max_zoom {
        if (1..=PLACE_ZOOM).contains(&zoom) {
            places = refine(&places, zoom, &mut random);
        }
        add_zoom(&mut index, zoom, &places, &mut random);
    }
    index.into_head(max_zoom)
}

fn share_of(zoom: u8, (deepest, growth): (f64, f64)) -> f64 {
    deepest / growth.powi((FULL_ZOOM - zoom).into())
}

fn add_zoom(index: &mut Index, zoom: u8, places: &[Place], random: &mut Rng) {
    let tiles_per_place = 1 << (2 * zoom.saturating_sub(PLACE_ZOOM));
    let land: Vec<_> = land_crowds(places).flatten().collect();
    let fit = Fit::new(zoom, &land, tiles_per_place as f64);
    let mut gap = None;
    for (at, crowd) in land_crowds(places).enumerate() {
        let Some(crowd) = crowd else {
            index.repeat(Recurring::Ocean, tiles_per_place, random);
            gap = None;
            continue;
        };
        let (density, size) = (fit.density(crowd), fit.size(crowd));
        let interior = at >> (2 * zoom.min(PLACE_ZOOM).saturating_sub(INTERIOR_ZOOM));
        for _ in 0..tiles_per_place {
            let chance = if gap.is_some() { density } else { 1.0 - density };
            if random.f64() < chance * fit.restlessness {
                gap = if gap.is_some() { None } else { Some(Recurring::draw(interior, random)) };
            }
            match gap {
                Some(blob) => index.repeat(blob, 1, random),
                None => index.add((size * (0.5 + 1.5 * random.f64().powi(2))) as u64),
            }
        }
    }
}

/// The factors that give one zoom its totals.
struct Fit {
    density: f64,
    size: f64,
    /// How readily a stretch or a gap ends.
    restlessness: f64,
}

impl Fit {
    fn new(zoom: u8, land: &[f64], tiles_per_place: f64) -> Self {
        let sum = |term: &dyn Fn(f64) -> f64| {
            land.iter().map(|&crowd| term(crowd)).sum::<f64>() * tiles_per_place
        };
        let distinct = share_of(zoom, DISTINCT_TILES).min(sum(&|_| MAX_DISTINCT_SHARE));
        let bytes = share_of(zoom, BYTES).min(distinct * MAX_MEAN_BYTES);

        let mut fit = Self { density: 0.0, size: 0.0, restlessness: 0.0 };
        fit.density =
            solve(distinct, |density| sum(&|crowd| Self { density, ..fit }.density(crowd)));
        fit.size = solve(bytes, |size| {
            sum(&|crowd| fit.density(crowd) * Self { size, ..fit }.size(crowd))
        });
        let most_gaps = sum(&|crowd| fit.density(crowd) * (1.0 - fit.density(crowd)));
        Self { restlessness: (distinct * GAPS_PER_DISTINCT_TILE / most_gaps).min(1.0), ..fit }
    }

    /// The share of a place's tiles that are distinct.
    fn density(&self, crowd: f64) -> f64 {
        (self.density * crowd).min(1.0)
    }

    /// Their mean size.
    fn size(&self, crowd: f64) -> f64 {
        (SMALLEST_BYTES + self.size * crowd).min(LARGEST_BYTES)
    }
}

/// Where a rising function reaches `target`, by bisection.
fn solve(target: f64, function: impl Fn(f64) -> f64) -> f64 {
    let (mut low, mut high) = (1e-6, 1e6_f64);
    while high / low > 1.0001 {
        let middle = (low * high).sqrt();
        *(if function(middle) < target { &mut low } else { &mut high }) = middle;
    }
    high
}

/// A blob that is stored where it is first used, so that later uses point back to it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Recurring {
    Ocean,
    Interior(usize),
    Worldwide { rank: u64 },
}

impl Recurring {
    fn draw(interior: usize, random: &mut Rng) -> Self {
        if random.f64() < INTERIOR_SHARE {
            Self::Interior(interior)
        } else {
            Self::Worldwide { rank: random.f64().powf(1.0 / (1.0 - ZIPF_EXPONENT)) as u64 }
        }
    }
}

/// The directories of a clustered archive, encoded a leaf at a time.
#[derive(Default)]
struct Index {
    leaf_size: usize,
    leaf: Vec<Entry>,
    /// The blob of the last entry, unless that is a distinct tile.
    repeating: Option<Recurring>,
    root: Vec<Entry>,
    leaves: Vec<u8>,
    recurring: HashMap<Recurring, (u64, u64)>,
    totals: Header,
}

impl Index {
    fn add(&mut self, length: u64) {
        let offset = allocate(&mut self.totals, length);
        self.push(offset, length, 1);
        self.repeating = None;
    }

    fn repeat(&mut self, blob: Recurring, run: u64, random: &mut Rng) {
        if self.repeating.replace(blob) == Some(blob) {
            self.leaf.last_mut().unwrap().run += run;
            self.totals.addressed_tiles += run;
            return;
        }
        let &mut (offset, length) = self.recurring.entry(blob).or_insert_with(|| {
            let length = random.u64(60..300);
            (allocate(&mut self.totals, length), length)
        });
        self.push(offset, length, run);
    }

    fn push(&mut self, offset: u64, length: u64, run: u64) {
        if self.leaf.len() == self.leaf_size {
            self.close_leaf();
        }
        self.leaf.push(Entry { id: self.totals.addressed_tiles, offset, length, run });
        self.totals.addressed_tiles += run;
        self.totals.tile_entries += 1;
    }

    fn close_leaf(&mut self) {
        let leaf = Compression::Gzip.apply(&encode_directory(&self.leaf));
        self.root.push(Entry::leaf(self.leaf[0].id, self.leaves.len() as u64, leaf.len() as u64));
        self.leaves.extend(leaf);
        self.leaf.clear();
    }

    fn into_head(mut self, max_zoom: u8) -> Vec<u8> {
        self.close_leaf();
        let root_only = Layout { levels: 1, ..Layout::default() };
        let mut archive = Archive::from_entries(self.root, Vec::new(), &root_only);
        archive.leaves = self.leaves;
        Header::patch(archive.to_bytes(), |header| {
            header.tiles.length = self.totals.tiles.length;
            header.addressed_tiles = self.totals.addressed_tiles;
            header.tile_entries = self.totals.tile_entries;
            header.tile_contents = self.totals.tile_contents;
            header.max_zoom = max_zoom;
            // Uncompressed MVT, as the city that is laid over it.
            (header.tile_type, header.tile_compression) = (1, 1);
        })
    }
}

/// Makes room for a new blob, and returns its offset.
fn allocate(totals: &mut Header, length: u64) -> u64 {
    totals.tile_contents += 1;
    totals.tiles.length += length;
    totals.tiles.length - length
}
