//! The manifest that is at an output, and replacing it.

use futures::{StreamExt, TryStreamExt, stream};
use smalti_manifest::{ManifestError, Mosaic, SliceEntry};
use smalti_source::OutputKind;
use smalti_storage::{Document, Location, Storage, StorageErrorKind, Swaps};

use super::names::Names;
use crate::Error;
use crate::digest::digest;
use crate::error::EngineError;

pub(super) const CONCURRENT_REQUESTS: usize = 32;

/// An output as it was found.
pub(crate) struct Output {
    pub(crate) storage: Storage,
    pub(crate) location: Location,
    document: Option<Document>,
    pub(crate) mosaic: Option<Mosaic>,
    pub(crate) warning: Option<String>,
}

impl Output {
    /// Fails if the location holds a file that is not ours to replace.
    pub(crate) async fn read(storage: &Storage, location: &Location) -> Result<Self, Error> {
        let document = OutputKind::Manifest.read(storage, location).await?;
        let (mut mosaic, mut warning) = (None, None);
        if let Some(Document { bytes, .. }) =
            document.as_ref().filter(|document| !document.bytes.is_empty())
        {
            match Mosaic::parse(bytes) {
                Ok(parsed) => mosaic = Some(parsed),
                Err(error @ ManifestError::Invalid(_)) => {
                    warning = Some(format!("{location}: replacing a file that is {error}"));
                }
                Err(error) => {
                    return Err(EngineError::OutputOccupied(location.clone(), error).into());
                }
            }
        }
        Ok(Self { storage: storage.clone(), location: location.clone(), document, mosaic, warning })
    }

    pub(crate) fn names(&self) -> Names<'_> {
        Names(&self.location)
    }

    /// Whether the store was found to let two runs both replace the manifest.
    pub(super) fn allows_two_winners(&self) -> bool {
        self.storage.known_swaps(&self.location) == Some(Swaps::Checked)
    }

    /// What to tell the user of such a store, once it has been probed or written to.
    pub(crate) fn race_warning(&self) -> Option<String> {
        self.allows_two_winners().then(|| {
            format!(
                "{}: the store has no conditional puts, so two runs at once are not safe, and old \
                 slices are deleted one run later",
                self.location
            )
        })
    }

    /// Fails if the folder cannot take `slices` more slices, a staged manifest and its `documents`.
    pub(crate) async fn ensure_room(&self, slices: usize, documents: usize) -> Result<(), Error> {
        let needed = slices + documents + 1;
        match self.storage.room_beside(&self.location).await? {
            Some(room) if room < needed => {
                Err(EngineError::NoRoom { location: self.location.clone(), needed, room }.into())
            }
            _ => Ok(()),
        }
    }

    /// A digest of what was found.
    pub(crate) fn identity(&self) -> Option<String> {
        self.document.as_ref().map(|document| digest(&document.bytes))
    }

    /// The first of a mosaic's slices that is not in storage at its full size.
    pub(crate) async fn first_missing(&self, mosaic: &Mosaic) -> Result<Option<Location>, Error> {
        self.storage.forget_listing(&self.location).await;
        let missing = self.missing(mosaic.slices.iter().collect()).await?;
        missing.first().map(|(name, _)| self.names().locate(name)).transpose()
    }

    /// Those of some slices that are not in storage at their full size.
    pub(crate) async fn missing<'a>(
        &self,
        slices: Vec<(&'a String, &'a SliceEntry)>,
    ) -> Result<Vec<(&'a String, &'a SliceEntry)>, Error> {
        let checks: Vec<_> = slices.iter().map(|(name, slice)| self.holds(name, slice)).collect();
        let held: Vec<_> = stream::iter(checks).buffered(CONCURRENT_REQUESTS).try_collect().await?;
        Ok(slices
            .into_iter()
            .zip(held)
            .filter(|(_, is_held)| !is_held)
            .map(|(slice, _)| slice)
            .collect())
    }

    async fn holds(&self, name: &str, slice: &SliceEntry) -> Result<bool, Error> {
        let found = self.storage.size_of(&self.names().locate(name)?).await?;
        Ok(found.is_some() && slice.size.is_none_or(|size| found == Some(size)))
    }

    /// Swaps a manifest in, if all its slices are there and the output is still as it was found.
    pub(crate) async fn replace(&self, mosaic: &Mosaic) -> Result<(), Error> {
        self.replace_if(mosaic, std::future::ready(Ok(()))).await
    }

    /// As [`replace`](Self::replace), with one more check, which runs while the slices are looked for.
    pub(crate) async fn replace_if(
        &self,
        mosaic: &Mosaic,
        check: impl Future<Output = Result<(), Error>>,
    ) -> Result<(), Error> {
        let json = mosaic.to_json();
        if json.len() as u64 > Mosaic::MAX_BYTES {
            return Err(Error::storage(
                StorageErrorKind::TooLarge(Mosaic::MAX_BYTES),
                &self.location,
            ));
        }
        let ((), missing) = tokio::try_join!(check, self.first_missing(mosaic))?;
        let Some(missing) = missing else {
            return Ok(self
                .storage
                .swap(&self.location, self.document.as_ref(), json.into())
                .await?);
        };
        // A build that won a race clears away what the loser has written.
        if Self::read(&self.storage, &self.location).await?.identity() == self.identity() {
            Err(EngineError::SliceLost(missing).into())
        } else {
            Err(Error::storage(StorageErrorKind::Conflict, &self.location))
        }
    }
}
