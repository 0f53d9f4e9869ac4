//! `smalti slice` from a store into it, with and without a delay before every request.

use std::time::Duration;

use smalti_tests::Smalti;
use smalti_tests::server::Fault;

use crate::Setup;
use crate::measure::{alternate, cost_of, median_cpu_seconds, median_seconds, peak_mebibytes};
use crate::store::{MANIFEST, SOURCE, Store};

const DELAY: Duration = Duration::from_millis(50);

pub(crate) fn run(setup: &Setup) {
    let slice = |delay: Option<Duration>| {
        let store = Store::serving(&setup.planet, None);
        if let Some(delay) = delay {
            store.traffic().inject(Fault::Latency(delay), usize::MAX, |_| true);
        }
        let line = format!("slice {SOURCE} -o {MANIFEST} --size-limit 100M");
        cost_of(&mut store.attach(Smalti::new(&setup.scratch, &line)).command())
    };
    let (near, far) = alternate(setup.runs, || slice(None), || slice(Some(DELAY)));
    let [near_seconds, far_seconds] = [&near, &far].map(|costs| median_seconds(costs));
    let [near_cpu, far_cpu] = [&near, &far].map(|costs| median_cpu_seconds(costs));
    let [near_peak, far_peak] = [&near, &far].map(|costs| peak_mebibytes(costs));

    println!(
        "\n## latency\n\n{} from a store on loopback into it, at a limit of 100M. \
         Times are medians of {} runs.\n",
        setup.planet.file_name().unwrap().display(),
        setup.runs,
    );
    println!("| Measure | Target | No delay | {DELAY:?} a request |\n| --- | --- | --- | --- |");
    println!(
        "| Wall time | at most 1.5 x | {near_seconds:.2} s | {far_seconds:.2} s, {:.2} x |",
        far_seconds / near_seconds
    );
    println!("| Processor time | | {near_cpu:.2} s | {far_cpu:.2} s |");
    println!("| Peak memory | at most 256 MiB | {near_peak} MiB | {far_peak} MiB |");
}
