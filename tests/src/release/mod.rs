//! What a release leaves under `tests/releases/`, and the code that records it.
//!
//! An interface is kept as [`Facts`]. The same code observes the released binary and today's, so a
//! test only has to ask whether every recorded fact still holds.

pub mod api;
pub mod command_line;
pub mod database;
pub mod documents;
mod facts;
mod inbox;
pub mod mosaics;
pub mod variables;

use std::fs;
use std::path::{Path, PathBuf};

pub use self::facts::Facts;
use crate::sandbox::file_names;
use crate::tools::repository;

/// The folder of one release's fixtures.
pub struct Release {
    /// The folder's name, which is the release's version.
    pub version: String,
}

impl Release {
    /// Every release that has been recorded.
    pub fn all() -> Vec<Self> {
        let versions = file_names(&releases()).into_iter().filter(|name| !name.starts_with('.'));
        let all: Vec<_> = versions.map(|version| Self { version }).collect();
        assert!(!all.is_empty(), "{} has no release", releases().display());
        all
    }

    /// The path of a fixture.
    pub fn path(&self, name: &str) -> PathBuf {
        releases().join(&self.version).join(name)
    }

    /// The content of a text fixture, which must not be empty.
    pub fn text(&self, name: &str) -> String {
        let path = self.path(name);
        let text =
            fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
        assert!(!text.is_empty(), "{} is empty", path.display());
        text
    }

    /// Creates a fixture, and its folder if need be.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    /// The relative path and content of every file under a folder of fixtures.
    pub fn files(&self, folder: &str) -> Vec<(String, Vec<u8>)> {
        files_under(&self.path(folder))
    }
}

fn releases() -> PathBuf {
    repository().join("tests/releases")
}

fn files_under(folder: &Path) -> Vec<(String, Vec<u8>)> {
    let mut files = Vec::new();
    for name in file_names(folder) {
        let path = folder.join(&name);
        if path.is_dir() {
            let inner = files_under(&path).into_iter();
            files.extend(inner.map(|(rest, bytes)| (format!("{name}/{rest}"), bytes)));
        } else {
            files.push((name, fs::read(path).unwrap()));
        }
    }
    files
}
