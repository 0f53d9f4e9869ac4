//! How a job stands in storage, for a coordinator that must decide what becomes of it. Nothing is written.

use smalti_source::Inputs;
use smalti_storage::Storage;

use super::choices::Choices;
use super::job::Job;
use super::opening::digest_of_inputs;
use super::patch::inherit_options;
use super::pin::Pin;
use super::publish::published_by;
use super::request::SliceRequest;
use crate::published::{Output, Slice, sort_slices};
use crate::{Error, ErrorKind};

/// Fails as a job would if one of its sources cannot be found.
pub async fn find_sources(storage: &Storage, request: &SliceRequest) -> Result<(), Error> {
    probe(storage, request).await.map(drop)
}

/// Whether a job's sources, its ingested copies of them and its output are as it pinned them.
pub async fn is_resumable(
    storage: &Storage,
    request: SliceRequest,
    pin: Pin,
) -> Result<bool, Error> {
    let versions = probe(storage, &request).await?.versions().await?;
    let (choices, mut settled) = (Choices::read(storage, &request).await?, request.clone());
    if request.update.is_some() {
        inherit_options(&mut settled, &Output::read(storage, &request.output).await?)?;
    }
    if digest_of_inputs(&settled, &versions, &choices) != pin.inputs {
        return Ok(false);
    }
    match Job::resume(storage, request, pin).await {
        Err(error) if error.kind() == ErrorKind::Stale => Ok(false),
        resumed => resumed.map(|_| true),
    }
}

/// Whether the manifest at a job's output is the job's own. An error means that it cannot be told.
pub async fn is_published(
    storage: &Storage,
    request: &SliceRequest,
    pin: &Pin,
    slices: &mut [Slice],
) -> Result<bool, Error> {
    sort_slices(slices);
    match Output::read(storage, &request.output).await {
        Ok(output) => Ok(published_by(&output, pin, slices).is_some()),
        Err(error) if error.is_refusal() || error.kind() != ErrorKind::Input => Err(error),
        // Something is there that is no manifest of ours.
        Err(_) => Ok(false),
    }
}

async fn probe(storage: &Storage, request: &SliceRequest) -> Result<Inputs, Error> {
    request.own_files().probe(&storage.anonymous(request.anonymous), &request.sources).await
}
