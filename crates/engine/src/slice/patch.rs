//! The short way: building again only those slices of a mosaic that a patch touches.

use std::collections::BTreeSet;

use smalti_archive::{Cover, Extent};
use smalti_manifest::{Mosaic, Provenance, Selection};
use smalti_source::{Base, OpenOptions, Source};
use smalti_storage::Storage;

use super::build::Template;
use super::fit::Fitter;
use super::partition::Partition;
use super::pin::Patch;
use super::plan;
use super::request::SliceRequest;
use super::survey::{Summary, survey};
use crate::error::EngineError;
use crate::published::{Output, Slice};
use crate::{Error, Export, SizeLimit};

/// Gives an update the options that its mosaic records.
pub(super) fn inherit_options(request: &mut SliceRequest, output: &Output) -> Result<(), Error> {
    let mosaic =
        output.mosaic.as_ref().ok_or_else(|| EngineError::NoMosaic(output.location.clone()))?;
    let made = mosaic.provenance.clone().unwrap_or_default();
    if request.inherits_size_limit() {
        let unknown = format!("{}: it records no size limit; give --size-limit", output.location);
        let limit = made.size_limit.ok_or(EngineError::Usage(unknown))?;
        let limit = SizeLimit::try_from(limit)
            .map_err(|error| EngineError::Usage(format!("{}: {error}", output.location)))?;
        request.choose_size_limit(limit);
    }
    let options = &mut request.options;
    (options.directories, options.headroom) =
        (made.directories.unwrap_or_default(), made.headroom.unwrap_or(0));
    // The selection was the patch's. The mosaic's own tiles all stay.
    (options.exclude_transparent, options.selection) =
        (made.exclude_transparent, Selection::default());
    request.emit = made.emit.iter().filter_map(|name| Export::from_name(name)).collect();
    request.keep =
        made.keep.unwrap_or(u16::try_from(made.earlier.len().max(1)).unwrap_or(u16::MAX));
    (request.dialect, request.replan) = (made.dialect, false);
    request.validate_options()
}

/// A warning if an update that only removes tiles has left the mosaic with all that it had.
pub(super) fn idle_removal(
    request: &SliceRequest,
    output: &Output,
    slices: &[Slice],
) -> Option<String> {
    let update = request.update.as_ref().filter(|_| request.sources.is_empty())?;
    let (file, rule) = match (&update.remove, &update.remove_tiles) {
        (Some(area), _) => (area, "lies wholly in its polygons"),
        (None, list) => (list.as_ref()?, "is on this list"),
    };
    let before: Option<u64> = output.mosaic.as_ref()?.slices.values().map(|old| old.tiles).sum();
    (before == Some(slices.iter().map(|slice| slice.tiles).sum()))
        .then(|| format!("{file}: nothing was removed, because no tile of the mosaic {rule}"))
}

/// Whether a mosaic's slices can stay as they are beside those that `request` builds.
pub(super) fn can_carry(mosaic: &Mosaic, request: &SliceRequest) -> bool {
    let limit = request.options.size_limit.bytes();
    let is_described = mosaic
        .slices
        .values()
        .all(|slice| slice.size <= Some(limit) && slice.blake3.is_some() && slice.tiles.is_some());
    let cuts = plan::cuts_of(mosaic, limit);
    is_described
        && !cuts.is_empty()
        && cuts.len() == mosaic.slices.len()
        && plan::are_separable(&cuts)
}

/// Whether slicing a mosaic onto itself would give every slice that nothing covers as it is.
pub(super) fn changes_only_what_it_covers(mosaic: &Mosaic, request: &SliceRequest) -> bool {
    let is_alike = |made: &Provenance| {
        made.directories.unwrap_or_default() == request.options.directories
            && made.exclude_transparent >= request.options.exclude_transparent
    };
    let is_whole = request.options.selection == Selection::default()
        && request.region.is_none()
        && request.reading.named_layers().next().is_none();
    is_whole
        && !request.replan
        && mosaic.provenance.as_ref().is_some_and(is_alike)
        && can_carry(mosaic, request)
}

/// The published cuts of the slices that a patch leaves alone.
pub(super) fn carried_cuts(cuts: &[Partition], patch: Option<&Patch>) -> Vec<Partition> {
    let is_carried =
        |at: &usize| patch.is_some_and(|patch| patch.touched.binary_search(at).is_err());
    (0..cuts.len()).filter(is_carried).map(|at| cuts[at]).collect()
}

/// Lays `sources` over the slices that they touch, and over neighbours that scraps must be merged with.
pub(super) async fn open(
    storage: &Storage,
    request: &SliceRequest,
    base: &Base,
    mut sources: Option<Source>,
    options: &OpenOptions,
) -> Result<(Source, Patch), Error> {
    let (mosaic, mut patch) = (base.mosaic.manifest(), Patch::default());
    if let Some(sources) = &mut sources {
        sources.ensure_any_selected().await?;
        let (_, extents) = sources.measure().await?;
        let selected =
            mosaic.provenance.as_ref().map(|made| made.selection).unwrap_or_default().rects();
        let mut rects = extents.values().flat_map(Extent::rects);
        patch.is_wider = !rects
            .all(|&rect| selected.iter().any(|own| own.zoom == rect.zoom && own.contains(rect)));
        if let Some((zooms, _)) = Extent::outline(&extents).filter(|_| request.update.is_some()) {
            sources.state_layer_zooms(&zooms);
            patch.zooms = Some([*zooms.start(), *zooms.end()]);
        }
    }
    let mut touched: BTreeSet<_> = base.touched_by(sources.as_ref()).await?.into_iter().collect();
    if !can_carry(mosaic, request) {
        touched = (0..mosaic.slices.len()).collect();
    }
    loop {
        patch.touched = touched.iter().copied().collect();
        let source = base.lay_under(sources.clone(), &patch.touched, storage, options).await?;
        let wanted = scraps_beside(&source, request, mosaic, &patch).await?;
        if wanted.iter().all(|at| touched.contains(at)) {
            return Ok((source, patch));
        }
        touched.extend(wanted);
    }
}

/// The untouched slices that a plan would merge, lest the mosaic have too many.
async fn scraps_beside(
    source: &Source,
    request: &SliceRequest,
    mosaic: &Mosaic,
    patch: &Patch,
) -> Result<Vec<usize>, Error> {
    let cuts = plan::cuts_of(mosaic, request.options.size_limit.bytes());
    let carried = carried_cuts(&cuts, Some(patch));
    if carried.is_empty() || cuts.len() != mosaic.slices.len() {
        return Ok(Vec::new());
    }
    let mut summary = Summary::default();
    for &face in source.faces() {
        let later =
            survey(source, &Cover::everything(face), &request.options, request.origin()).await?;
        summary.absorb(later, request.origin())?;
    }
    let (options, origin) = (&request.options, request.origin());
    let template = &Template::new(
        source.tileset(),
        options.directories.compression,
        options.size_limit.bytes(),
    )?;
    let (_, wanted) =
        Fitter { source, template, options, origin }.draft(summary, &cuts, carried).await?;
    Ok((0..cuts.len())
        .filter(|&at| wanted.iter().any(|region| region.holds(&cuts[at].region)))
        .collect())
}
