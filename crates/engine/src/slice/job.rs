//! A request whose source is open. Its methods hand each stage what that stage needs.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use futures::future::OptionFuture;
use serde::{Deserialize, Serialize};
use smalti_archive::{Cover, Shard};
use smalti_manifest::Mosaic;
use smalti_source::Source;
use smalti_storage::{Content, Storage, StorageErrorKind};
use tracing::Instrument;

use super::build::{Builder, Copier, Lanes, Layout, Strays, Template, describe};
use super::choices::Choices;
use super::fit::{Fit, Fitter};
use super::opening::{digest_of_inputs, open, reopen};
use super::partition::Partition;
use super::patch::{can_carry, carried_cuts, idle_removal, inherit_options};
use super::pin::{Pin, files_of};
use super::plan::cuts_of;
use super::publish::{add_carried, keep_if_current, publish, published_by};
use super::request::SliceRequest;
use super::survey::{Summary, survey};
use crate::error::EngineError;
use crate::published::{Output, Report, Slice, after_swap, ensure_documents_fit, sort_slices};
use crate::resources::DEFAULT_MEMORY;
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
    choices: Choices,
    pin: Pin,
}

impl Job {
    /// Pins the sources and the manifest to be replaced. What needs ingest gets it, under `scratch`.
    pub async fn start(
        storage: &Storage,
        mut request: SliceRequest,
        scratch: &Path,
    ) -> Result<Start, Error> {
        request.validate()?;
        // On a store each of these is a round trip.
        let (reader, own_files) = (storage.anonymous(request.anonymous), request.own_files());
        let (output, choices, sources) = tokio::join!(
            Box::pin(Output::read(storage, &request.output)),
            Box::pin(Choices::read(storage, &request)),
            Box::pin(own_files.probe(&reader, &request.sources)),
        );
        let (output, choices) = (output?, choices?);
        let mut warnings = choices.warnings.clone();
        if request.update.is_some() {
            inherit_options(&mut request, &output)?;
        }
        ensure_documents_fit(&output, &request.emit).await?;
        let (own_files, sources) = (request.own_files(), sources?);
        let (versions, spared) = (sources.versions().await?, own_files.slices_read_by(&sources));
        let inputs = digest_of_inputs(&request, &versions, &choices);
        if let Some(report) = keep_if_current(&output, &request, &inputs, &spared).await? {
            return Ok(Start::Unchanged(report));
        }

        let probe =
            OptionFuture::from((!request.is_dry_run).then(|| storage.probe(&request.output)));
        let opening = Box::pin(open(&request, sources, &choices, &output, scratch));
        let (_, (source, patch)) = tokio::try_join!(
            async { Ok(probe.await.transpose()?) },
            opening.instrument(tracing::info_span!("read"))
        )?;
        source.ensure_sliceable()?;
        request.emit.iter().try_for_each(|kind| kind.suits(&source))?;
        warnings.extend(source.warnings().iter().cloned().chain(output.warning.clone()));
        let unversioned = versions.iter().find(|(_, version)| version.is_none());
        warnings.extend(unversioned.map(|(location, _)| {
            format!("{location}: the server sends no ETag or date, so a change may go unnoticed")
        }));
        warnings.extend(output.race_warning());
        warnings.extend(request.misleading_name());
        if let Some(mosaic) = &output.mosaic {
            warnings.extend(request.forgotten_limit(mosaic));
            warnings.extend((patch.is_some() && !can_carry(mosaic, &request)).then(|| {
                format!(
                    "{}: another tool or another size limit made its slices, so all are cut again",
                    output.location
                )
            }));
        }
        let pin = Pin {
            inputs,
            revision: output.mosaic.as_ref().map_or(0, Mosaic::revision).saturating_add(1),
            replaces: output.identity(),
            layers: source.layers().to_vec(),
            files: files_of(&source),
            spared,
            areas: choices.digests.clone(),
            patch,
            warnings,
        };
        Ok(Start::Job(Box::new(Self::new(request, source, output, choices, pin)?)))
    }

    fn new(
        request: SliceRequest,
        source: Source,
        output: Output,
        choices: Choices,
        pin: Pin,
    ) -> Result<Self, Error> {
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
            choices,
            pin,
        })
    }

    /// Fetches the archives that are read far faster from a copy. Only this process can use those.
    pub(super) async fn fetch_scattered(&mut self, scratch: &Path) -> Result<(), Error> {
        if !self.request.is_dry_run && !self.source.is_local() {
            let source = Source::clone(&self.source)
                .with_scattered_fetched(&self.output.storage, scratch)
                .await?;
            self.pin.warnings.extend_from_slice(&source.warnings()[self.source.warnings().len()..]);
            self.source = source.into();
        }
        Ok(())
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
        pin.files = files_of(&reopen(&self.request, &pin, &self.choices, &self.output).await?);
        self.source.ensure_unchanged().await?;
        Ok(pin)
    }

    /// Carries on a job that was started elsewhere. Fails if its source or output has changed since.
    pub async fn resume(
        storage: &Storage,
        mut request: SliceRequest,
        pin: Pin,
    ) -> Result<Self, Error> {
        let output = Output::read(storage, &request.output).await?;
        if output.identity() != pin.replaces {
            return Err(Error::storage(StorageErrorKind::Conflict, &request.output));
        }
        let choices = Choices::read(storage, &request).await?;
        if choices.digests != pin.areas {
            let file = request.inputs().last().unwrap_or(&request.output);
            return Err(Error::storage(StorageErrorKind::Changed, file));
        }
        if request.update.is_some() {
            inherit_options(&mut request, &output)?;
        }
        let source = Box::pin(reopen(&request, &pin, &choices, &output)).await?;
        if !pin.is_of(&source) {
            return Err(Error::storage(StorageErrorKind::Changed, request.origin()));
        }
        Self::new(request, source, output, choices, pin)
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
            self.source.check_digests_for(shard).await?;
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
        let carried = carried_cuts(&cuts, self.pin.patch.as_ref());
        if summary.largest.is_none() && self.pin.patch.is_some() {
            let nothing_left = || EngineError::NothingLeft(self.request.output.clone()).into();
            return if carried.is_empty() {
                Err(nothing_left())
            } else {
                Ok(Plan { partitions: Vec::new(), warnings })
            };
        }
        let partitions = self.fitter().plan(summary, cuts, carried).await?;
        Box::pin(self.ensure_room(&partitions)).await?;
        Ok(Plan { partitions, warnings })
    }

    /// Fails if the output's folder cannot take the slices that are new.
    ///
    /// Finding out which those are reads the tiles, so it is done only if not all would fit.
    async fn ensure_room(&self, partitions: &[Partition]) -> Result<(), Error> {
        let (output, documents) = (&self.output, self.request.emit.len());
        // A few may turn out too large, and be split.
        if output.ensure_room(partitions.len() * 11 / 10 + 2, documents).await.is_ok() {
            return Ok(());
        }
        let (lanes, progress) = (Lanes::new(1, DEFAULT_MEMORY), Progress::default());
        let builder = &self.builder(&lanes, &progress);
        let look = |slice, layout| async move {
            Ok(builder.find(&slice, &layout).await?.unwrap_or(slice))
        };
        let (mut waiting, mut new) = (partitions.to_vec(), 0);
        while let Some(partition) = waiting.pop() {
            match self.lay_out(&partition, &progress, look).await? {
                Built::Slice(slice) => new += usize::from(!slice.reused),
                Built::Split(halves) => waiting.extend(halves),
            }
        }
        output.ensure_room(new, documents).await
    }

    /// Writes a partition's slice in one of `lanes`, unless its tiles are there already.
    pub async fn build(
        &self,
        partition: &Partition,
        lanes: &Lanes,
        progress: &Progress,
    ) -> Result<Built, Error> {
        let builder = self.builder(lanes, progress);
        let fit = self.fitter().fit(partition).await?;
        // Longer metadata is no reason to split a slice that can stay as it is.
        if let Fit::Split(_, Some(layout)) = &fit {
            let slice = describe(partition, layout, self.output.names(), &self.pin);
            if let Some(kept) = builder.keep(&slice, layout).await? {
                progress.revise(partition.estimate, layout.size);
                return Ok(Built::Slice(kept));
            }
        }
        self.finish(partition, fit, progress, |slice, layout| builder.build(slice, layout)).await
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
        self.finish(partition, self.fitter().fit(partition).await?, progress, make).await
    }

    async fn finish<F: Future<Output = Result<Slice, Error>>>(
        &self,
        partition: &Partition,
        fit: Fit,
        progress: &Progress,
        make: impl FnOnce(Slice, Layout) -> F,
    ) -> Result<Built, Error> {
        match fit {
            Fit::Fits(layout) => {
                progress.revise(partition.estimate, layout.size);
                let slice = describe(partition, &layout, self.output.names(), &self.pin);
                make(slice, layout).await.map(Built::Slice)
            }
            Fit::Split(others, _) => {
                progress
                    .revise(partition.estimate, others.iter().map(|other| other.estimate).sum());
                Ok(Built::Split(others))
            }
        }
    }

    /// Makes the slices that were built those of the whole mosaic, in the manifest's order.
    pub fn complete(&self, slices: &mut Vec<Slice>) {
        complete(slices, &self.output, &self.pin);
    }

    /// Ends a dry run that was started elsewhere, and completes its slices.
    pub async fn conclude_dry_run(
        storage: &Storage,
        request: &SliceRequest,
        pin: &Pin,
        slices: &mut Vec<Slice>,
    ) -> Result<(), Error> {
        if pin.patch.is_some() {
            complete(slices, &Output::read(storage, &request.output).await?, pin);
        }
        Self::abandon(storage, pin).await
    }

    /// Completes the slices and publishes them. Returns warnings about what followed the swap.
    pub(super) async fn publish(&self, slices: &mut Vec<Slice>) -> Result<Vec<String>, Error> {
        self.complete(slices);
        let mut warnings =
            publish(&self.output, &self.source, &self.request, &self.pin, slices).await?;
        warnings.extend(idle_removal(&self.request, &self.output, slices));
        Ok(warnings)
    }

    /// Publishes a job that was started elsewhere. It can be repeated after a crash at any point.
    pub async fn conclude(
        storage: &Storage,
        request: SliceRequest,
        pin: Pin,
        slices: &mut Vec<Slice>,
    ) -> Result<Vec<String>, Error> {
        sort_slices(slices);
        let output = Output::read(storage, &request.output).await?;
        match published_by(&output, &pin, slices) {
            Some(published) => {
                let built: HashSet<_> = slices.iter().map(|slice| slice.name.clone()).collect();
                add_carried(slices, published, |_, name| !built.contains(name));
                Ok(Vec::from_iter(after_swap(&output, published, &pin.spared).await?))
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

fn complete(slices: &mut Vec<Slice>, output: &Output, pin: &Pin) {
    if let Some((mosaic, patch)) = output.mosaic.as_ref().zip(pin.patch.as_ref()) {
        add_carried(slices, mosaic, |at, _| patch.touched.binary_search(&at).is_err());
    }
    sort_slices(slices);
}
