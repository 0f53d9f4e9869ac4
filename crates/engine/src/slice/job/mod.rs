//! A request whose source is open. Its methods hand each stage what that stage needs.

mod handover;
mod start;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smalti_archive::{Cover, Shard};
use smalti_source::Source;

pub use self::start::Start;
use super::build::{Builder, Copier, Lanes, Layout, Strays, Template, describe};
use super::choices::Choices;
use super::fit::{Fit, Fitter};
use super::partition::Partition;
use super::patch::{carried_cuts, idle_removal};
use super::pin::Pin;
use super::plan::cuts_of;
use super::publish::{add_carried, publish};
use super::request::SliceRequest;
use super::survey::{Summary, survey};
use crate::error::EngineError;
use crate::published::{Output, Slice, sort_slices};
use crate::resources::DEFAULT_MEMORY;
use crate::{Error, Progress};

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

    /// Completes the slices and publishes them. Returns warnings about what followed the swap.
    pub(super) async fn publish(&self, slices: &mut Vec<Slice>) -> Result<Vec<String>, Error> {
        self.complete(slices);
        let mut warnings =
            publish(&self.output, &self.source, &self.request, &self.pin, slices).await?;
        warnings.extend(idle_removal(&self.request, &self.output, slices));
        Ok(warnings)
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
