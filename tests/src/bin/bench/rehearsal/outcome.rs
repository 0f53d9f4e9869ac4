//! What a pass did, as the store saw it.

use serde_json::Value;
use smalti_tests::M;
use smalti_tests::fixture::Header;
use smalti_tests::server::Exchange;

use super::SIZE_LIMIT;
use super::sample::Sample;
use crate::store::{MANIFEST, Store};

pub(super) struct Outcome {
    pub(super) source: Header,
    source_size: u64,
    slices: Vec<Header>,
    compared_tiles: usize,
    pub(super) reads: Vec<Exchange>,
    pub(super) writes: usize,
}

impl Outcome {
    /// Fails unless the manifest lists just what was uploaded, and routes the sample to the right bytes.
    pub(super) fn at(store: &Store, sample: &Sample) -> Self {
        let mut objects = store.objects();
        let manifest = objects.remove(MANIFEST.rsplit('/').next().unwrap()).unwrap();
        let manifest: Value = serde_json::from_slice(&manifest.start).unwrap();
        let listed = manifest["slices"].as_object().unwrap();
        assert_eq!(listed.len(), objects.len());
        let slices = objects.iter().map(|(name, remains)| {
            let header = Header::of(&remains.start);
            assert_eq!(header.tiles.range().end, remains.size, "{name}");
            assert_eq!(listed[name]["size"], remains.size, "{name}");
            assert_eq!(listed[name]["tiles"], header.addressed_tiles, "{name}");
            header
        });
        Self {
            source: store.source().header.clone(),
            source_size: store.source().size,
            slices: slices.collect(),
            compared_tiles: sample.check(&manifest),
            reads: store.traffic().matching(Exchange::is_read),
            writes: store.traffic().count(|request| !request.is_read()),
        }
    }

    pub(super) fn print_rows(&self) {
        let largest = self.slices.iter().map(|slice| slice.tiles.range().end).max().unwrap();
        println!("| Largest slice | 512 MiB | {:.2} MiB |", largest as f64 / M as f64);
        println!(
            "| Random tiles with the source's bytes, by the manifest's routing | all | all {} |",
            self.compared_tiles
        );
        let count = |what: &str, target: &str, count: fn(&Header) -> u64| {
            let sum: u64 = self.slices.iter().map(count).sum();
            let excess = i128::from(sum) - i128::from(count(&self.source));
            println!("| {what} in the slices' headers | {target} | {sum}, {excess:+} |");
        };
        count("Tiles", "the source's", |header| header.addressed_tiles);
        count("Entries", "the source's, and the runs that are cut", |header| header.tile_entries);
        count("Blobs", "the source's, and copies of shared ones", |header| header.tile_contents);

        let (slices, fewest) = (self.slices.len(), self.source_size.div_ceil(SIZE_LIMIT));
        let excess = slices as f64 / fewest as f64;
        println!("| Slices | 1.1 x the fewest possible | {slices} for {fewest}, {excess:.3} x |");
        let (size, requests) = (self.source_size as f64, self.reads.len());
        let bytes: u64 = self.reads.iter().map(|read| read.bytes_out).sum();
        println!("| Bytes read | 1.1 x the source | {:.3} x |", bytes as f64 / size);
        let rate = requests as f64 / (size / 1e6);
        println!("| Read requests | 2 per MB | {requests}, {rate:.2} per MB |");
        println!("| Write requests | | {} |", self.writes);
    }
}
