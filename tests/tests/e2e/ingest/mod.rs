//! Sources of every kind, as real tools and real people leave them.

mod archives;
mod collisions;
mod folders;
mod headers;
mod jobs;
mod layers;
mod mbtiles;
mod rows;
mod stacks;
mod transparent;
mod types;
mod views;

use serde_json::Value;
use smalti_tests::fixture::Compression;
use smalti_tests::{MANIFEST, Outcome, Sandbox, Tileset};

use crate::LEAST;

fn slice(sandbox: &Sandbox, sources: &str) -> Outcome {
    sandbox.slice_from(sources, "--size-limit 64K").succeeds()
}

/// Slices `sources`, and has both the judge and `verify` find that the mosaic holds `expected`.
#[track_caller]
fn assert_gives(sandbox: &Sandbox, sources: &str, expected: &Tileset) -> Outcome {
    let outcome = slice(sandbox, sources);
    sandbox.mosaic().assert_holds(expected, LEAST);
    assert_eq!(sandbox.output_files().len(), sandbox.mosaic().slices.len() + 1, "stray files");
    let against = sources.replace(' ', " --against ");
    sandbox.smalti(&format!("verify {MANIFEST} --against {against}")).succeeds();
    outcome
}

/// As [`assert_gives`], where tiles are compressed anew and so only their content is known.
#[track_caller]
fn assert_gives_gzipped(sandbox: &Sandbox, sources: &str, plain: &Tileset) {
    slice(sandbox, sources);
    let stored = sandbox.mosaic().tileset();
    assert!(stored.gunzipped().tiles == plain.tiles, "the tiles have other content");
    assert_gives(
        sandbox,
        sources,
        &Tileset { tile_compression: Compression::Gzip as u8, ..stored },
    );
}

/// Expects an error with all of `words`, and nothing left at the output.
#[track_caller]
fn assert_refused(sandbox: &Sandbox, sources: &str, words: &[&str]) {
    sandbox.slice_from(sources, "--size-limit 64K").fails().reports(words);
    assert_eq!(sandbox.output_files(), [""; 0]);
}

#[track_caller]
fn assert_no_warning(outcome: &Outcome) {
    assert!(!outcome.stderr.contains("warning"), "{outcome}");
}

fn metadata(sandbox: &Sandbox) -> Value {
    sandbox.mosaic().manifest["metadata"].take()
}

/// Text as editors on Windows save it: UTF-8 and both kinds of UTF-16, each after a byte-order mark.
fn as_saved_on_windows(text: &str) -> [Vec<u8>; 3] {
    let text = format!("\u{feff}{text}\r\n");
    let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    [text.as_bytes().to_vec(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
}
