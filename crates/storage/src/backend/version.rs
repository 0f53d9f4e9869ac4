//! What a store says about a file, so that a change to it can be noticed.

use bytes::Bytes;

use crate::error::StorageErrorKind;

/// The state of a file that reads are pinned to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Version {
    pub(crate) size: u64,
    /// Differs whenever the bytes do. Some web servers send nothing that could serve as one.
    pub(crate) tag: Option<String>,
}

impl Version {
    /// Fails unless `found` is this version.
    pub(crate) fn expect(&self, found: &Self) -> Result<(), StorageErrorKind> {
        if self == found { Ok(()) } else { Err(StorageErrorKind::Changed) }
    }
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
            version.map(|version| (version.size, version.tag.unwrap_or_default())).unzip();
        Self { path, size, version: version.unwrap_or_default() }
    }
}
