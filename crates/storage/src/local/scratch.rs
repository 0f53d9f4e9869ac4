use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::claim::{LOCK_FILE, claim, open_lock_file, staging, until_claimed};
use super::durable::create_folder;
use super::replace::commit_folder;
use super::sweep::{remove_scratch, sweep};
use crate::error::{StorageError, StorageErrorKind};
use crate::location::Location;

/// A hidden local folder for temporary files, removed when it is dropped.
///
/// If the process is killed, the next one to work in the same place removes it.
pub struct Scratch {
    folder: PathBuf,
    /// Tells a sweep that the owner is alive. It is taken out only on drop.
    lock: Option<File>,
    /// Tells the same to version 0.1.0, which looks for a lock on the folder itself.
    _folder_lock: File,
    files: AtomicU32,
}

impl Scratch {
    /// Makes a folder inside `parent`, which is created if need be.
    pub fn create(parent: &Path) -> Result<Self, StorageError> {
        let create = || {
            create_folder(parent)?;
            let _ = sweep(parent);
            Ok(until_claimed(|| Self::claim_in(parent))?)
        };
        create().map_err(|kind: StorageErrorKind| kind.at(&Location::from(parent.to_owned())))
    }

    fn claim_in(parent: &Path) -> io::Result<Self> {
        let folder = staging().tempdir_in(parent)?;
        let (folder_lock, lock_path) = (File::open(folder.path())?, folder.path().join(LOCK_FILE));
        claim(&folder_lock, folder.path())?;
        let lock = open_lock_file(&lock_path)?;
        claim(&lock, &lock_path)?;
        Ok(Self {
            folder: folder.keep(),
            lock: Some(lock),
            _folder_lock: folder_lock,
            files: AtomicU32::new(0),
        })
    }

    /// Where it is.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// How much more its file system holds, or 0 if that cannot be told.
    pub fn free_bytes(&self) -> u64 {
        rustix::fs::statvfs(&self.folder)
            .map_or(0, |disk| disk.f_bavail.saturating_mul(disk.f_frsize))
    }

    /// A path in here that has not been given out before.
    pub fn new_path(&self) -> PathBuf {
        self.folder.join(self.files.fetch_add(1, Relaxed).to_string())
    }

    /// Gives a finished folder its name beside this one, in place of any folder that has it.
    ///
    /// It takes one step where the file system can exchange two folders. Elsewhere it takes two, and
    /// if the second is never made, the old folder is put back when this one is dropped or swept.
    pub fn commit_folder(&self, finished: &Path, destination: &Path) -> Result<(), StorageError> {
        commit_folder(finished, destination, &self.folder)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        if let Some(lock) = self.lock.take() {
            // What cannot be removed now is left to a later sweep.
            let _ = remove_scratch(&self.folder, lock);
        }
    }
}
