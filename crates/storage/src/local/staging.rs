//! Blocking writes of local files, which appear whole and durably or not at all.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::claim::{claim, staging, until_claimed};
use super::durable::{create_folder, sync_folder};
use crate::error::{StorageErrorKind, optional};
use crate::location::folder_of;

/// A file that is written under a hidden name, and removed unless it is committed.
pub(super) struct Staged {
    file: NamedTempFile,
    destination: PathBuf,
}

impl Staged {
    pub(super) fn create(destination: PathBuf) -> Result<Self, StorageErrorKind> {
        if leads_to_descriptor(&destination) {
            return Err(StorageErrorKind::Refused(
                "it stands for an open stream, which cannot be replaced; name a file".into(),
            ));
        }
        let folder = folder_of(&destination);
        create_folder(folder)?;
        let file = until_claimed(|| {
            // Temporary files are private by default, but a web server has to read this one.
            let file = staging().permissions(Permissions::from_mode(0o666)).tempfile_in(folder)?;
            claim(file.as_file(), file.path()).map(|()| file)
        })?;
        Ok(Self { file, destination })
    }

    pub(super) fn write(&self, bytes: &[u8]) -> Result<(), StorageErrorKind> {
        Ok(self.file.as_file().write_all(bytes)?)
    }

    pub(super) fn share(&self) -> io::Result<File> {
        self.file.as_file().try_clone()
    }

    /// Makes the bytes durable, and then their name.
    pub(super) fn commit(self) -> Result<(), StorageErrorKind> {
        self.file.as_file().sync_all()?;
        self.file
            .persist(&self.destination)
            .map_err(|failure| StorageErrorKind::Io(failure.error))?;
        Ok(sync_folder(folder_of(&self.destination))?)
    }
}

/// `/dev/stdout` is such a link. It looks like a file when it is redirected, and root may replace it.
fn leads_to_descriptor(path: &Path) -> bool {
    let target = fs::read_link(path).map(|target| folder_of(path).join(target));
    target.is_ok_and(|target| target.starts_with("/proc") || target.starts_with("/dev/fd"))
}

/// Replaces a file if it still holds `expected`.
pub(super) fn swap(
    path: PathBuf,
    expected: Option<&[u8]>,
    bytes: &[u8],
) -> Result<(), StorageErrorKind> {
    let staged = Staged::create(path)?;
    staged.write(bytes)?;
    // Locking the folder leaves no lock file behind. Some network file systems cannot do it;
    // there the comparison below still catches all but a simultaneous rename.
    let folder = File::open(folder_of(&staged.destination))?;
    let _ = folder.lock();
    let current = optional(fs::read(&staged.destination).map_err(StorageErrorKind::from))?;
    if current.as_deref() == expected { staged.commit() } else { Err(StorageErrorKind::Conflict) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::local::sweep::sweep;

    #[test]
    fn a_sweep_takes_dead_writers_files_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let [dead, other, output] =
            [".smalti-dead.staging", "notes.staging", "out"].map(|name| folder.path().join(name));
        fs::write(&dead, "x").unwrap();
        fs::write(&other, "x").unwrap();
        let alive = Staged::create(output.clone()).unwrap();

        sweep(folder.path()).unwrap();
        alive.commit().unwrap();
        assert_eq!((dead.exists(), other.exists(), output.exists()), (false, true, true));
    }

    #[test]
    fn of_racing_swaps_exactly_one_wins() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("manifest");
        let winners: Vec<u8> = std::thread::scope(|scope| {
            let path = &path;
            let racers: Vec<_> = (0..8)
                .map(|n| scope.spawn(move || swap(path.clone(), None, &[n]).ok().map(|()| n)))
                .collect();
            racers.into_iter().filter_map(|racer| racer.join().unwrap()).collect()
        });
        assert_eq!(fs::read(&path).unwrap(), winners);
    }
}
