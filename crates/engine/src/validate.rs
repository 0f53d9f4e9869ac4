//! Checks of the options that several commands share. None of them reads anything.

use smalti_archive::limits::{MAX_ZOOM, ROOT_WINDOW};
use smalti_archive::{Bounds, Compression, DirectoryOptions};
use smalti_manifest::Selection;

use crate::Error;
use crate::error::EngineError;

/// Room for the header and one entry under any compression.
const MIN_ROOT_SIZE: usize = 192;
/// Common readers stop three levels below the root.
const MAX_WRITTEN_DEPTH: u8 = 4;

pub(crate) fn validate_selection(selection: &Selection) -> Result<(), Error> {
    let on_grid = selection.min_zoom.max(selection.max_zoom) <= Some(MAX_ZOOM);
    require(on_grid, &format!("a zoom is at most {MAX_ZOOM}"))?;
    require(!selection.zooms().is_empty(), "the minimum zoom is above the maximum zoom")?;
    let boxes = selection.boxes();
    let is_valid = !boxes.is_empty() && boxes.into_iter().all(Bounds::is_valid);
    let Some(bbox) = selection.bbox.filter(|_| !is_valid) else { return Ok(()) };
    let Bounds { west, south, east, north } = bbox;
    let cause = if west == east || south == north {
        "has no area"
    } else if (Bounds { west: south, south: west, east: north, north: east }).is_valid() {
        "is off the globe, and would fit if latitude and longitude were swapped"
    } else if south > north {
        "has its south above its north"
    } else {
        "is off the globe"
    };
    Err(EngineError::Usage(format!(
        "the bbox {cause}; it must be west,south,east,north in degrees"
    ))
    .into())
}

pub(crate) fn validate_directories(directories: &DirectoryOptions) -> Result<(), Error> {
    let DirectoryOptions { leaf_size, root_size, max_depth, compression, .. } = *directories;
    let max_leaf_size = DirectoryOptions::MAX_LEAF_SIZE;
    require(
        (1..=max_leaf_size).contains(&leaf_size),
        &format!("the leaf size must be 1 to {max_leaf_size} entries"),
    )?;
    require(
        (MIN_ROOT_SIZE..=ROOT_WINDOW).contains(&root_size),
        &format!("the root size must be {MIN_ROOT_SIZE} to {ROOT_WINDOW} bytes"),
    )?;
    require(
        (1..=MAX_WRITTEN_DEPTH).contains(&max_depth),
        &format!("the depth must be 1 to {MAX_WRITTEN_DEPTH} levels"),
    )?;
    require(
        compression != Compression::Unknown,
        "the directory compression must be none, gzip, brotli or zstd",
    )
}

pub(crate) fn require(holds: bool, otherwise: &str) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(EngineError::Usage(otherwise.into()).into()) }
}
