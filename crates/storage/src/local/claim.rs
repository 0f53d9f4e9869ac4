//! The hidden names of temporary files and folders, and the locks that show their owners alive.
//!
//! Nothing can be created and locked in one step, so a sweep may come between the two. A sweep
//! therefore holds the lock until the name is gone, and an owner that gets the lock checks that the
//! name still leads to what it locked. If not, the owner starts again under a new name.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

const STAGING_PREFIX: &str = ".smalti-";
const STAGING_SUFFIX: &str = ".staging";
/// In a scratch folder, the file that is locked. Other hosts see no lock on a folder over NFS.
pub(super) const LOCK_FILE: &str = "lock";
/// Each lost attempt takes another sweep within the same few microseconds.
const ATTEMPTS: usize = 100;

pub(super) fn staging() -> tempfile::Builder<'static, 'static> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(STAGING_PREFIX).suffix(STAGING_SUFFIX);
    builder
}

pub(super) fn is_staging(name: &OsStr) -> bool {
    name.to_str()
        .is_some_and(|name| name.starts_with(STAGING_PREFIX) && name.ends_with(STAGING_SUFFIX))
}

/// What a scratch folder is called while it is removed. If that is cut short, a sweep carries on.
pub(super) fn dead_name(scratch: &Path) -> PathBuf {
    scratch.with_extension("").with_extension(format!("dead{STAGING_SUFFIX}"))
}

/// Repeats `create` while a sweep takes what it made.
pub(super) fn until_claimed<T>(mut create: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    use io::ErrorKind::{NotFound, StaleNetworkFileHandle};
    for _ in 1..ATTEMPTS {
        match create() {
            Err(error) if matches!(error.kind(), NotFound | StaleNetworkFileHandle) => {}
            other => return other,
        }
    }
    create()
}

/// Locks something new for as long as `file` is open. Fails with "not found" if a sweep came first.
pub(super) fn claim(file: &File, path: &Path) -> io::Result<()> {
    // Where there are no locks, a sweep gets none either, and removes nothing.
    let _ = file.lock();
    ensure_named(file, path)
}

/// Locks a file if its owner is dead, and nobody else has removed it meanwhile.
pub(super) fn seize(file: File, path: &Path) -> Option<File> {
    (file.try_lock().is_ok() && ensure_named(&file, path).is_ok()).then_some(file)
}

/// Owners and sweeps both create it, so that they meet at one lock whichever comes first.
pub(super) fn open_lock_file(path: &Path) -> io::Result<File> {
    // Creating only a new file never follows a link out of the folder.
    File::create_new(path).or_else(|error| match error.kind() {
        io::ErrorKind::AlreadyExists => File::options().read(true).write(true).open(path),
        _ => Err(error),
    })
}

fn ensure_named(file: &File, path: &Path) -> io::Result<()> {
    let (open, named) = (file.metadata()?, fs::symlink_metadata(path)?);
    let is_same = (open.dev(), open.ino()) == (named.dev(), named.ino());
    if is_same { Ok(()) } else { Err(io::ErrorKind::NotFound.into()) }
}
