//! `smalti join` on a planet's mosaic: time against `cp`, memory, and the size of the result.

use std::fs;
use std::process::Command;

use smalti_tests::Smalti;

use crate::Setup;
use crate::measure::{against, alternate, cost_of, median_seconds, peak_mebibytes};

pub(crate) fn run(setup: &Setup) {
    let mosaic = setup.fresh_folder();
    let line = "slice -o planet.mosaic.json --size-limit 100M";
    cost_of(&mut Smalti::new(mosaic.path(), line).arg(&setup.planet).command());

    let mut joined_bytes = 0;
    let copy = || cost_of(Command::new("cp").arg(&setup.planet).arg(setup.fresh_folder().path()));
    let join = || {
        let (folder, manifest) = (setup.fresh_folder(), mosaic.path().join("planet.mosaic.json"));
        let join = Smalti::new(folder.path(), "join -o planet.pmtiles").arg(manifest);
        let cost = cost_of(&mut join.command());
        joined_bytes = fs::metadata(folder.path().join("planet.pmtiles")).unwrap().len();
        cost
    };
    let (copies, joins) = alternate(setup.runs, copy, join);
    let (copy, [wall, cpu]) = (median_seconds(&copies), against(&copies, &joins));
    let ratio = joined_bytes as f64 / fs::metadata(&setup.planet).unwrap().len() as f64;

    setup.print_heading("join", &setup.planet);
    println!("| Measure | Target | From slices of 100M |\n| --- | --- | --- |");
    println!("| `cp` of the original | | {copy:.2} s |");
    println!("| Wall time, digests included | at most 1.5 x `cp` | {wall} |");
    println!("| Processor time | | {cpu} |");
    println!("| Peak memory | | {} MiB |", peak_mebibytes(&joins));
    println!("| Size | within 1% of the original | {ratio:.4} x |");
}
