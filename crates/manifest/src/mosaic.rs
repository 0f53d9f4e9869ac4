//! The mosaic manifest, version 1.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{Metadata, MosaicHeader, Provenance, SliceEntry};

/// A manifest: what makes slices one tileset again.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mosaic {
    #[serde(skip_deserializing, default = "current_version")]
    version: u64,
    /// The metadata of the whole tileset.
    #[serde(default)]
    pub metadata: Metadata,
    /// The header that the tileset would have as one archive.
    pub header: MosaicHeader,
    /// The slices by their paths, relative to the manifest, in the order that clients try them.
    pub slices: IndexMap<String, SliceEntry>,
    /// How smalti made it. Absent from other tools' manifests.
    #[serde(rename = "smalti", default, skip_serializing_if = "Option::is_none")]
    pub provenance: Option<Provenance>,
}

impl Mosaic {
    /// The largest manifest that is read, in bytes.
    pub const MAX_BYTES: u64 = 64 << 20;
    pub(crate) const VERSION: u64 = 1;

    /// A manifest of the current version.
    pub fn new(
        metadata: Metadata,
        header: MosaicHeader,
        slices: IndexMap<String, SliceEntry>,
        provenance: Option<Provenance>,
    ) -> Self {
        Self { version: Self::VERSION, metadata, header, slices, provenance }
    }

    /// Whether its tiles are on the S2 cube.
    pub fn is_on_cube(&self) -> bool {
        self.slices.values().any(|slice| slice.face.is_some())
    }

    /// The manifest as it is published.
    pub fn to_json(&self) -> String {
        format!("{:#}\n", json!(self))
    }
}

fn current_version() -> u64 {
    Mosaic::VERSION
}
