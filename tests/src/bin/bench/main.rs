//! The benchmarks. Each prints a Markdown table of measures beside their targets.
//!
//! Run them with `scripts/bench`. To add one, write a module with a `run` function and give it a
//! variant of [`Benchmark`].

#![expect(clippy::unwrap_used, reason = "a benchmark that cannot run has no figures to give")]

mod cluster;
mod cog;
mod join;
mod mbtiles;
mod measure;
mod planet;
mod rebuild;
mod slice;

use std::path::{Path, PathBuf};

use clap::{Parser, ValueEnum};
use tempfile::TempDir;

/// Measures the smalti binary that was built beside this one, or the one in `SMALTI_BIN`.
#[derive(Parser)]
struct Arguments {
    /// The benchmarks to run [default: all]
    names: Vec<Benchmark>,
    /// An archive to measure on, instead of a generated planet
    #[arg(long, value_name = "PATH")]
    planet: Option<PathBuf>,
    /// A database for `mbtiles` to measure on, instead of a generated planet of zoom 10 at most
    #[arg(long, value_name = "PATH")]
    mbtiles: Option<PathBuf>,
    /// The highest zoom of the generated planet; 11 gives 1.07 GB
    #[arg(long, default_value_t = 11, conflicts_with = "planet")]
    #[arg(value_parser = clap::value_parser!(u8).range(4..=13))]
    max_zoom: u8,
    /// How many GeoTIFFs `cog` indexes
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u16).range(1..=4000))]
    geotiffs: u16,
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
    /// Slicing a planet in MBTiles, against SQLite reading it
    Mbtiles,
    /// Joining a planet's mosaic into one archive, against copying it
    Join,
    /// Rebuilding a planet in which one city has changed, against building it afresh
    Rebuild,
    /// Slicing a planet on a cluster, against one process; and the rate of the task queue
    Cluster,
    /// Indexing GeoTIFFs, against `cogeo-mosaic`
    Cog,
}

/// What every benchmark is given.
struct Setup {
    planet: PathBuf,
    mbtiles: Option<PathBuf>,
    max_zoom: u8,
    geotiffs: u16,
    runs: usize,
    scratch: PathBuf,
}

impl Setup {
    /// Each run needs its own, or the second would reuse the slices of the first.
    fn fresh_folder(&self) -> TempDir {
        TempDir::new_in(&self.scratch).unwrap()
    }

    fn print_heading(&self, benchmark: &str, source: &Path) {
        println!(
            "\n## {benchmark}\n\n{} ({:.2} GB) into {} on {} cores. Times are medians of {} runs.\n",
            source.file_name().unwrap().display(),
            source.metadata().unwrap().len() as f64 / 1e9,
            self.scratch.display(),
            std::thread::available_parallelism().unwrap(),
            self.runs,
        );
    }
}

fn main() {
    let Arguments { names, planet, mbtiles, max_zoom, geotiffs, runs, scratch } =
        Arguments::parse();
    let planet = planet.unwrap_or_else(|| planet::cached(max_zoom)).canonicalize().unwrap();
    let mbtiles = mbtiles.map(|path| path.canonicalize().unwrap());
    let setup = Setup { planet, mbtiles, max_zoom, geotiffs, runs: runs.into(), scratch };
    for benchmark in if names.is_empty() { Benchmark::value_variants() } else { &names } {
        match benchmark {
            Benchmark::Slice => slice::run(&setup),
            Benchmark::Mbtiles => mbtiles::run(&setup),
            Benchmark::Join => join::run(&setup),
            Benchmark::Rebuild => rebuild::run(&setup),
            Benchmark::Cluster => cluster::run(&setup),
            Benchmark::Cog => cog::run(&setup),
        }
    }
}
