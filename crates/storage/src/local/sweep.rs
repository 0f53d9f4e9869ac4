//! Removing the staging files and scratch folders whose owners are dead.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::Path;

use super::claim::{LOCK_FILE, dead_name, is_staging, open_lock_file, seize};
use super::replace::restore;

/// Sweeps one folder. A leftover that cannot be removed does not keep the others from going.
pub(super) fn sweep(folder: &Path) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if is_staging(&entry.file_name()) {
            let _ = match entry.file_type() {
                Ok(kind) if kind.is_dir() => sweep_scratch(&entry.path()),
                Ok(kind) if kind.is_file() => sweep_file(&entry.path()),
                _ => Ok(()),
            };
        }
    }
    Ok(())
}

fn sweep_file(path: &Path) -> io::Result<()> {
    let lock = seize(File::options().read(true).write(true).open(path)?, path);
    if lock.is_some() { fs::remove_file(path) } else { Ok(()) }
}

fn sweep_scratch(scratch: &Path) -> io::Result<()> {
    // Version 0.1.0 locks only the folder itself.
    let (folder, lock_path) = (File::open(scratch)?, scratch.join(LOCK_FILE));
    match folder.try_lock() {
        Err(TryLockError::WouldBlock) => return Ok(()),
        Err(TryLockError::Error(error)) if !lock_path.exists() => return Err(error),
        _ => {}
    }
    seize(open_lock_file(&lock_path)?, &lock_path)
        .map_or(Ok(()), |lock| remove_scratch(scratch, lock))
}

/// Removes a scratch folder, whose lock the caller holds.
pub(super) fn remove_scratch(scratch: &Path, lock: File) -> io::Result<()> {
    restore(scratch)?;
    // Under another name, it is out of reach of an owner that has yet to lock it. So the lock can
    // be closed first, as NFS needs: it does not remove a folder that holds an open file.
    let dead = dead_name(scratch);
    if fs::rename(scratch, &dead).is_err() {
        return fs::remove_dir_all(scratch);
    }
    drop(lock);
    fs::remove_dir_all(dead)
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

    use super::*;
    use crate::local::Scratch;
    use crate::local::claim::{claim, staging, until_claimed};
    use crate::local::staging::Staged;

    #[test]
    fn an_owner_whose_file_is_swept_before_it_is_locked_makes_another() {
        let (folder, mut attempts) = (tempfile::tempdir().unwrap(), 0);
        let create = || {
            let file = staging().tempfile_in(folder.path())?;
            attempts += 1;
            if attempts <= 2 {
                sweep(folder.path())?;
            }
            claim(file.as_file(), file.path()).map(|()| file)
        };
        let file = until_claimed(create).unwrap();

        sweep(folder.path()).unwrap();
        assert_eq!((attempts, file.path().exists()), (3, true));
    }

    #[test]
    fn constant_sweeping_takes_nothing_from_the_living() {
        let (folder, is_done) = (tempfile::tempdir().unwrap(), AtomicBool::new(false));
        let work = || {
            for _ in 0..500 {
                let scratch = Scratch::create(folder.path()).unwrap();
                let (path, staged) = (scratch.new_path(), folder.path().join("out"));
                fs::write(&path, "tiles").unwrap();
                Staged::create(staged).unwrap().commit().unwrap();
                assert!(path.exists());
            }
        };
        std::thread::scope(|scope| {
            for _ in 0..2 {
                scope.spawn(|| {
                    while !is_done.load(Relaxed) {
                        sweep(folder.path()).unwrap();
                    }
                });
            }
            let worked = scope.spawn(work).join();
            is_done.store(true, Relaxed);
            worked.unwrap();
        });
    }
}
