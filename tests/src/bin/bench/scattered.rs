//! `smalti slice` on a remote archive whose tiles lie in random order.

use smalti_tests::fixture::{Archive, Layout};
use smalti_tests::server::{FileServer, Quirks};
use smalti_tests::{Smalti, Tileset};

use crate::Setup;
use crate::measure::cost_of;

pub(crate) fn run(setup: &Setup) {
    let layout = Layout { clustered: false, leaf_size: 4096, ..Layout::default() };
    let archive = Archive::new(&Tileset::default().with_zooms(0..=8, 1140), &layout).to_bytes();
    let (size, server, folder) =
        (archive.len() as f64, FileServer::start(Quirks::default()), setup.fresh_folder());
    let line = format!("slice {} -o map.json --size-limit 4M", server.put("map.pmtiles", archive));
    let cost = cost_of(&mut Smalti::new(folder.path(), &line).command());

    let reads = server.traffic().matching(|_| true);
    let share = reads.iter().map(|read| read.bytes_out).sum::<u64>() as f64 / size;
    let [wall, cpu] = [cost.wall, cost.cpu].map(|time| time.as_secs_f64());
    println!(
        "\n## scattered\n\nAn unclustered archive of {:.0} MB over HTTP, at 4M. One run.\n",
        size / 1e6
    );
    println!("| Measure | Target | Result |\n| --- | --- | --- |");
    println!(
        "| Bytes read at the server | at most 2 x | {share:.3} x in {} requests |",
        reads.len()
    );
    println!("| Wall time and processor time | | {wall:.2} s and {cpu:.2} s |");
}
