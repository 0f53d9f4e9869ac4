//! Runs any number of seeds of the soak. Run it with `scripts/soak`.

use std::collections::BTreeMap;
use std::process::ExitCode;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use clap::Parser;
use smalti_tests::cluster::Postgres;
use smalti_tests::soak::{self, Report};

#[derive(Parser)]
struct Args {
    /// How many seeds to run
    seeds: u64,
    /// The first of them
    #[arg(long, default_value_t = 0)]
    first: u64,
    /// How many run at a time, each with a Postgres of its own
    #[arg(long, default_value_t = 4, value_parser = clap::value_parser!(u16).range(1..))]
    parallel: u16,
}

fn main() -> ExitCode {
    let Args { seeds, first, parallel } = Args::parse();
    let (next, started) = (AtomicU64::new(0), Instant::now());
    let lane = || {
        let (mut postgres, mut passed) = (None, Vec::new());
        let numbers = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
        for seed in numbers.take_while(|&number| number < seeds).map(|number| first + number) {
            // A seed that fails may leave its server down, so the server goes with it.
            let mut server = postgres.take().unwrap_or_else(Postgres::start);
            let run = std::panic::AssertUnwindSafe(move || (soak::run(seed, &mut server), server));
            if let Ok((report, server)) = std::panic::catch_unwind(run) {
                let Report { faults, jobs, lost_attempts, .. } = &report;
                println!(
                    "seed {seed}: {jobs} jobs, {lost_attempts} lost attempts: {}",
                    faults.join(" ")
                );
                passed.push(report);
                postgres = Some(server);
            } else {
                println!("seed {seed}: FAILED; run it again with `scripts/soak 1 --first {seed}`");
            }
        }
        passed
    };
    let passed: Vec<Report> = std::thread::scope(|scope| {
        let lanes: Vec<_> = (0..parallel).map(|_| scope.spawn(lane)).collect();
        lanes.into_iter().flat_map(|lane| lane.join().unwrap_or_default()).collect()
    });

    let jobs: usize = passed.iter().map(|report| report.jobs).sum();
    let faults: usize = passed.iter().map(|report| report.faults.len()).sum();
    let lost: u64 = passed.iter().map(|report| report.lost_attempts).sum();
    let mut states = BTreeMap::<_, usize>::new();
    for state in passed.iter().flat_map(|report| &report.states) {
        *states.entry(state).or_default() += 1;
    }
    println!("the faults met jobs in these states: {states:?}");
    println!(
        "{} of {seeds} seeds passed in {} s, with {jobs} jobs, {faults} faults and {lost} lost attempts",
        passed.len(),
        started.elapsed().as_secs()
    );
    if passed.len() as u64 == seeds { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
