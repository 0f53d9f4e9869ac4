//! A request whose source is open. Its methods hand each stage what that stage needs.

use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smalti_archive::{Cover, Shard};
use smalti_manifest::Mosaic;
use smalti_source::{OpenOptions, Source};
use smalti_storage::{Content, Storage, StorageErrorKind};
use tracing::Instrument;

use super::build::{Builder, Copier, Lanes, Layout, Strays, Template, describe};
use super::fit::{Fit, Fitter};
use super::partition::Partition;
use super::pin::{Pin, digest_of_inputs, files_of, open_layers};
use super::plan::cuts_of;
use super::publish::{after_swap, keep_if_current, publish, published_by};
use super::request::SliceRequest;
use super::survey::{Summary, survey};
use crate::error::EngineError;
use crate::published::{Output, Report, Slice, ensure_documents_fit, sort_slices};
use crate::{Error, Progress};

/// How a request starts.
pub enum Start {
    /// The mosaic at the output was made from these very inputs.
    Unchanged(Report),
    /// There is work to do.
    Job(Box<Job>),
}

/// What to build.
#[derive(Debug)]
pub struct Plan {
    /// One for each slice, in the manifest's order.
    pub partitions: Vec<Partition>,
    /// What the sources' users should know.
    pub warnings: Vec<String>,
}

/// What became of a partition.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Built {
    /// It is in storage.
    Slice(Slice),
    /// These are to be built instead: two if it was too large, none if it had no tiles.
    Split(Vec<Partition>),
}

/// A request whose source is open.
pub struct Job {
    request: SliceRequest,
    source: Arc<Source>,
    strays: Arc<Strays>,
    output: Output,
    template: Template,
    pin: Pin,
}

impl Job {
    /// Pins the sources and the manifest to be replaced. What needs ingest gets it, under `scratch`.
    pub async fn start(
        storage: &Storage,
        request: SliceRequest,
        scratch: &Path,
    ) -> Result<Start, Error> {
        request.validate()?;
        let output = Output::read(storage, &request.output).await?;
        ensure_documents_fit(&output, &request.emit).await?;
        let own_files = request.own_files();
        let sources =
            own_files.probe(&storage.anonymous(request.anonymous), &request.sources).await?;
        let (versions, spared) = (sources.versions().await?, own_files.slices_read_by(&sources));

        let unversioned =
            versions.iter().find(|(_, version)| version.is_none()).map(|(location, _)| location);
        let inputs = digest_of_inputs(&request, &versions);
        if let Some(report) = keep_if_current(&output, &request, &inputs, &spared).await? {
            return Ok(Start::Unchanged(report));
        }
        if !request.is_dry_run {
            storage.probe(&request.output).await?;
        }

        let options = OpenOptions {
            scratch: scratch.into(),
            reading: request.reading.clone(),
            selection: request.options.selection,
            exclude_transparent: request.options.exclude_transparent,
            ..OpenOptions::default()
        };
        let source = sources.open(&options).instrument(tracing::info_span!("read")).await?;
        source.ensure_sliceable(&request.options.selection)?;
        request.emit.iter().try_for_each(|kind| kind.suits(&source))?;
        let mut warnings: Vec<_> =
            source.warnings().iter().cloned().chain(output.warning.clone()).collect();
        warnings.extend(unversioned.map(|location| {
            format!("{location}: the server sends no ETag or date, so a change may go unnoticed")
        }));
        warnings.extend(output.race_warning());
        warnings.extend(request.misleading_name());
        warnings.extend(output.mosaic.as_ref().and_then(|mosaic| request.forgotten_limit(mosaic)));
        let pin = Pin {
            inputs,
            revision: output.mosaic.as_ref().map_or(0, Mosaic::revision).saturating_add(1),
            replaces: output.identity(),
            layers: source.layers().to_vec(),
            files: files_of(&source),
            spared,
            warnings,
        };
        Ok(Start::Job(Box::new(Self::new(request, source, output, pin)?)))
    }

    fn new(request: SliceRequest, source: Source, output: Output, pin: Pin) -> Result<Self, Error> {
        let options = request.options;
        let template = Template::new(
            source.tileset(),
            options.directories.compression,
            options.size_limit.bytes(),
        )?;
        if !template.is_readable() {
            return Err(EngineError::MetadataTooLarge(source.origin().clone()).into());
        }
        Ok(Self {
            request,
            source: Arc::new(source),
            strays: Arc::default(),
            output,
            template,
            pin,
        })
    }

    /// What other processes [`resume`](Self::resume) from. Ingested sources go beside the output for them.
    pub async fn share(&self) -> Result<Pin, Error> {
        let (storage, names, mut pin) =
            (&self.output.storage, self.output.names(), self.pin.clone());
        if pin.layers.iter().all(|layer| !layer.is_ingested) {
            return Ok(pin);
        }
        for layer in pin.layers.iter_mut().filter(|layer| layer.is_ingested) {
            let local = storage.unrestricted().open(&layer.location).await?;
            layer.location = names.locate(&names.ingested(pin.revision))?;
            storage.copy(&local, &layer.location, Content::Archive).await?;
        }
        pin.files = files_of(&open_layers(storage, &self.request, &pin.layers).await?);
        self.source.ensure_unchanged().await?;
        Ok(pin)
    }

    /// Carries on a job that was started elsewhere. Fails if its source or output has changed since.
    pub async fn resume(storage: &Storage, request: SliceRequest, pin: Pin) -> Result<Self, Error> {
        let output = Output::read(storage, &request.output).await?;
        if output.identity() != pin.replaces {
            return Err(Error::storage(StorageErrorKind::Conflict, &request.output));
        }
        let source = open_layers(storage, &request, &pin.layers).await?;
        if !pin.is_of(&source) {
            return Err(Error::storage(StorageErrorKind::Changed, request.origin()));
        }
        Self::new(request, source, output, pin)
    }

    /// The size of the source in bytes.
    pub fn source_size(&self) -> u64 {
        self.source.size()
    }

    /// The parts of the source that can be surveyed independently.
    pub fn shards(&self) -> Vec<Shard> {
        self.source.shards()
    }

    /// Reads one shard's directories, and checks its share of a source mosaic's digests.
    pub async fn survey(&self, shard: &Shard) -> Result<Summary, Error> {
        let options = &self.request.options;
        if !self.request.is_dry_run {
            self.source.check_digests_for(shard, &options.selection).await?;
        }
        let cover = Cover::new(shard.face, options.selection.rects()).within(&shard.ids);
        survey(&self.source, &cover, options, self.request.origin()).await
    }

    /// Merges summaries, and gives up before they outgrow any plan that would be accepted.
    pub fn absorb(&self, summary: &mut Summary, later: Summary) -> Result<(), Error> {
        summary.absorb(later, self.request.origin())
    }

    /// Plans the merged summaries of all shards. If this succeeds, every tile fits in some slice.
    pub async fn plan(&self, summary: Summary) -> Result<Plan, Error> {
        let mut warnings = self.pin.warnings.clone();
        if self.template.is_shortened {
            warnings.push("the metadata is large for this size limit: slices get the essential keys, the manifest all".into());
        }
        if summary.empty_tiles > 0 {
            let (origin, count) = (self.request.origin(), summary.empty_tiles);
            warnings.push(format!("{origin}: skipped tiles of no length: {count}"));
        }
        let cuts = match &self.output.mosaic {
            Some(mosaic) if !self.request.replan => {
                cuts_of(mosaic, self.request.options.size_limit.bytes())
            }
            _ => Vec::new(),
        };
        Ok(Plan { partitions: self.fitter().plan(summary, cuts).await?, warnings })
    }

    /// Writes a partition's slice in one of `lanes`, unless its tiles are there already.
    pub async fn build(
        &self,
        partition: &Partition,
        lanes: &Lanes,
        progress: &Progress,
    ) -> Result<Built, Error> {
        let builder = self.builder(lanes, progress);
        self.lay_out(partition, progress, |slice, layout| builder.build(slice, layout)).await
    }

    /// As [`build`](Self::build), but reads no tile and writes nothing.
    pub async fn dry_build(
        &self,
        partition: &Partition,
        progress: &Progress,
    ) -> Result<Built, Error> {
        self.lay_out(partition, progress, |slice, _| std::future::ready(Ok(slice))).await
    }

    /// Lays a partition out, and has `make` finish the slice if it fits.
    pub(super) async fn lay_out<F: Future<Output = Result<Slice, Error>>>(
        &self,
        partition: &Partition,
        progress: &Progress,
        make: impl FnOnce(Slice, Layout) -> F,
    ) -> Result<Built, Error> {
        match self.fitter().fit(partition).await? {
            Fit::Fits(layout) => {
                progress.revise(partition.estimate, layout.size);
                let slice = describe(partition, &layout, self.output.names(), &self.pin);
                make(slice, layout).await.map(Built::Slice)
            }
            Fit::Split(others) => {
                progress
                    .revise(partition.estimate, others.iter().map(|other| other.estimate).sum());
                Ok(Built::Split(others))
            }
        }
    }

    /// Sorts the slices and publishes them. Returns warnings about what followed the swap.
    pub(super) async fn publish(&self, slices: &mut [Slice]) -> Result<Vec<String>, Error> {
        sort_slices(slices);
        publish(&self.output, &self.source, &self.request, &self.pin, slices).await
    }

    /// Publishes a job that was started elsewhere. It can be repeated after a crash at any point.
    pub async fn conclude(
        storage: &Storage,
        request: SliceRequest,
        pin: Pin,
        slices: &mut [Slice],
    ) -> Result<Vec<String>, Error> {
        sort_slices(slices);
        let output = Output::read(storage, &request.output).await?;
        match published_by(&output, &pin, slices) {
            Some(published) => {
                Ok(Vec::from_iter(after_swap(&output, published, &pin.spared).await))
            }
            None => Self::resume(storage, request, pin).await?.publish(slices).await,
        }
    }

    /// Deletes what a job that publishes nothing has left in storage.
    pub async fn abandon(storage: &Storage, pin: &Pin) -> Result<(), Error> {
        for layer in pin.layers.iter().filter(|layer| layer.is_ingested) {
            storage.delete(&layer.location).await?;
        }
        Ok(())
    }

    pub(super) fn request(&self) -> &SliceRequest {
        &self.request
    }

    pub(super) fn source(&self) -> &Source {
        &self.source
    }

    pub(super) fn fitter(&self) -> Fitter<'_> {
        let Self { source, template, request, .. } = self;
        Fitter { source, template, options: &request.options, origin: request.origin() }
    }

    pub(super) fn builder<'a>(&'a self, lanes: &'a Lanes, progress: &'a Progress) -> Builder<'a> {
        let Self { source, strays, output, request, .. } = self;
        Builder {
            output,
            options: &request.options,
            copier: Copier { source, strays, lanes },
            progress,
        }
    }
}
