//! What lets another process carry on a job.

use serde::{Deserialize, Serialize};
use serde_json::json;
use smalti_manifest::ReadOptions;
use smalti_source::{Layer, Source, Target};
use smalti_storage::{Location, Object, Storage, StorageErrorKind};

use super::request::SliceRequest;
use crate::Error;
use crate::digest::digest;

/// Raise this whenever the same inputs should give other slices than before.
const LAYOUT_VERSION: u32 = 1;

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
    pub(super) warnings: Vec<String>,
}

impl Pin {
    /// Whether a source has the files that the job started from.
    pub(super) fn is_of(&self, source: &Source) -> bool {
        // The first release pinned a local file's change time too.
        self.files == files_of(source) || self.files == digest_of(source, Object::version)
    }
}

/// A digest of all that decides a mosaic's bytes. It is random if a source has no version.
pub(super) fn digest_of_inputs(
    request: &SliceRequest,
    versions: &[(Location, Option<String>)],
) -> String {
    let salt = versions.iter().any(|(_, version)| version.is_none()).then(|| fastrand::u64(..));
    let mut inputs =
        json!([LAYOUT_VERSION, versions, salt, request.options, request.emit, request.dialect]);
    // Later options count only when they are set, so that published mosaics stay current.
    if request.reading != ReadOptions::default() {
        inputs = json!([inputs, request.reading]);
    }
    digest(inputs.to_string())
}

/// A digest of the sizes and versions of a source's files.
pub(super) fn files_of(source: &Source) -> String {
    digest_of(source, Object::pinned_version)
}

fn digest_of(source: &Source, version: fn(&Object) -> Option<String>) -> String {
    let files: Vec<_> = source.files().map(|file| (file.size(), version(file))).collect();
    digest(json!(files).to_string())
}

/// Opens the layers that a job pinned, as they are now.
pub(super) async fn open_layers(
    storage: &Storage,
    request: &SliceRequest,
    layers: &[Layer],
) -> Result<Source, Error> {
    let mut sources = Vec::new();
    for layer in layers {
        let storage = storage.anonymous(request.anonymous && !layer.is_ingested);
        let object = storage
            .open_if_present(&layer.location)
            .await?
            .ok_or_else(|| StorageErrorKind::Changed.at(&layer.location))?;
        sources.push(Source::reopen(Target::from_object(&storage, object).await?, layer).await?);
    }
    Source::stack(sources)
        .ok_or_else(|| Error::storage(StorageErrorKind::Changed, request.origin()))
}
