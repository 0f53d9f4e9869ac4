//! From a request to its open source: at the start of a job, and again in each process that joins it.

use std::path::Path;

use serde_json::{Value, json};
use smalti_manifest::{MetadataEdits, ReadOptions};
use smalti_source::{Base, Inputs, OpenOptions, Role, Source, Target};
use smalti_storage::{Location, StorageErrorKind};

use super::choices::Choices;
use super::patch;
use super::pin::{Patch, Pin};
use super::request::SliceRequest;
use crate::Error;
use crate::digest::digest;
use crate::error::EngineError;
use crate::published::Output;

/// Raise this whenever the same inputs should give other slices than before.
const LAYOUT_VERSION: u32 = 1;

/// A digest of all that decides the result. It is random if a source has no version.
pub(super) fn digest_of_inputs(
    request: &SliceRequest,
    versions: &[(Location, Option<String>)],
    choices: &Choices,
) -> String {
    let salt = versions.iter().any(|(_, version)| version.is_none()).then(|| fastrand::u64(..));
    let first =
        json!([LAYOUT_VERSION, versions, salt, request.options, request.emit, request.dialect]);
    // Later options count only when they are set, so that published mosaics stay current.
    let later = [
        (request.reading != ReadOptions::default()).then(|| json!(request.reading)),
        (request.metadata != MetadataEdits::default()).then(|| json!(request.metadata)),
        request.region.as_ref().map(|_| json!({"region": choices.digests})),
        request
            .update
            .as_ref()
            .map(|_| json!({"update": choices.digests, "of": choices.scope.selection})),
    ];
    digest(
        later
            .into_iter()
            .flatten()
            .fold(first, |all: Value, option| json!([all, option]))
            .to_string(),
    )
}

/// Opens the sources, or what they and the mosaic at the output make of the slices that they touch.
pub(super) async fn open(
    request: &SliceRequest,
    mut inputs: Inputs,
    choices: &Choices,
    output: &Output,
    scratch: &Path,
) -> Result<(Source, Option<Patch>), Error> {
    let mut options = OpenOptions {
        scratch: scratch.into(),
        reading: request.reading.clone(),
        scope: choices.scope.clone(),
        exclude_transparent: request.options.exclude_transparent,
        ..OpenOptions::default()
    };
    let is_short = request.update.is_none()
        && request.sources.len() > 1
        && output
            .mosaic
            .as_ref()
            .is_some_and(|mosaic| patch::changes_only_what_it_covers(mosaic, request));
    if request.update.is_none() && !(is_short && inputs.pop_mosaic(&output.location).is_some()) {
        let mut source = inputs.open(&options).await?;
        source.edit_metadata(&request.metadata);
        return Ok((source, None));
    }

    // A transparent tile of a patch hides the old one before it is dropped, as in any stack.
    let mut of_stack = OpenOptions { scratch: scratch.into(), ..OpenOptions::default() };
    of_stack.exclude_transparent = std::mem::take(&mut options.exclude_transparent);
    of_stack.reading.merge_layers = request.reading.merge_layers;
    let base = base_at(output, choices).await?;
    let sources = if inputs.is_empty() { None } else { Some(inputs.open(&options).await?) };
    let (mut source, patch) =
        patch::open(&output.storage, request, &base, sources, &of_stack).await?;
    base.restate(&mut source, request.update.is_some());
    source.edit_metadata(&request.metadata);
    Ok((source, Some(patch)))
}

/// Opens the layers that a job pinned, as they are now.
pub(super) async fn reopen(
    request: &SliceRequest,
    pin: &Pin,
    choices: &Choices,
    output: &Output,
) -> Result<Source, Error> {
    let base = if pin.patch.is_some() { Some(base_at(output, choices).await?) } else { None };
    let mut sources = Vec::new();
    for layer in &pin.layers {
        if let Some(base) = base.as_ref().filter(|_| layer.role == Role::Base) {
            sources.push(base.open(layer.slices.as_deref().unwrap_or_default()).await?);
            continue;
        }
        let storage = output.storage.anonymous(request.anonymous && !layer.is_ingested);
        let object = storage.open_if_present(&layer.location).await?;
        let object = object.ok_or_else(|| StorageErrorKind::Changed.at(&layer.location))?;
        let mut source =
            Source::reopen(Target::from_object(&storage, object).await?, layer, &choices.scope)
                .await?;
        if let Some([min, max]) = pin
            .patch
            .as_ref()
            .and_then(|patch| patch.zooms)
            .filter(|_| layer.role == Role::Selected)
        {
            source.state_layer_zooms(&(min..=max));
        }
        sources.push(source);
    }
    let mut source = Source::stack(sources)
        .await?
        .ok_or_else(|| Error::storage(StorageErrorKind::Changed, request.origin()))?;
    if let Some(base) = &base {
        base.restate(&mut source, request.update.is_some());
    }
    source.edit_metadata(&request.metadata);
    Ok(source)
}

/// The mosaic at an output, which must still be the one that was found there.
async fn base_at(output: &Output, choices: &Choices) -> Result<Base, Error> {
    match Target::open(&output.storage, &output.location).await? {
        Target::Mosaic(mosaic) if Some(mosaic.manifest()) == output.mosaic.as_ref() => {
            Ok(Base { mosaic, removals: choices.removals.clone() })
        }
        Target::Mosaic(_) => Err(Error::storage(StorageErrorKind::Conflict, &output.location)),
        Target::Archive(_) => Err(EngineError::NoMosaic(output.location.clone()).into()),
    }
}
