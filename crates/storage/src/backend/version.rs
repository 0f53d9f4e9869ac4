//! What a store says about a file, so that a change to it can be noticed.

use bytes::Bytes;

use crate::error::StorageErrorKind;

/// The state of a file that reads are pinned to.
#[derive(Clone, Debug)]
pub(crate) struct Version {
    pub(crate) size: u64,
    /// Changes with the bytes. Some web servers send nothing that could serve as one.
    pub(crate) tag: Option<String>,
    pub(crate) inode: Option<Inode>,
}

/// What a local file has besides its modification time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Inode {
    pub(crate) number: u64,
    /// The change time, in seconds and nanoseconds. `chmod`, `chown` and `ln` move it too.
    pub(crate) changed: (i64, i64),
}

impl Version {
    /// The version of a file on a server, which has an `ETag`, a time in seconds, both or neither.
    pub(crate) fn remote(size: u64, e_tag: Option<&str>, modified: Option<i64>) -> Self {
        // A proxy may weaken an ETag on one response and not on the next.
        let e_tag = e_tag.map(|tag| tag.trim_start_matches("W/").to_owned());
        let modified = modified.filter(|&seconds| seconds != 0).map(|seconds| seconds.to_string());
        Self { size, tag: e_tag.or(modified), inode: None }
    }

    /// Fails unless `found` is this version.
    pub(crate) fn expect(&self, found: &Self) -> Result<(), StorageErrorKind> {
        // Some file systems give one file ever new numbers, so the number alone proves nothing.
        let is_replaced = (self.inode.zip(found.inode))
            .is_some_and(|(old, new)| old.number != new.number && old.changed != new.changed);
        let is_same = (self.size, &self.tag) == (found.size, &found.tag) && !is_replaced;
        if is_same { Ok(()) } else { Err(StorageErrorKind::Changed) }
    }

    /// The tag with the change time, which catches a rewrite that put the modification time back.
    pub(crate) fn strict_tag(&self) -> Option<String> {
        let tag = self.tag.clone()?;
        Some(match self.inode {
            Some(Inode { changed: (seconds, nanos), .. }) => format!("{tag} {seconds}.{nanos}"),
            None => tag,
        })
    }
}

/// How a store replaces a document.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Swaps {
    /// It compares and writes in one step.
    Atomic,
    /// It refuses or ignores conditions. We compare just before the write, so two writers can both win.
    Checked,
}

/// A document as it was when it was read.
#[derive(Clone, Debug)]
pub struct Document {
    /// The content.
    pub bytes: Bytes,
    /// Local files have none, and are compared by their bytes.
    pub(crate) revision: Option<Revision>,
}

/// How a store names one state of a document, exactly as it sent it.
#[derive(Clone, Debug)]
pub(crate) struct Revision {
    pub(crate) e_tag: Option<String>,
    /// The store's own identifier, such as Google's generation number.
    pub(crate) id: Option<String>,
}

/// A file under a folder.
#[derive(Clone, Debug)]
pub struct Listed {
    /// Its path from the folder, with `/` between the parts.
    pub path: String,
    /// Its size in bytes. A local entry that is not a readable file has none.
    pub size: Option<u64>,
    /// Text that differs whenever its bytes do.
    pub version: String,
}

impl Listed {
    pub(crate) fn new(path: String, version: Option<Version>) -> Self {
        let (size, version) =
            version.map(|version| (version.size, version.strict_tag().unwrap_or_default())).unzip();
        Self { path, size, version: version.unwrap_or_default() }
    }
}
