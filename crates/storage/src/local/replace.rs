//! Giving a finished file or folder its name.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use super::durable::{create_folder, sync_folder};
use crate::error::{StorageError, StorageErrorKind};
use crate::location::folder_of;

/// In a scratch folder, where an output waits under its own name until another has its place.
const SET_ASIDE: &str = "set-aside";
/// What that is renamed to once the other has.
const REPLACED: &str = "replaced";

/// Gives a finished local file or folder its name, durably.
pub fn commit(finished: &Path, destination: &Path) -> Result<(), StorageError> {
    durably(finished, destination, || fs::rename(finished, destination))
}

/// As [`commit`], for a folder that may have to replace one. The old one ends up in `scratch`.
pub(super) fn commit_folder(
    finished: &Path,
    destination: &Path,
    scratch: &Path,
) -> Result<(), StorageError> {
    // With a slash at its end, the name of a link could not be renamed.
    let destination = destination.components().as_path();
    durably(finished, destination, || {
        if fs::symlink_metadata(destination).is_err() {
            return fs::rename(finished, destination);
        }
        exchange(finished, destination)
            .or_else(|_| replace_in_two_steps(finished, destination, scratch))
    })
}

fn durably(
    finished: &Path,
    destination: &Path,
    rename: impl FnOnce() -> io::Result<()>,
) -> Result<(), StorageError> {
    let commit = || {
        File::open(finished)?.sync_all()?;
        create_folder(folder_of(destination))?;
        rename()?;
        sync_folder(folder_of(destination))
    };
    commit().map_err(|error| StorageErrorKind::Io(error).at(&destination.to_owned().into()))
}

#[cfg(any(target_os = "linux", target_os = "macos"))]
fn exchange(one: &Path, other: &Path) -> io::Result<()> {
    use rustix::fs::{CWD, RenameFlags, renameat_with};
    Ok(renameat_with(CWD, one, CWD, other, RenameFlags::EXCHANGE)?)
}

#[cfg(not(any(target_os = "linux", target_os = "macos")))]
fn exchange(_: &Path, _: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// For file systems that cannot exchange, such as NFS. [`restore`] undoes a first step alone.
fn replace_in_two_steps(finished: &Path, destination: &Path, scratch: &Path) -> io::Result<()> {
    let aside = scratch.join(SET_ASIDE);
    create_folder(&aside)?;
    fs::rename(destination, aside.join(destination.file_name().unwrap_or_default()))?;
    fs::rename(finished, destination)?;
    // A half-removed folder must never be taken for one to restore.
    fs::rename(aside, scratch.join(REPLACED))
}

/// Puts back beside `scratch` the output that was set aside in it, unless another has its place.
pub(super) fn restore(scratch: &Path) -> io::Result<()> {
    let aside = scratch.join(SET_ASIDE);
    match fs::symlink_metadata(&aside) {
        Ok(found) if found.is_dir() => {}
        Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
        _ => return Ok(()),
    }
    for entry in fs::read_dir(&aside)? {
        let entry = entry?;
        let place = folder_of(scratch).join(entry.file_name());
        // A script that runs again may well begin by making the folder. This removes only an empty one.
        let _ = fs::remove_dir(&place);
        if fs::symlink_metadata(&place).is_err() {
            fs::rename(entry.path(), place)?;
            sync_folder(folder_of(scratch))?;
        }
    }
    fs::rename(aside, scratch.join(REPLACED))
}

#[cfg(test)]
mod tests {
    use std::path::PathBuf;

    use tempfile::TempDir;

    use super::*;
    use crate::local::sweep::sweep;

    /// A folder with an old output, and a scratch folder that nobody has locked, with a new one.
    fn stage() -> (TempDir, [PathBuf; 3]) {
        let parent = tempfile::tempdir().unwrap();
        let scratch = parent.path().join(".smalti-dead.staging");
        let (finished, output) = (scratch.join("0"), parent.path().join("tiles"));
        for (folder, content) in [(&finished, "new"), (&output, "old")] {
            fs::create_dir_all(folder).unwrap();
            fs::write(folder.join("tile"), content).unwrap();
        }
        (parent, [finished, output, scratch])
    }

    fn after_a_sweep(parent: &TempDir) -> String {
        sweep(parent.path()).unwrap();
        assert_eq!(fs::read_dir(parent.path()).unwrap().count(), 1);
        fs::read_to_string(parent.path().join("tiles/tile")).unwrap()
    }

    #[test]
    fn two_steps_replace_a_folder() {
        let (parent, [finished, output, scratch]) = stage();
        replace_in_two_steps(&finished, &output, &scratch).unwrap();
        assert_eq!(after_a_sweep(&parent), "new");
    }

    #[test]
    fn a_folder_that_was_replaced_does_not_come_back_when_its_successor_is_deleted() {
        let (parent, [finished, output, scratch]) = stage();
        replace_in_two_steps(&finished, &output, &scratch).unwrap();
        fs::remove_dir_all(output).unwrap();
        sweep(parent.path()).unwrap();
        assert_eq!(fs::read_dir(parent.path()).unwrap().count(), 0);
    }

    #[test]
    fn a_sweep_undoes_a_first_step_alone_unless_something_has_taken_the_place() {
        type Change = fn(&Path);
        let meanwhile: [(Change, _); 3] = [
            (|_| {}, "old"),
            (|output| fs::create_dir(output).unwrap(), "old"),
            (
                |output| {
                    fs::create_dir(output).unwrap();
                    fs::write(output.join("tile"), "other").unwrap();
                },
                "other",
            ),
        ];
        for (change, expected) in meanwhile {
            let (parent, [_, output, scratch]) = stage();
            replace_in_two_steps(&scratch.join("missing"), &output, &scratch).unwrap_err();
            assert!(!output.exists());
            change(&output);
            assert_eq!(after_a_sweep(&parent), expected);
        }
    }
}
