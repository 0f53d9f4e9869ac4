//! The library's entry point: one method for each command.

use std::path::PathBuf;
use std::slice::from_ref;

use smalti_source::Inputs;
use smalti_storage::{Location, Storage};

use crate::export::{self, Export, ExportOptions};
use crate::join::{self, JoinRequest, Joined};
use crate::published::{self, OwnFiles, Report};
use crate::resources::{self, Resources};
use crate::slice::{self, SliceRequest};
use crate::sync::{self, SyncRequest};
use crate::verify::{self, Verdict, VerifyOptions};
use crate::{Error, Progress};

/// Slices, joins and verifies tilesets in this process. It needs a Tokio runtime.
#[derive(Clone)]
pub struct Engine(Resources);

impl Engine {
    /// The default for [`with_memory`](Self::with_memory).
    pub const DEFAULT_MEMORY: u64 = resources::DEFAULT_MEMORY;

    /// An engine that reads and writes through `storage`.
    pub fn new(storage: Storage) -> Self {
        Self(Resources { storage, memory: Self::DEFAULT_MEMORY, scratch: None })
    }

    /// Sets how many bytes of tiles may be in flight. More hides more of a store's latency.
    #[must_use]
    pub fn with_memory(self, bytes: u64) -> Self {
        Self(Resources { memory: bytes, ..self.0 })
    }

    /// Sets the local folder for scratch space, which sources such as MBTiles need.
    ///
    /// The default is the output's folder, or the working directory if the output is remote.
    #[must_use]
    pub fn with_scratch(self, folder: PathBuf) -> Self {
        Self(Resources { scratch: Some(folder), ..self.0 })
    }

    /// Writes the slices that are new or changed, publishes the manifest, and deletes spent slices.
    pub async fn slice(&self, request: SliceRequest, progress: &Progress) -> Result<Report, Error> {
        slice::run(&self.0, request, progress).await
    }

    /// Finds the exact slices that [`slice`](Self::slice) would make, from directories alone.
    ///
    /// Whether a slice's tiles are those of a published one cannot be told without reading them.
    pub async fn dry_run(
        &self,
        request: SliceRequest,
        progress: &Progress,
    ) -> Result<Report, Error> {
        slice::dry_run(&self.0, request, progress).await
    }

    /// Writes `NAME-part0000.pmtiles` and so on, or just `NAME.pmtiles` and no manifest if all fits.
    ///
    /// These names are used again by the next run, so a reader can meet two revisions at once.
    #[doc(hidden)]
    pub async fn partition(
        &self,
        request: SliceRequest,
        progress: &Progress,
    ) -> Result<Report, Error> {
        slice::run_as_drop_in(&self.0, request, progress).await
    }

    /// Makes one location hold another's mosaic, and moves only the slices that it lacks.
    pub async fn sync(&self, request: SyncRequest, progress: &Progress) -> Result<Report, Error> {
        sync::sync(&self.0, request, progress).await
    }

    /// Publishes the revision before the current one again. A second rollback undoes the first.
    pub async fn rollback(&self, manifest: &Location) -> Result<Report, Error> {
        published::rollback(&self.0.storage, manifest).await
    }

    /// Writes the sources' tiles as one tileset, which appears whole or not at all.
    ///
    /// A remote mosaic is fetched to scratch space first. If the run is cut short, the next goes on from there.
    pub async fn join(&self, request: JoinRequest, progress: &Progress) -> Result<Joined, Error> {
        join::join(&self.0, request, progress).await
    }

    /// Checks structure, sizes, digests, overlaps and routing, and then every tile against sources.
    ///
    /// An error means that the check could not be made. What is wrong goes into the verdict.
    pub async fn verify(&self, target: &Location, against: &[Location]) -> Result<Verdict, Error> {
        self.verify_with(target, against, &VerifyOptions::default()).await
    }

    /// As [`verify`](Self::verify), with a say in how closely it looks and how it reads the sources.
    pub async fn verify_with(
        &self,
        target: &Location,
        against: &[Location],
        options: &VerifyOptions,
    ) -> Result<Verdict, Error> {
        verify::verify(&self.0, target, against, options).await
    }

    /// A document about any source, as JSON. Its zooms and bounds come from the directories.
    pub async fn export(
        &self,
        target: &Location,
        kind: Export,
        options: &ExportOptions,
    ) -> Result<String, Error> {
        Ok(self.export_to(target, kind, options, None).await?.0)
    }

    /// That document and the warnings about its source. At `output` it replaces only one of its own kind.
    #[doc(hidden)]
    pub async fn export_to(
        &self,
        target: &Location,
        kind: Export,
        options: &ExportOptions,
        output: Option<&Location>,
    ) -> Result<(String, Vec<String>), Error> {
        let Some(output) = output else {
            let inputs = Inputs::probe(&self.0.storage, from_ref(target)).await?;
            return export::export(&self.0, inputs, kind, options).await;
        };
        let signed = self.0.storage.anonymous(false);
        kind.output_kind().find(&signed, output).await?;
        let inputs = OwnFiles::of_tileset(output).probe(&self.0.storage, from_ref(target)).await?;
        let (document, warnings) = export::export(&self.0, inputs, kind, options).await?;
        kind.output_kind().write(&signed, output, document.clone().into()).await?;
        Ok((document, warnings))
    }
}
