//! How the work grows with the number of archives that are read.

use std::fs;
use std::path::Path;

use smalti_tests::{K, Smalti, Tileset};
use tempfile::TempDir;

use crate::measure::{Cost, against, alternate, cost_of, median_cpu_seconds, peak_mebibytes};
use crate::{Setup, planet};

pub(crate) fn run(setup: &Setup) {
    let mosaic_of = |source: &Path| {
        let folder = setup.fresh_folder();
        cost_of(
            &mut Smalti::new(folder.path(), "slice -o map.json --size-limit 256K")
                .arg(source)
                .command(),
        );
        folder
    };
    let mosaics =
        [&planet::cached(setup.max_zoom - 2), &setup.planet].map(|source| mosaic_of(source));
    let cut_again = |mosaic: &TempDir| {
        let (folder, line) = (setup.fresh_folder(), "slice -o map.json --size-limit 256K");
        cost_of(&mut Smalti::new(folder.path(), line).arg(mosaic.path().join("map.json")).command())
    };
    let cuts = alternate(setup.runs, || cut_again(&mosaics[0]), || cut_again(&mosaics[1]));

    let stacks = [300, 3000].map(|count| stack_of(setup, count));
    let plan = |stack: &TempDir| {
        cost_of(
            &mut Smalti::new(
                stack.path(),
                "slice *.pmtiles -o out/map.json --size-limit 128K --dry-run",
            )
            .command(),
        )
    };
    let plans = alternate(setup.runs, || plan(&stacks[0]), || plan(&stacks[1]));

    setup.print_heading("many", &setup.planet);
    println!(
        "| Work | Target | Processor time with the fewer | With the more | Its wall time | Its peak |"
    );
    println!("|{}", " --- |".repeat(6));
    let [few, many] =
        mosaics.each_ref().map(|mosaic| fs::read_dir(mosaic.path()).unwrap().count() - 1);
    print_row(&format!("Cutting {few} and {many} slices again, at 256K"), "20 x", &cuts);
    print_row("A dry run on a stack of 300 and 3,000 archives, at 128K", "15 x", &plans);
}

fn print_row(work: &str, target: &str, (few, many): &(Vec<Cost>, Vec<Cost>)) {
    let ([wall, cpu], base, peak) =
        (against(few, many), median_cpu_seconds(few), peak_mebibytes(many));
    println!("| {work} | {target} | {base:.2} s | {cpu} | {wall} | {peak} MiB |");
}

/// Archives of 64 tiles each, which lie side by side at zoom 12.
fn stack_of(setup: &Setup, count: u32) -> TempDir {
    let folder = setup.fresh_folder();
    for number in 0..count {
        let [x, y] = [number % 60, number / 60].map(|at| 1024 + at * 8);
        let block = Tileset::default().with_block(12, x..=x + 7, y..=y + 7, K);
        fs::write(folder.path().join(format!("{number:04}.pmtiles")), block.encode()).unwrap();
    }
    folder
}
