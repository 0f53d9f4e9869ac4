//! Starting a job: pinning what it reads and replaces, and opening its source.

use std::path::Path;

use futures::future::OptionFuture;
use smalti_manifest::Mosaic;
use smalti_source::Source;
use smalti_storage::Storage;
use tracing::Instrument;

use super::Job;
use crate::Error;
use crate::published::{Output, Report, ensure_documents_fit};
use crate::slice::choices::Choices;
use crate::slice::opening::{digest_of_inputs, open};
use crate::slice::patch::{can_carry, inherit_options};
use crate::slice::pin::{Pin, files_of};
use crate::slice::publish::keep_if_current;
use crate::slice::request::SliceRequest;

/// How a request starts.
pub enum Start {
    /// The mosaic at the output was made from these very inputs.
    Unchanged(Report),
    /// There is work to do.
    Job(Box<Job>),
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

    /// Fetches the archives that are read far faster from a copy. Only this process can use those.
    pub(in crate::slice) async fn fetch_scattered(&mut self, scratch: &Path) -> Result<(), Error> {
        if !self.request.is_dry_run && !self.source.is_local() {
            let source = Source::clone(&self.source)
                .with_scattered_fetched(&self.output.storage, scratch)
                .await?;
            self.pin.warnings.extend_from_slice(&source.warnings()[self.source.warnings().len()..]);
            self.source = source.into();
        }
        Ok(())
    }
}
