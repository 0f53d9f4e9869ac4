//! The real binary on a planet too large for the disk: a source whose tiles are made up as they are
//! read, and a store that counts, samples and discards.

mod alone;
mod city;
mod cluster;
mod model;
mod outcome;
mod planet;
mod sample;
mod wiretap;

use clap::ValueEnum;
use smalti_tests::{K, M, Tileset};

use self::outcome::Outcome;
use self::sample::Sample;
use crate::measure::Cost;
use crate::store::{Source, Store};

const SIZE_LIMIT: u64 = 512 * M as u64;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The highest zoom of the planet of `rehearsal`; each one less halves its bytes
    #[arg(long, value_name = "ZOOM", default_value_t = planet::FULL_ZOOM)]
    #[arg(value_parser = clap::value_parser!(u8).range(6..=i64::from(planet::FULL_ZOOM)))]
    rehearsal_zoom: u8,
    /// How `rehearsal` slices it
    #[arg(long, value_delimiter = ',', default_value = "alone,cluster")]
    passes: Vec<Pass>,
    /// How many workers the cluster of `rehearsal` has
    #[arg(long, default_value_t = 2, value_parser = clap::value_parser!(u8).range(1..))]
    workers: u8,
}

#[derive(Clone, Copy, ValueEnum)]
enum Pass {
    /// With `smalti slice`
    Alone,
    /// With a coordinator and workers
    Cluster,
}

pub(crate) fn run(options: &Options) {
    let planet = planet::cached(options.rehearsal_zoom);
    let (Source { header, size, .. }, city) =
        (Source::open(&planet), city::tiles(options.rehearsal_zoom));
    let sample = Sample::of(&planet, city::ids(&city));
    println!(
        "\n## rehearsal\n\n{} tiles in {} entries and {} blobs, {:.1} GB with {:.0} MB of \
         directories, at a limit of 512M. Every process and the store share {} cores.",
        header.addressed_tiles,
        header.tile_entries,
        header.tile_contents,
        size as f64 / 1e9,
        header.leaves.length as f64 / 1e6,
        std::thread::available_parallelism().unwrap(),
    );
    for pass in &options.passes {
        let store = Store::serving(&planet, Some(sample.clone()));
        match pass {
            Pass::Alone => report_alone(&store, &sample, &city),
            Pass::Cluster => report_cluster(&store, &sample, options.workers.into()),
        }
    }
}

fn report_alone(store: &Store, sample: &Sample, city: &Tileset) {
    let alone::Costs { planning, whole } = alone::slice(store);
    println!("\n| `smalti slice` | Target | Result |\n| --- | --- | --- |");
    println!("| Survey and plan | 60 s, 1 GiB | {} |", describe(&planning));
    println!("| Whole build | 1 GiB | {} |", describe(&whole));
    Outcome::at(store, sample).print_rows();
    let (cost, moved) = city::update(store, city);
    let ([read, written], tiles) = (moved.map(|bytes| bytes as f64 / 1e6), city.tiles.len());
    println!(
        "| `update` of a city of {tiles} tiles | 10 s | {}; {read:.0} MB read, {written:.0} written |",
        describe(&cost)
    );
}

fn report_cluster(store: &Store, sample: &Sample, workers: usize) {
    let run = cluster::slice(store, workers);
    println!("\n| A coordinator and {workers} workers | Target | Result |\n| --- | --- | --- |");
    println!("| Survey and plan | 60 s | {:.1} s |", run.planning_seconds());
    println!("| Whole build | | {:.1} s |", run.seconds);
    let peaks: Vec<_> = run.workers.iter().map(|cost| cost.peak_mebibytes().to_string()).collect();
    println!(
        "| Workers | 1 GiB each | {} MiB; {:.1} s of processor time in all |",
        peaks.join(", "),
        run.worker_cpu_seconds()
    );
    println!(
        "| Coordinator | 256 MiB | {} MiB; {:.1} s of processor time |",
        run.coordinator.peak_mebibytes(),
        run.coordinator.cpu.as_secs_f64()
    );
    println!(
        "| Largest gRPC message | far under 4,096 KiB | {} KiB |",
        run.largest_message.div_ceil(K)
    );
    let outcome = Outcome::at(store, sample);
    outcome.print_rows();
    model::print(&run, &outcome);
}

fn describe(cost: &Cost) -> String {
    let [wall, cpu] = [cost.wall, cost.cpu].map(|time| time.as_secs_f64());
    format!("{wall:.1} s, {} MiB; {cpu:.1} s of processor time", cost.peak_mebibytes())
}
