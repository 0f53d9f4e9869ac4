//! What a patch, a mirror and an extract of a planet's mosaic move, counted at a real S3 server.

use std::fs;
use std::process::Command;

use smalti_tests::server::S3;
use smalti_tests::{M, Sandbox, Tileset, tile, tools};

use crate::Setup;
use crate::measure::{against, alternate, cost_of, median_seconds};

const MOSAIC: &str = "s3://mosaics/planet.mosaic.json";
const SLICE_BYTES: f64 = 32.0 * M as f64;
/// Several of each size, since a made-up planet has its land in other places.
const BOXES: [(&str, &str); 6] = [
    ("Florence", "11.0,43.6,11.5,43.9"),
    ("Chicago", "-88.3,41.4,-87.3,42.3"),
    ("Tokyo", "139.0,35.2,140.3,36.2"),
    ("Italy", "6.6,36.6,18.5,47.1"),
    ("Peru", "-81.4,-18.4,-68.7,0"),
    ("Japan", "129.4,31.0,145.6,45.6"),
];

pub(crate) fn run(setup: &Setup) {
    let (store, sandbox) = (S3::start(), Sandbox::empty());
    let run = |line: &str| {
        let before = store.traffic().count(|_| true);
        sandbox.smalti(line).using(&store).succeeds();
        let requests = store.traffic().matching(|_| true).split_off(before);
        let read: u64 = requests.iter().map(|request| request.bytes_out).sum();
        let slices_sent = requests.iter().filter(|request| request.writes("-part"));
        let written: std::collections::BTreeSet<_> =
            slices_sent.map(|request| request.path.clone()).collect();
        (read as f64, written.len(), requests.len())
    };
    let planet = setup.planet.display();
    run(&format!("slice {planet} -o {MOSAIC} --size-limit 32M"));
    run(&format!("sync {MOSAIC} s3://mosaics/mirror/"));
    let zoom = setup.max_zoom;
    sandbox.write(
        "patch.pmtiles",
        Tileset::default()
            .with_tile(tile(zoom, 1087 << zoom >> 11, 746 << zoom >> 11), 500)
            .encode(),
    );

    println!(
        "\n## parts\n\n{} at 32M, in S3. A slice is counted as 32 MiB.\n",
        setup.planet.file_name().unwrap().display()
    );
    println!("| Request | At most | Result |\n| --- | --- | --- |");
    let (read, written, _) = run(&format!("update {MOSAIC} patch.pmtiles"));
    println!(
        "| `update` with one tile | 2.5 slices read, 1 written | {:.2} read, {written} written |",
        read / SLICE_BYTES
    );
    let (read, written, _) = run(&format!("sync {MOSAIC} s3://mosaics/mirror/"));
    println!(
        "| `sync` after it | 1.2 slices moved | {:.2} read, {written} written |",
        read / SLICE_BYTES
    );
    for (name, bbox) in BOXES {
        let (read, _, requests) =
            run(&format!("join {MOSAIC} -o part.pmtiles --force --bbox {bbox}"));
        let size = fs::metadata(sandbox.path("part.pmtiles")).unwrap().len() as f64;
        let [size, most, read] = [size, 1.5 * size + M as f64, read].map(|bytes| bytes / 1e6);
        println!(
            "| The box of {name}, giving {size:.2} MB | {most:.2} MB read | {read:.2} MB in {requests} requests |"
        );
    }
    beside_versatiles(setup);
}

fn beside_versatiles(setup: &Setup) {
    let Some(program) = tools::find("versatiles") else {
        return println!("\n`versatiles` is not on the PATH, and was left out.");
    };
    println!(
        "\n| From the local archive | `versatiles convert` | `smalti extract` | Its processor time |"
    );
    println!("|{}", " --- |".repeat(4));
    for (name, bbox) in BOXES {
        let theirs = || {
            let (folder, mut command) = (setup.fresh_folder(), Command::new(&program));
            command.args(["convert", &format!("--bbox={bbox}")]).arg(&setup.planet);
            cost_of(command.arg(folder.path().join("part.pmtiles")))
        };
        let ours = || {
            let (folder, line) =
                (setup.fresh_folder(), format!("extract --bbox {bbox} -o part.pmtiles"));
            cost_of(
                &mut smalti_tests::Smalti::new(folder.path(), &line).arg(&setup.planet).command(),
            )
        };
        let (theirs, ours) = alternate(setup.runs, theirs, ours);
        let [wall, cpu] = against(&theirs, &ours);
        println!("| {name} | {:.3} s | {wall} | {cpu} |", median_seconds(&theirs));
    }
}
