//! The manifest is mosaic JSON version 1 and tells the truth about its slices.

use serde::Deserialize;

use super::{frames, require};
use crate::{Extent, Mosaic, Tileset};

/// The `format` that clients expect for each tile type from 1 on.
const FORMATS: [&str; 6] = ["mvt", "png", "jpg", "webp", "avif", "mlt"];

#[derive(Deserialize)]
struct Header {
    #[serde(flatten)]
    extent: Extent,
    center_lon_e7: i32,
    center_lat_e7: i32,
    center_zoom: u8,
    tile_type: u8,
    tile_compression: u8,
}

pub(super) fn faults(Mosaic { manifest, slices }: &Mosaic, source: &Tileset) -> Vec<String> {
    let header = match Header::deserialize(&manifest["header"]) {
        Ok(header) => header,
        Err(error) => return vec![format!("the manifest's header is malformed: {error}")],
    };
    let mut faults = Vec::new();
    require!(faults, manifest["version"] == 1, "the manifest's version is not 1");

    let extent = header.extent;
    let center = [header.center_lon_e7, header.center_lat_e7];
    require!(
        faults,
        frames(extent.bounds(), center) && extent.has_zoom(header.center_zoom),
        "the manifest's centre is outside {extent:?}"
    );
    let lowest = slices.iter().map(|slice| slice.extent.min_zoom).min();
    let highest = slices.iter().map(|slice| slice.extent.max_zoom).max();
    require!(
        faults,
        (lowest, highest) == (Some(extent.min_zoom), Some(extent.max_zoom)),
        "the manifest's zooms are not those of its slices"
    );
    require!(
        faults,
        (header.tile_type, header.tile_compression) == (source.tile_type, source.tile_compression),
        "the manifest's tile type or compression is not the source's"
    );
    if let Some(format) = FORMATS.get(usize::from(source.tile_type).wrapping_sub(1)) {
        let stated = &manifest["metadata"]["format"];
        require!(faults, stated == format, "the manifest's format is {stated}, not {format}");
    }

    for slice in slices {
        let (name, entry) = (&slice.name, &manifest["slices"][&slice.name]);
        require!(faults, entry["size"] == slice.bytes.len(), "{name}: the size is wrong");
        let digest = blake3::hash(&slice.bytes).to_hex();
        require!(faults, entry["blake3"] == digest.as_str(), "{name}: the digest is wrong");
    }
    faults
}
