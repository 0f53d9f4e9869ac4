//! Carrying a job on, and ending it, in another process than the one that started it.

use std::collections::HashSet;

use smalti_storage::{Content, Storage, StorageErrorKind};

use super::{Job, complete};
use crate::Error;
use crate::published::{Output, Slice, after_swap, sort_slices};
use crate::slice::choices::Choices;
use crate::slice::opening::reopen;
use crate::slice::patch::inherit_options;
use crate::slice::pin::{Pin, files_of};
use crate::slice::publish::{add_carried, published_by};
use crate::slice::request::SliceRequest;

impl Job {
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
}
