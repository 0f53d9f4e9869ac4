//! A temporary working directory for one test.

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::{Mosaic, Smalti};

/// Where [`Sandbox::with_source`] puts the source.
pub const SOURCE: &str = "source.pmtiles";
/// Where [`Sandbox::slice`] puts the manifest.
pub const MANIFEST: &str = "out/map.mosaic.json";

/// A directory that commands run in, removed when dropped.
pub struct Sandbox(TempDir);

impl Sandbox {
    /// A sandbox with nothing in it.
    pub fn empty() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// A sandbox that has `archive` as its [`SOURCE`].
    pub fn with_source(archive: impl AsRef<[u8]>) -> Self {
        let sandbox = Self::empty();
        sandbox.write(SOURCE, archive);
        sandbox
    }

    /// The absolute path of a file in the sandbox.
    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// The content of a file.
    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// Creates or overwrites a file, and makes its folder if need be.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    /// Any command line.
    pub fn smalti(&self, line: &str) -> Smalti {
        Smalti::new(self.0.path(), line)
    }

    /// Slices [`SOURCE`] into [`MANIFEST`].
    pub fn slice(&self, options: &str) -> Smalti {
        self.slice_from(SOURCE, options)
    }

    /// Slices any location into [`MANIFEST`].
    pub fn slice_from(&self, source: &str, options: &str) -> Smalti {
        self.smalti(&format!("slice {source} -o {MANIFEST} {options}"))
    }

    /// The mosaic at [`MANIFEST`].
    pub fn mosaic(&self) -> Mosaic {
        Mosaic::open(&self.path(MANIFEST))
    }

    /// The names of all files in the folder of [`MANIFEST`], hidden ones included.
    pub fn output_files(&self) -> Vec<String> {
        self.files_in("out")
    }

    /// The names of all files in a folder, hidden ones included.
    pub fn files_in(&self, folder: &str) -> Vec<String> {
        file_names(&self.path(folder))
    }
}

/// The sorted names in `folder`, which need not exist.
pub(crate) fn file_names(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).into_iter().flatten();
    let mut names: Vec<_> =
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}
