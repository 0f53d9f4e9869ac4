//! `smalti slice` on a planet in MBTiles: time against SQLite reading every tile, and memory.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use smalti_tests::fixture::{Compression, mbtiles};
use smalti_tests::{Smalti, Tileset, shapes};

use crate::measure::{alternate, cost_of, median_seconds, peak_mebibytes};
use crate::{Setup, planet};

const MAX_ZOOM: u8 = 10;
/// Makes SQLite read each tile to its last byte, and do little else.
const QUERY: &str = "select sum(length(hex(substr(tile_data,-1)))) from tiles";

pub(crate) fn run(setup: &Setup) {
    let database = setup.mbtiles.clone().unwrap_or_else(|| cached(setup.max_zoom.min(MAX_ZOOM)));
    let query = || cost_of(Command::new("sqlite3").arg(&database).arg(QUERY));
    let slice = || {
        let (folder, line) =
            (setup.fresh_folder(), "slice -o planet.mosaic.json --size-limit 100M");
        cost_of(&mut Smalti::new(folder.path(), line).arg(&database).command())
    };
    let (queries, slicings) = alternate(setup.runs, query, slice);
    let (query, slice) = (median_seconds(&queries), median_seconds(&slicings));

    setup.print_heading("mbtiles", &database);
    println!("| Measure | Target | Limit 100M |\n| --- | --- | --- |");
    println!("| `sqlite3` reading every tile | | {query:.2} s |");
    println!("| Wall time | at most 4 x `sqlite3` | {slice:.2} s, {:.2} x |", slice / query);
    println!("| Peak memory | at most 256 MiB | {} MiB |", peak_mebibytes(&slicings));
}

/// The generated planet as MBTiles, which is made on first use.
fn cached(max_zoom: u8) -> PathBuf {
    let archive = planet::cached(max_zoom);
    let path = archive.with_extension("mbtiles");
    if !path.exists() {
        eprintln!("generating {}", path.display());
        let unfinished = path.with_extension("unfinished");
        let _ = fs::remove_file(&unfinished);
        convert(&archive, &unfinished);
        fs::rename(unfinished, &path).unwrap();
    }
    path
}

/// Rows come out shuffled, which is the hardest order to ingest.
fn convert(archive: &Path, database: &Path) {
    let tileset = shapes::as_vectors(&Tileset::decode(fs::read(archive).unwrap()));
    mbtiles::write(database, &tileset.compressed(Compression::Gzip))
        .execute_batch("CREATE UNIQUE INDEX place ON tiles (zoom_level, tile_column, tile_row)")
        .unwrap();
}
