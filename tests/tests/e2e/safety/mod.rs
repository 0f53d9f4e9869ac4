//! Mistyped commands and damaged files: nothing is lost, and nothing false is published.

mod damage;
mod model;
mod outcomes;
mod own_files;
mod replacing;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use smalti_tests::{K, MANIFEST, Mosaic, SOURCE, Sandbox, Tileset, noise, shapes, tile};

use crate::{LEAST, sandbox_with_mosaic};

/// Every file under a folder, with its content.
fn snapshot(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries
        .flat_map(|path| {
            if path.is_dir() {
                snapshot(&path)
            } else {
                [(path.clone(), fs::read(path).unwrap())].into()
            }
        })
        .collect()
}

/// Runs a command that must fail with all of `words`, and must change no file.
#[track_caller]
fn assert_refused(sandbox: &Sandbox, line: &str, words: &[&str]) {
    let before = snapshot(&sandbox.path(""));
    sandbox.smalti(line).start().exits_with_any(&[1, 2]).reports(words);
    assert!(snapshot(&sandbox.path("")) == before, "{line} changed a file");
}

/// The small world, with other bytes in one tile for each `edition`.
fn edited_world(edition: u64) -> Tileset {
    let mut tileset = shapes::small_world();
    tileset.tiles.insert(tile(4, 3, 2), noise(u64::MAX - edition, K));
    tileset
}
