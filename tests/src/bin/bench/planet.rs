//! A seeded archive with the statistics of a planet: runs of one ocean tile, continents of distinct
//! tiles, and a few places that are far heavier than the rest.
//!
//! No coordinates are needed. On the Hilbert curve the children of a zoom's tile `i` are tiles `4i` to
//! `4i + 3` of the next zoom, so refining a list four to one grows a landscape that is coherent in space.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use fastrand::Rng;
use smalti_tests::M;
use smalti_tests::fixture::{Archive, Entry, Header, Layout};

const LAND_SHARE_PERCENT: usize = 30;
const MEAN_LAND_BYTES: f64 = 636.0;
const SMALLEST_LAND_BYTES: f64 = 60.0;
const LARGEST_LAND_BYTES: f64 = 400_000.0;
const OCEAN_BYTES: u64 = 60;

/// The path of the planet of zooms 0 to `max_zoom`, which is generated on first use.
pub(crate) fn cached(max_zoom: u8) -> PathBuf {
    cached_file(&format!("planet-z{max_zoom}.pmtiles"), |path| write(path, max_zoom))
}

/// The path of a file beside this program, which `write` makes on first use.
pub(crate) fn cached_file(name: &str, write: impl FnOnce(&Path) -> io::Result<()>) -> PathBuf {
    let path = std::env::current_exe().unwrap().with_file_name(name);
    if !path.exists() {
        eprintln!("generating {}", path.display());
        let unfinished = path.with_extension("unfinished");
        write(&unfinished).unwrap();
        fs::rename(unfinished, &path).unwrap();
    }
    path
}

#[derive(Clone, Copy)]
pub(crate) struct Place {
    /// A sum of ever smaller steps, which gives continents with ragged coasts.
    height: f64,
    /// A product of random factors, which gives a heavy tail of cities.
    crowd: f64,
}

impl Place {
    pub(crate) const WORLD: Self = Self { height: 0.0, crowd: 1.0 };
}

pub(crate) fn refine(places: &[Place], zoom: u8, random: &mut Rng) -> Vec<Place> {
    let relief = 0.6_f64.powi(i32::from(zoom).max(3));
    let mut jitter = || random.f64() * 2.0 - 1.0;
    let children = places.iter().flat_map(|parent| [parent; 4]).map(|parent| Place {
        height: parent.height + relief * jitter(),
        crowd: parent.crowd * (0.7 * jitter()).exp(),
    });
    children.collect()
}

/// How crowded each place of one zoom is, or `None` for ocean.
pub(crate) fn land_crowds(places: &[Place]) -> impl Iterator<Item = Option<f64>> + Clone {
    let mut heights: Vec<_> = places.iter().map(|place| place.height).collect();
    let ocean_tiles = places.len() * (100 - LAND_SHARE_PERCENT) / 100;
    let sea_level = *heights.select_nth_unstable_by(ocean_tiles, f64::total_cmp).1;
    places.iter().map(move |place| (place.height >= sea_level).then_some(place.crowd))
}

/// The size of each tile of one zoom, or `None` for ocean.
fn tile_sizes(places: &[Place]) -> impl Iterator<Item = Option<u64>> {
    let crowds = land_crowds(places);
    let land = crowds.clone().flatten();
    let mean_crowd = land.clone().sum::<f64>() / land.count() as f64;
    #[expect(
        clippy::cast_possible_truncation,
        clippy::cast_sign_loss,
        reason = "small and positive"
    )]
    let size = move |crowd: f64| {
        let extra = (MEAN_LAND_BYTES - SMALLEST_LAND_BYTES) * crowd / mean_crowd;
        (SMALLEST_LAND_BYTES + extra).min(LARGEST_LAND_BYTES) as u64
    };
    crowds.map(move |crowd| crowd.map(size))
}

/// The directory of a clustered archive, built one tile at a time.
#[derive(Default)]
struct Index {
    entries: Vec<Entry>,
    ocean_offset: Option<u64>,
    blobs: u64,
    data_length: u64,
}

impl Index {
    fn push(&mut self, land_size: Option<u64>) {
        let (offset, length) = match (land_size, self.ocean_offset) {
            (Some(length), _) => (self.allocate(length), length),
            (None, Some(offset)) => (offset, OCEAN_BYTES),
            (None, None) => {
                self.ocean_offset = Some(self.data_length);
                (self.allocate(OCEAN_BYTES), OCEAN_BYTES)
            }
        };
        let id = self.entries.last().map_or(0, |last| last.id + last.run);
        match self.entries.last_mut() {
            Some(last) if last.offset == offset => last.run += 1,
            _ => self.entries.push(Entry { id, offset, length, run: 1 }),
        }
    }

    fn allocate(&mut self, length: u64) -> u64 {
        self.blobs += 1;
        self.data_length += length;
        self.data_length - length
    }
}

fn write(path: &Path, max_zoom: u8) -> io::Result<()> {
    let mut random = Rng::with_seed(1);
    let mut places = vec![Place::WORLD];
    let mut index = Index::default();
    for zoom in 0..=max_zoom {
        if zoom > 0 {
            places = refine(&places, zoom, &mut random);
        }
        tile_sizes(&places).for_each(|size| index.push(size));
    }

    let layout = Layout { leaf_size: 4096.max(index.entries.len() / 2048), ..Layout::default() };
    let mut directories = Archive::from_entries(index.entries, Vec::new(), &layout);
    // `pmtiles-mosaic` refuses an archive that does not say what its tiles are.
    let metadata = serde_json::json!({
        "name": "planet", "format": "mvt", "minzoom": 0, "maxzoom": max_zoom,
        "vector_layers": [{"id": "land", "fields": {}}],
    });
    directories.metadata = layout.compression.apply(metadata.to_string().as_bytes());
    let mut file = BufWriter::with_capacity(M, File::create(path)?);
    file.write_all(&Header::patch(directories.to_bytes(), |header| {
        header.tiles.length = index.data_length;
        header.tile_contents = index.blobs;
        // Gzipped MVT: martin refuses an unknown type, and would compress plain tiles as it serves.
        (header.tile_type, header.tile_compression) = (1, 2);
    }))?;
    // Tiles pass through a slicer unread, so noise serves as well as a map.
    io::copy(&mut blake3::Hasher::new().finalize_xof().take(index.data_length), &mut file)?;
    file.flush()
}
