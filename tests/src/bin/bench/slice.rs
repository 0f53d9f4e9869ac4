//! `smalti slice` on a planet: time against `cp`, memory, the number of slices, and reads.

use std::fs;
use std::path::Path;
use std::process::Command;

use smalti_tests::server::{Exchange, S3};
use smalti_tests::{M, Smalti};
use tempfile::TempDir;

use crate::Setup;
use crate::measure::{against, alternate, cost_of, median_seconds, peak_mebibytes};

const LIMITS_IN_MEBIBYTES: [u64; 2] = [32, 100];

/// The measures at one size limit.
struct Figures {
    copy_seconds: f64,
    times: [String; 2],
    /// The same on a real disk, against `cp` and `sync`.
    times_on_disk: [String; 2],
    peak_mebibytes: u64,
    slices: u64,
    most_slices: u64,
    read_requests: usize,
    read_share: f64,
}

pub(crate) fn run(setup: &Setup) {
    let size = fs::metadata(&setup.planet).unwrap().len();
    let columns = LIMITS_IN_MEBIBYTES.map(|limit| measure(setup, size, limit * M as u64));
    let row = |measure: &str, target: &str, cell: fn(&Figures) -> String| {
        println!("| {measure} | {target} | {} |", columns.each_ref().map(cell).join(" | "));
    };

    setup.print_heading("slice", &setup.planet);
    let limits = LIMITS_IN_MEBIBYTES.map(|limit| format!("Limit {limit}M"));
    println!("| Measure | Target | {} |", limits.join(" | "));
    println!("| --- | --- |{}", " --- |".repeat(limits.len()));
    row("`cp` of the source", "", |f| format!("{:.2} s", f.copy_seconds));
    row("Wall time, digests included", "at most 1.0 x `cp`", |f| f.times[0].clone());
    row("Processor time", "at most 2.0 x `cp`", |f| f.times[1].clone());
    row("Wall time on a disk, against `cp` and `sync`", "", |f| f.times_on_disk[0].clone());
    row("Processor time there", "", |f| f.times_on_disk[1].clone());
    row("Peak memory", "at most 256 MiB", |f| format!("{} MiB", f.peak_mebibytes));
    row("Slices", "at most 1.1 x (bytes / limit, rounded up) + 1", |f| {
        format!("{} of {} allowed", f.slices, f.most_slices)
    });
    row("Read requests at the store", "at most 1,000 at 100M", |f| f.read_requests.to_string());
    row("Bytes read at the store", "at most 1.1 x the source at 100M", |f| {
        format!("{:.3} x", f.read_share)
    });
}

fn measure(setup: &Setup, size: u64, limit: u64) -> Figures {
    eprintln!("measuring at a limit of {limit} bytes");
    let slice = |source: &Path, folder: &TempDir| {
        let line = format!("slice -o planet.mosaic.json --size-limit {limit} --json");
        Smalti::new(folder.path(), &line).arg(source)
    };
    let fresh = || setup.fresh_folder();

    let report = slice(&setup.planet, &fresh()).succeeds().json();
    let fewest_slices = report["bytes"].as_u64().unwrap().div_ceil(limit);

    let (copies, slicings) = alternate(
        setup.runs,
        || cost_of(Command::new("cp").arg(&setup.planet).arg(fresh().path())),
        || cost_of(&mut slice(&setup.planet, &fresh()).command()),
    );

    let on_disk = || TempDir::new_in(&setup.disk).unwrap();
    let (synced_copies, slicings_on_disk) = alternate(
        setup.runs,
        || {
            let script = r#"cp "$0" "$1/copy" && sync "$1/copy""#;
            cost_of(
                Command::new("sh").args(["-c", script]).arg(&setup.planet).arg(on_disk().path()),
            )
        },
        || cost_of(&mut slice(&setup.planet, &on_disk()).command()),
    );

    let store = S3::start();
    store.link("sources/planet.pmtiles", &setup.planet);
    let folder = fresh();
    cost_of(&mut slice(Path::new("s3://sources/planet.pmtiles"), &folder).using(&store).command());
    let reads = store.traffic().matching(Exchange::is_read);

    Figures {
        copy_seconds: median_seconds(&copies),
        times: against(&copies, &slicings),
        times_on_disk: against(&synced_copies, &slicings_on_disk),
        peak_mebibytes: peak_mebibytes(&slicings),
        slices: report["slices"].as_array().unwrap().len() as u64,
        most_slices: fewest_slices * 11 / 10 + 1,
        read_requests: reads.len(),
        read_share: reads.iter().map(|read| read.bytes_out).sum::<u64>() as f64 / size as f64,
    }
}
