//! Black-box tests of the `smalti` binary, one module per subject.
//!
//! They are one executable so that the harness is linked once and all tests share the cores.

#![cfg(test)]

mod bad_input;
mod bad_moments;
mod bombs;
mod cluster;
mod completions;
mod conformance;
mod directories;
mod drop_in;
mod example;
mod filters;
mod formats;
mod github;
mod hosts;
mod http;
mod ingest;
mod inspect;
mod join;
mod layout;
mod limits;
mod manifest;
mod manual;
mod parts;
mod properties;
mod rebuild;
mod recovery;
mod release;
mod reporting;
mod s3;
mod safety;
mod scattered;
mod serve;
mod size_limit;
mod sources;
mod typing;
mod verify;

use smalti_tests::{K, Mosaic, Sandbox, Tileset};

/// The least size limit, which makes many slices of little data.
const LEAST: usize = 64 * K;

/// Slices `tileset` and returns the mosaic, once the judge has passed it.
#[track_caller]
fn sliced(tileset: &Tileset, limit: usize, options: &str) -> Mosaic {
    sliced_from(&tileset.encode(), tileset, limit, options)
}

/// Slices `archive` and returns the mosaic, once the judge has found it to hold `expected`.
#[track_caller]
fn sliced_from(archive: &[u8], expected: &Tileset, limit: usize, options: &str) -> Mosaic {
    let sandbox = Sandbox::with_source(archive);
    sandbox.slice(&format!("--size-limit {limit} {options}")).succeeds();
    let mosaic = sandbox.mosaic();
    mosaic.assert_holds(expected, limit);
    mosaic
}

/// A sandbox in which `tileset` has been sliced at the least limit.
fn sandbox_with_mosaic(tileset: &Tileset) -> Sandbox {
    let sandbox = Sandbox::with_source(tileset.encode());
    sandbox.slice("--size-limit 64K").succeeds();
    sandbox
}

/// Asserts that the run left no manifest, and nothing but finished slices.
#[track_caller]
fn assert_unpublished(files: &[String]) {
    let is_slice = |name: &String| name.contains("-part") && name.ends_with(".pmtiles");
    assert!(files.iter().all(is_slice), "left behind: {files:?}");
}
