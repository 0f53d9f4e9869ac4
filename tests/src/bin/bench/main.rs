//! The benchmarks. Each prints a Markdown table of measures beside their targets.
//!
//! Run them with `scripts/bench`. To add one, write a module with a `run` function and give it a
//! variant of [`Benchmark`].

#![expect(clippy::unwrap_used, reason = "a benchmark that cannot run has no figures to give")]

mod catalog;
mod cluster;
mod cog;
mod join;
mod latency;
mod many;
mod mbtiles;
mod measure;
mod parts;
mod peer;
mod planet;
mod rebuild;
mod rehearsal;
mod scaling;
mod scattered;
mod serve;
mod slice;
mod store;

use std::path::{Path, PathBuf};

use clap::{Parser, ValueEnum};
use tempfile::TempDir;

/// Measures the smalti binary that was built beside this one, or the one in `SMALTI_BIN`.
#[derive(Parser)]
struct Arguments {
    /// The benchmarks to run [default: all but `rehearsal`]
    names: Vec<Benchmark>,
    /// An archive to measure on, instead of a generated planet
    #[arg(long, value_name = "PATH")]
    planet: Option<PathBuf>,
    /// The archive for `peer` and the first for `scaling`, instead of a generated one a zoom lower
    #[arg(long, value_name = "PATH")]
    small_planet: Option<PathBuf>,
    /// The second archive for `scaling`, instead of a generated one a zoom higher
    #[arg(long, value_name = "PATH")]
    large_planet: Option<PathBuf>,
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
    /// A folder on a real disk, for `slice`
    #[arg(long, value_name = "FOLDER", default_value = "/var/tmp")]
    disk: PathBuf,
    #[command(flatten)]
    rehearsal: rehearsal::Options,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Benchmark {
    /// Slicing a planet in one process, against copying it
    Slice,
    /// Slicing a small planet, against one 16 times as large
    Scaling,
    /// Slicing thousands of archives, against hundreds
    Many,
    /// Slicing a remote archive whose tiles are out of order
    Scattered,
    /// Slicing within a distant store, against a near one
    Latency,
    /// Slicing a small planet, against `pmtiles-mosaic`
    Peer,
    /// Slicing a planet in MBTiles, against SQLite reading it
    Mbtiles,
    /// Joining a planet's mosaic into one archive, against copying it
    Join,
    /// Rebuilding a planet in which one city has changed, against building it afresh
    Rebuild,
    /// What a patch, a mirror and an extract move at a store; and `versatiles convert` if that is on the PATH
    Parts,
    /// Slicing a planet on a cluster, against one process; and the rate of the task queue
    Cluster,
    /// Serving a mosaic, against its archive, and `versatiles` and `martin` if they are on the PATH
    Serve,
    /// Serving 1,000 tilesets
    Catalog,
    /// Indexing GeoTIFFs, against `cogeo-mosaic`
    Cog,
    /// Slicing a made-up planet of 138 GB, in one process and on a cluster
    Rehearsal,
}

/// What every benchmark is given.
struct Setup {
    planet: PathBuf,
    small_planet: Option<PathBuf>,
    large_planet: Option<PathBuf>,
    mbtiles: Option<PathBuf>,
    max_zoom: u8,
    geotiffs: u16,
    runs: usize,
    scratch: PathBuf,
    disk: PathBuf,
}

impl Setup {
    /// A program that `scripts/bench` has installed.
    fn python_tool(name: &str) -> PathBuf {
        std::env::current_exe().unwrap().parent().unwrap().with_file_name("venv/bin").join(name)
    }

    fn small_planet(&self) -> PathBuf {
        self.small_planet.clone().unwrap_or_else(|| planet::cached(self.max_zoom - 1))
    }

    fn large_planet(&self) -> PathBuf {
        self.large_planet.clone().unwrap_or_else(|| planet::cached(self.max_zoom + 1))
    }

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
    let arguments = Arguments::parse();
    let absolute = |path: Option<PathBuf>| path.map(|path| path.canonicalize().unwrap());
    let setup = Setup {
        planet: absolute(arguments.planet).unwrap_or_else(|| planet::cached(arguments.max_zoom)),
        small_planet: absolute(arguments.small_planet),
        large_planet: absolute(arguments.large_planet),
        mbtiles: absolute(arguments.mbtiles),
        max_zoom: arguments.max_zoom,
        geotiffs: arguments.geotiffs,
        runs: arguments.runs.into(),
        scratch: arguments.scratch,
        disk: arguments.disk,
    };
    let mut names = arguments.names;
    if names.is_empty() {
        names.extend(
            Benchmark::value_variants().iter().filter(|&&name| name != Benchmark::Rehearsal),
        );
    }
    for benchmark in names {
        match benchmark {
            Benchmark::Slice => slice::run(&setup),
            Benchmark::Scaling => scaling::run(&setup),
            Benchmark::Many => many::run(&setup),
            Benchmark::Scattered => scattered::run(&setup),
            Benchmark::Parts => parts::run(&setup),
            Benchmark::Catalog => catalog::run(&setup),
            Benchmark::Latency => latency::run(&setup),
            Benchmark::Peer => peer::run(&setup),
            Benchmark::Mbtiles => mbtiles::run(&setup),
            Benchmark::Join => join::run(&setup),
            Benchmark::Rebuild => rebuild::run(&setup),
            Benchmark::Cluster => cluster::run(&setup),
            Benchmark::Serve => serve::run(&setup),
            Benchmark::Cog => cog::run(&setup),
            Benchmark::Rehearsal => rehearsal::run(&arguments.rehearsal),
        }
    }
}
