use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use tempfile::TempDir;

use super::staging::{create_folder, staging, sweep, sync_folder};
use crate::error::{StorageError, StorageErrorKind};
use crate::location::{Location, folder_of};

/// A hidden local folder for temporary files, removed when it is dropped.
///
/// If the process is killed, the next one to work in the same place removes it.
pub struct Scratch {
    folder: TempDir,
    /// Tells a sweep that the owner is alive.
    _lock: File,
    files: AtomicU32,
}

impl Scratch {
    /// Makes a folder inside `parent`, which is created if need be.
    pub fn create(parent: &Path) -> Result<Self, StorageError> {
        let create = || {
            create_folder(parent)?;
            let _ = sweep(parent);
            let folder = staging().tempdir_in(parent)?;
            let lock = File::open(folder.path())?;
            let _ = lock.lock();
            Ok(Self { folder, _lock: lock, files: AtomicU32::new(0) })
        };
        create().map_err(|fault: StorageErrorKind| fault.at(&Location::from(parent.to_owned())))
    }

    /// A path in here that has not been given out before.
    pub fn new_path(&self) -> PathBuf {
        self.folder.path().join(self.files.fetch_add(1, Relaxed).to_string())
    }
}

/// Gives a finished local file or folder its name, durably.
pub fn commit(finished: &Path, destination: &Path) -> Result<(), StorageError> {
    let commit = || {
        File::open(finished)?.sync_all()?;
        create_folder(folder_of(destination))?;
        std::fs::rename(finished, destination)?;
        sync_folder(folder_of(destination))
    };
    commit().map_err(|error| StorageErrorKind::Io(error).at(&destination.to_owned().into()))
}
