//! Blocking reads of a local file that must still be the version that was opened.

use std::fs::{self, File};
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use crate::backend::{Gather, Inode, Merging, Version};
use crate::error::StorageErrorKind;

/// A system call costs about as much as copying a page.
pub(crate) const MERGING: Merging = Merging { max_gap: 4 << 10, max_read: 4 << 20 };

pub(super) fn version_of(metadata: &fs::Metadata) -> Result<Version, StorageErrorKind> {
    if metadata.is_dir() {
        return Err(StorageErrorKind::IsFolder);
    }
    if !metadata.is_file() {
        return Err(StorageErrorKind::Refused(
            "it is a pipe or a device, which cannot be read by range".into(),
        ));
    }
    let changed = (metadata.ctime(), metadata.ctime_nsec());
    Ok(Version {
        size: metadata.len(),
        tag: Some(format!("{}.{}", metadata.mtime(), metadata.mtime_nsec())),
        inode: Some(Inode { number: metadata.ino(), changed }),
    })
}

/// An open file whose reads fail unless it is still the version that was pinned.
pub(crate) struct Pinned<'a> {
    file: File,
    version: &'a Version,
    scratch: Vec<u8>,
}

impl<'a> Pinned<'a> {
    pub(crate) fn open(path: &Path, version: &'a Version) -> Result<Self, StorageErrorKind> {
        Ok(Self { file: File::open(path)?, version, scratch: Vec::new() })
    }

    pub(crate) fn gather(
        &mut self,
        gather: &Gather,
        result: &mut [u8],
    ) -> Result<(), StorageErrorKind> {
        let Self { file, version, scratch } = self;
        let outcome = gather.reads().iter().try_for_each(|read| {
            if let Some(destination) = gather.destination(read) {
                return file.read_exact_at(&mut result[destination], read.bytes.start);
            }
            scratch.resize(scratch.len().max(read.length()), 0);
            file.read_exact_at(&mut scratch[..read.length()], read.bytes.start)?;
            gather.scatter(read, scratch, result);
            Ok(())
        });
        // The version is checked last, so that a change during the read is noticed too.
        version.expect(&version_of(&file.metadata()?)?)?;
        Ok(outcome?)
    }
}

/// Reads a range only if the kernel has the path and the bytes in memory, and so does not block.
///
/// Waking a thread for such a read costs several times the read. Errors are left to [`Pinned::gather`].
#[cfg(target_os = "linux")]
pub(super) fn read_cached(path: &Path, pinned: &Version, range: &Range<u64>) -> Option<Vec<u8>> {
    use rustix::fs::{CWD, Mode, OFlags, ResolveFlags, openat2};
    use rustix::io::{ReadWriteFlags, preadv2};
    const MAX_BYTES: usize = 256 << 10;

    let length = Some(range.size_hint().0).filter(|&length| length <= MAX_BYTES)?;
    let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK;
    let file = File::from(openat2(CWD, path, flags, Mode::empty(), ResolveFlags::CACHED).ok()?);
    let mut bytes = vec![0; length];
    let buffers = &mut [std::io::IoSliceMut::new(&mut bytes)];
    let read = preadv2(&file, buffers, range.start, ReadWriteFlags::NOWAIT).ok()?;
    pinned.expect(&version_of(&file.metadata().ok()?).ok()?).ok()?;
    (read == length).then_some(bytes)
}

#[cfg(not(target_os = "linux"))]
pub(super) fn read_cached(_: &Path, _: &Version, _: &Range<u64>) -> Option<Vec<u8>> {
    None
}
