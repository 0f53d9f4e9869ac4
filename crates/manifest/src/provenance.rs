//! What smalti records in a manifest about how it was made.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use smalti_archive::DirectoryOptions;

use crate::{Dialect, Metadata, MosaicHeader, ReadOptions, Selection, SliceEntry};

/// What smalti needs to know of a mosaic that it made.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Provenance {
    /// Rises by one with every swap of the manifest, rollbacks included.
    pub revision: u32,
    /// A digest of the sources' versions and the options.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inputs: Option<String>,
    /// The size that no slice exceeds.
    pub size_limit: Option<u64>,
    /// Which of the source's tiles were taken.
    #[serde(flatten)]
    pub selection: Selection,
    /// A digest of the region whose tiles were taken.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub region: Option<String>,
    /// The shape of the directories, unless it is the default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub directories: Option<DirectoryOptions>,
    /// The percentage of the limit that new cuts leave free, if any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub headroom: Option<u8>,
    /// How many earlier revisions are to be kept, unless that is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keep: Option<u16>,
    /// How the sources were read.
    #[serde(flatten)]
    pub reading: ReadOptions,
    /// Whether transparent tiles were left out.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub exclude_transparent: bool,
    /// The kinds of document that are published beside the manifest.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub emit: Vec<String>,
    /// The key names of the S2-TileJSON among them.
    #[serde(skip_serializing_if = "Dialect::is_spec")]
    pub dialect: Dialect,
    /// The revisions whose slices are still kept, the latest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub earlier: Vec<Revision>,
}

/// An earlier manifest.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Revision {
    /// Absent if it is that of the next revision.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) metadata: Option<Metadata>,
    pub(crate) header: MosaicHeader,
    pub(crate) slices: IndexMap<String, SliceEntry>,
    pub(crate) smalti: Provenance,
}
