//! The benchmarks. Each prints a Markdown table of measures beside their targets.
//!
//! Run them with `scripts/bench`. To add one, write a module with a `run` function and give it a
//! variant of [`Benchmark`].

#![expect(clippy::unwrap_used, reason = "a benchmark that cannot run has no figures to give")]

mod cluster;
mod measure;
mod planet;
mod slice;

use std::path::PathBuf;

use clap::{Parser, ValueEnum};

/// Measures the smalti binary that was built beside this one, or the one in `SMALTI_BIN`.
#[derive(Parser)]
struct Arguments {
    /// The benchmarks to run [default: all]
    names: Vec<Benchmark>,
    /// An archive to measure on, instead of a generated planet
    #[arg(long, value_name = "PATH")]
    planet: Option<PathBuf>,
    /// The highest zoom of the generated planet; 11 gives 1.07 GB
    #[arg(long, default_value_t = 11, conflicts_with = "planet")]
    #[arg(value_parser = clap::value_parser!(u8).range(4..=13))]
    max_zoom: u8,
    /// How many timed runs to take the median of
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    runs: u16,
    /// Where output goes; on a tmpfs, the disk plays no part
    #[arg(long, value_name = "FOLDER", default_value = "/dev/shm")]
    scratch: PathBuf,
}

#[derive(Clone, Copy, ValueEnum)]
enum Benchmark {
    /// Slicing a planet in one process, against copying it
    Slice,
    /// Slicing a planet on a cluster, against one process; and the rate of the task queue
    Cluster,
}

/// What every benchmark is given.
struct Setup {
    planet: PathBuf,
    runs: usize,
    scratch: PathBuf,
}

fn main() {
    let Arguments { names, planet, max_zoom, runs, scratch } = Arguments::parse();
    let planet = planet.unwrap_or_else(|| planet::cached(max_zoom)).canonicalize().unwrap();
    let setup = Setup { planet, runs: runs.into(), scratch };
    for benchmark in if names.is_empty() { Benchmark::value_variants() } else { &names } {
        match benchmark {
            Benchmark::Slice => slice::run(&setup),
            Benchmark::Cluster => cluster::run(&setup),
        }
    }
}
