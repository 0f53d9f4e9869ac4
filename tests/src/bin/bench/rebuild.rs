//! Rebuilding a planet in which one city has changed, beside building it afresh.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;

use pmtiles::TileCoord;
use smalti_tests::{ReadBack, Smalti, StoredTile};
use tempfile::TempDir;

use crate::Setup;
use crate::measure::{alternate, cost_of, median_seconds};

/// A city is one tile this many zooms above the deepest, with all that is under and over it.
const CITY_ZOOMS: u8 = 2;

pub(crate) fn run(setup: &Setup) {
    let sources = setup.fresh_folder();
    let changed = sources.path().join("changed.pmtiles");
    let changed_tiles = change_a_city(&setup.planet, &changed);

    let slice = |source: &Path, folder: &TempDir| {
        let line = "slice -o planet.mosaic.json --size-limit 32M --json";
        Smalti::new(folder.path(), line).arg(source)
    };
    let published = || {
        let folder = setup.fresh_folder();
        cost_of(&mut slice(&setup.planet, &folder).command());
        folder
    };
    let report = |folder: TempDir| slice(&changed, &folder).succeeds().json();
    let cost = |folder: TempDir| cost_of(&mut slice(&changed, &folder).command());
    let reports = [report(setup.fresh_folder()), report(published())];
    let (builds, rebuilds) =
        alternate(setup.runs, || cost(setup.fresh_folder()), || cost(published()));

    let (build, rebuild) = (median_seconds(&builds), median_seconds(&rebuilds));
    let written = |key| reports.each_ref().map(|report| report[key].as_f64().unwrap());
    let (slices, megabytes) =
        (written("slices_written"), written("bytes_written").map(|n| n / 1e6));
    setup.print_heading("rebuild", &setup.planet);
    println!(
        "| Measure | Target | Full build at 32M | Rebuild with {changed_tiles} tiles changed |"
    );
    println!("| --- | --- | --- | --- |");
    println!("| Wall time | no slower | {build:.2} s | {rebuild:.2} s, {:.2} x |", rebuild / build);
    println!("| Slices written | | {} | {} |", slices[0], slices[1]);
    println!("| Bytes written | | {:.1} MB | {:.1} MB |", megabytes[0], megabytes[1]);
}

/// Copies a planet with a byte changed in each tile of its largest city. Returns how many those are.
///
/// Every length stays the same, so that only reading the tiles can tell which slices have changed.
fn change_a_city(planet: &Path, copy: &Path) -> usize {
    let ReadBack { header, tiles, .. } = ReadBack::new(&fs::read(planet).unwrap().into()).unwrap();
    let place = |tile: &StoredTile| TileCoord::from(tile.id);
    let deepest = tiles.iter().filter(|tile| place(tile).z() == header.max_zoom);
    let centre = place(deepest.max_by_key(|tile| tile.bytes.len()).unwrap());
    let is_in_city = |tile: &&StoredTile| {
        let zoom = place(tile).z().min(header.max_zoom.saturating_sub(CITY_ZOOMS));
        let ancestor = |at: TileCoord| [at.x(), at.y()].map(|n| n >> (at.z() - zoom));
        ancestor(place(tile)) == ancestor(centre)
    };
    // A blob such as the ocean's would change the whole planet.
    let is_unshared = |tile: &&StoredTile| {
        tiles.iter().filter(|other| other.position == tile.position).count() == 1
    };
    let city: Vec<_> = tiles.iter().filter(is_in_city).filter(is_unshared).collect();

    fs::copy(planet, copy).unwrap();
    let file = File::options().write(true).open(copy).unwrap();
    for tile in &city {
        let middle = tile.bytes.len() / 2;
        file.write_all_at(&[!tile.bytes[middle]], tile.position + middle as u64).unwrap();
    }
    city.len()
}
