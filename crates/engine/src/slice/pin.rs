//! What lets another process carry on a job.

use serde::{Deserialize, Serialize};
use serde_json::json;
use smalti_source::{Layer, Source};
use smalti_storage::Object;

use crate::digest::digest;

/// What a job started from. With it, another process carries on the very same job.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pin {
    /// A digest of the sources' versions and the options. Random if a source has no version.
    pub(super) inputs: String,
    /// The revision that the job is to publish.
    pub(super) revision: u32,
    /// A digest of the manifest that is to be replaced.
    pub(super) replaces: Option<String>,
    /// Where the tiles are read from, with patterns expanded and sources ingested.
    pub(super) layers: Vec<Layer>,
    /// A digest of the versions of those layers' files.
    pub(super) files: String,
    /// The slices at the output that the sources are read from, and that clean-up must leave.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) spared: Vec<String>,
    /// The digests of the files that choose tiles.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) areas: Vec<String>,
    /// Set if only some slices of the mosaic at the output are built again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) patch: Option<Patch>,
    pub(super) warnings: Vec<String>,
}

/// How a job changes the mosaic at its output.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Patch {
    /// The places in the manifest of the slices that are built again, in order. The others are carried over.
    pub(super) touched: Vec<usize>,
    /// The lowest and the highest zoom of the new tiles.
    pub(super) zooms: Option<[u8; 2]>,
    /// Whether some of them lie outside the selection that the mosaic records.
    pub(super) is_wider: bool,
}

impl Pin {
    /// Whether a source has the files that the job started from.
    pub(super) fn is_of(&self, source: &Source) -> bool {
        // The first release pinned a local file's change time too.
        self.files == files_of(source) || self.files == digest_of(source, Object::version)
    }

    /// What decides the bytes of a region's slice. For a patch, the mosaic under it does too.
    pub(super) fn recipe(&self) -> String {
        let base = self.patch.as_ref().and(self.replaces.as_deref());
        format!("{}{}", self.inputs, base.unwrap_or_default())
    }
}

/// A digest of the sizes and versions of a source's files.
pub(super) fn files_of(source: &Source) -> String {
    digest_of(source, Object::pinned_version)
}

fn digest_of(source: &Source, version: fn(&Object) -> Option<String>) -> String {
    let files: Vec<_> = source.files().map(|file| (file.size(), version(file))).collect();
    digest(json!(files).to_string())
}
