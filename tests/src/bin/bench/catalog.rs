//! `smalti serve` on a folder of 1,000 mosaics: its start, and its memory once all have been used.

use std::fs;
use std::time::Instant;

use smalti_tests::cluster::Api;
use smalti_tests::{Smalti, Tileset};

use crate::Setup;
use crate::measure::{Cost, cost_of};

const TILESETS: usize = 1000;

pub(crate) fn run(setup: &Setup) {
    let folder = setup.fresh_folder();
    fs::write(folder.path().join("source"), Tileset::default().with_zooms(0..=5, 100).encode())
        .unwrap();
    for number in 0..TILESETS {
        let line = format!("slice source -o maps/{number}.mosaic.json --size-limit 64K");
        cost_of(&mut Smalti::new(folder.path(), &line).command());
    }

    let started = Instant::now();
    let mut process = Smalti::new(folder.path(), "serve maps --port 0 --cache 8M").start();
    let server = Api::once_listening(&mut process);
    assert_eq!(
        server.get("/catalog.json").json(200)["tilesets"].as_array().unwrap().len(),
        TILESETS
    );
    let start = Cost::so_far(process.id(), started);
    for number in (0..TILESETS).cycle().take(2 * TILESETS) {
        for tile in ["0/0/0", "5/0/0", "5/31/31"] {
            assert_eq!(server.get(&format!("/{number}/{tile}")).status, 200);
        }
    }
    let growth = Cost::so_far(process.id(), started).peak_mebibytes() - start.peak_mebibytes();

    println!("\n## catalog\n\nA folder of {TILESETS} mosaics, with --cache 8M. One run.\n");
    println!("| Measure | Target | Result |\n| --- | --- | --- |");
    println!(
        "| Until it has listed them all | 2 s | {:.2} s, {} MiB |",
        start.wall.as_secs_f64(),
        start.peak_mebibytes()
    );
    println!("| Growth of peak memory, once each is used | 8 MiB | {growth} MiB |");
}
