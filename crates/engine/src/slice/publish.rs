//! Stage four: the manifest, last.

use std::collections::BTreeMap;

use smalti_archive::{Bounds, DirectoryOptions, Extent, Face, TileRect};
use smalti_manifest::{Mosaic, MosaicHeader, Provenance, SliceHeader, View};
use smalti_source::{Description, Source, Tileset};

use super::pin::Pin;
use super::request::SliceRequest;
use crate::published::{Output, Report, Slice, after_swap, clean_up, succeed};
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
    let mut description = match output.mosaic.as_ref().filter(|_| pin.patch.is_some()) {
        Some(mosaic) => describe_patched(source.tileset(), mosaic, slices),
        None => source.describe(&extents_of(slices)).await?,
    };
    let mut warnings = Vec::from_iter(description.warning.take());
    warnings.extend(request.metadata.overruled_in(&description.view));
    let mut mosaic =
        manifest(source.tileset(), description, provenance(request, pin, output), slices);
    warnings.extend(succeed(output, &mut mosaic, &pin.inputs, request.keep.into()).await?);
    match output.replace_if(&mosaic, async { Ok(source.ensure_unchanged().await?) }).await {
        Ok(()) => {
            // The swap itself can show what the probe did not.
            warnings
                .extend(output.race_warning().filter(|warning| !pin.warnings.contains(warning)));
            warnings.extend(after_swap(output, &mosaic, &pin.spared).await?);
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
            && slices.iter().all(|slice| mosaic.slices.contains_key(&slice.name))
            && (pin.patch.is_some() || slices.len() == mosaic.slices.len())
    })
}

/// The published mosaic, if a new build would change nothing. Spent files are still cleared.
pub(super) async fn keep_if_current(
    output: &Output,
    request: &SliceRequest,
    inputs: &str,
    spared: &[String],
) -> Result<Option<Report>, Error> {
    let is_current = |mosaic: &&Mosaic| {
        let is_ours = request.update.is_some()
            || mosaic.slices.keys().all(|name| output.names().may_reuse(name));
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
        warning = after_swap(output, &mosaic, spared).await?;
    }
    Ok(Some(Report::of_published(&mosaic, warning.into_iter().collect())))
}

/// Adds those slices of a mosaic that `is_carried` accepts by their place and name.
pub(super) fn add_carried(
    slices: &mut Vec<Slice>,
    mosaic: &Mosaic,
    is_carried: impl Fn(usize, &String) -> bool,
) {
    let carried = mosaic.slices.iter().enumerate().filter(|&(at, (name, _))| is_carried(at, name));
    slices.extend(carried.map(|(_, slice)| Slice::published(slice)));
}

/// The view of a mosaic, widened over the slices that were built. Only those say where their tiles lie.
fn describe_patched(tileset: &Tileset, old: &Mosaic, slices: &[Slice]) -> Description {
    let built =
        slices.iter().filter(|slice| slice.face.is_none()).flat_map(|slice| slice.extent.rects());
    let (stated, before) = (tileset.bounds.unwrap_or(Bounds::GLOBE), old.header.coverage.bounds);
    // Where the other slices' tiles lie is not known, so narrower bounds might hide some.
    let is_narrower = before.is_valid() && stated.intersection(before) != Some(before);
    let warning = is_narrower.then(|| {
        format!("the bounds {stated} might hide tiles, so an update leaves them as they were")
    });
    let bounds = built.copied().fold(if is_narrower { before } else { stated }, Bounds::showing);
    let min_zoom = slices.iter().map(|slice| slice.min_zoom).min().unwrap_or(0);
    let max_zoom = slices.iter().map(|slice| slice.max_zoom).max().unwrap_or(0);
    let (view, mut metadata) =
        (View::new(bounds, min_zoom..=max_zoom, tileset.center, bounds), tileset.metadata.clone());
    metadata.forget_hashes();
    if (SliceHeader::new(bounds, &view.zooms), view.center)
        != (old.header.coverage, old.header.center)
        || metadata != old.metadata
    {
        metadata.restate(&view);
    }
    Description { view, metadata, warning }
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
    provenance: Provenance,
    slices: &[Slice],
) -> Mosaic {
    let header = MosaicHeader {
        coverage: SliceHeader::new(view.bounds, &view.zooms),
        center: view.center,
        tile_type: tileset.tile_type,
        tile_compression: tileset.tile_compression.code(),
    };
    let entry = |slice: &Slice| (slice.name.clone(), slice.entry());
    Mosaic::new(metadata, header, slices.iter().map(entry).collect(), Some(provenance))
}

/// How a mosaic was made. An update leaves that as it was, unless its patch goes beyond the selection.
fn provenance(request: &SliceRequest, pin: &Pin, output: &Output) -> Provenance {
    let options = &request.options;
    let mut made = Provenance {
        inputs: Some(pin.inputs.clone()),
        size_limit: Some(options.size_limit.bytes()),
        selection: options.selection,
        region: request.region.as_ref().and(pin.areas.first().cloned()),
        directories: Some(options.directories)
            .filter(|&shape| shape != DirectoryOptions::default()),
        headroom: Some(options.headroom).filter(|&headroom| headroom > 0),
        keep: Some(request.keep).filter(|&keep| keep != 1),
        reading: request.reading.clone(),
        exclude_transparent: options.exclude_transparent,
        emit: request.emit.iter().map(|kind| kind.name().into()).collect(),
        dialect: request.dialect,
        ..Provenance::default()
    };
    if request.update.is_some() {
        let old =
            output.mosaic.as_ref().and_then(|mosaic| mosaic.provenance.clone()).unwrap_or_default();
        (made.region, made.reading) = (old.region, old.reading);
        if pin.patch.as_ref().is_some_and(|patch| !patch.is_wider) {
            made.selection = old.selection;
        }
    }
    made
}
