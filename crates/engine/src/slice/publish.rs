//! Stage four: the manifest, last.

use std::collections::BTreeMap;

use smalti_archive::{Extent, Face, TileRect};
use smalti_manifest::{Mosaic, MosaicHeader, Provenance, SliceHeader};
use smalti_source::{Description, Source, Tileset};

use super::pin::Pin;
use super::request::SliceRequest;
use crate::published::{Output, Report, Slice, clean_up, emit_documents, succeed};
use crate::{Error, ErrorKind};

/// Swaps in the manifest of sorted `slices`, unless someone else has published meanwhile.
///
/// What goes wrong after the swap is returned as warnings, so an error means that nothing was published.
pub(super) async fn publish(
    output: &Output,
    source: &Source,
    request: &SliceRequest,
    pin: &Pin,
    slices: &[Slice],
) -> Result<Vec<String>, Error> {
    let mut description = source.describe(&request.options.selection, &extents_of(slices)).await?;
    let mut warnings = Vec::from_iter(description.warning.take());
    let mut mosaic = manifest(source.tileset(), description, request, &pin.inputs, slices);
    warnings.extend(succeed(output, &mut mosaic, &pin.inputs, request.keep.into()).await?);
    source.ensure_unchanged().await?;
    match output.replace(&mosaic).await {
        Ok(()) => {
            warnings.extend(after_swap(output, &mosaic, &pin.spared).await);
            Ok(warnings)
        }
        Err(error) if error.kind() == ErrorKind::Stale => {
            // The winner of the race cannot clear what we wrote after its own clean-up.
            if let Ok(Output { mosaic: Some(winner), .. }) =
                Output::read(&output.storage, &output.location).await
            {
                clean_up(output, &winner, &pin.spared).await;
            }
            Err(error)
        }
        Err(error) => Err(error),
    }
}

/// The mosaic at an output, if an earlier attempt at this very job published it.
pub(super) fn published_by<'a>(
    output: &'a Output,
    pin: &Pin,
    slices: &[Slice],
) -> Option<&'a Mosaic> {
    output.mosaic.as_ref().filter(|mosaic| {
        mosaic.revision() == pin.revision
            && mosaic.was_made_from(&pin.inputs)
            && mosaic.slices.keys().eq(slices.iter().map(|slice| &slice.name))
    })
}

/// What follows a swap. Slices are deleted only once no document names them. Returns a warning.
pub(super) async fn after_swap(
    output: &Output,
    published: &Mosaic,
    spared: &[String],
) -> Option<String> {
    match emit_documents(output, published).await {
        None => clean_up(output, published, spared).await,
        warning => warning,
    }
}

/// The published mosaic, if a new build would change nothing. Spent files are still cleared.
pub(super) async fn keep_if_current(
    output: &Output,
    request: &SliceRequest,
    inputs: &str,
    spared: &[String],
) -> Result<Option<Report>, Error> {
    let is_current = |mosaic: &&Mosaic| {
        let is_ours = mosaic.slices.keys().all(|name| output.names().may_reuse(name));
        !request.replan && is_ours && mosaic.was_made_from(inputs)
    };
    let Some(published) = output.mosaic.as_ref().filter(is_current) else { return Ok(None) };
    if output.first_missing(published).await?.is_some() {
        return Ok(None);
    }
    let (mut mosaic, mut warning) = (published.clone(), None);
    if !request.is_dry_run {
        if published.earlier().len() > request.keep.into() {
            mosaic.succeed(Some(published), request.keep.into());
            output.replace(&mosaic).await?;
        }
        warning = after_swap(output, &mosaic, spared).await;
    }
    Ok(Some(Report::of_published(&mosaic, warning.into_iter().collect())))
}

/// Where the tiles of all slices lie.
fn extents_of(slices: &[Slice]) -> BTreeMap<Face, Extent> {
    let mut extents = BTreeMap::<_, Extent>::new();
    for slice in slices {
        let extent = extents
            .entry(slice.face.and_then(Face::of_cube).unwrap_or(Face::MERCATOR))
            .or_default();
        extent.merge(&slice.extent);
        if slice.extent.rects().is_empty() {
            let ancestors = TileRect::from_corners(slice.min_zoom, slice.tile_bounds);
            ancestors
                .into_iter()
                .chain([slice.detail.tiles(slice.max_zoom)])
                .for_each(|rect| extent.include_rect(rect));
        }
    }
    extents
}

/// The manifest of `slices`, with no history yet.
fn manifest(
    tileset: &Tileset,
    Description { view, metadata, .. }: Description,
    request: &SliceRequest,
    inputs: &str,
    slices: &[Slice],
) -> Mosaic {
    let options = &request.options;
    let header = MosaicHeader {
        coverage: SliceHeader::new(view.bounds, &view.zooms),
        center: view.center,
        tile_type: tileset.tile_type,
        tile_compression: tileset.tile_compression.code(),
    };
    let entry = |slice: &Slice| (slice.name.clone(), slice.entry());
    let provenance = Provenance {
        inputs: Some(inputs.into()),
        size_limit: Some(options.size_limit.bytes()),
        selection: options.selection,
        reading: request.reading.clone(),
        exclude_transparent: options.exclude_transparent,
        emit: request.emit.iter().map(|kind| kind.name().into()).collect(),
        dialect: request.dialect,
        ..Provenance::default()
    };
    Mosaic::new(metadata, header, slices.iter().map(entry).collect(), Some(provenance))
}
