//! What no mosaic may exceed.

/// Past this zoom a tile near the poles is too small for the manifest's E7 boxes.
pub(crate) const MAX_SLICED_ZOOM: u8 = 26;
pub(crate) const MAX_SLICES: usize = 100_000;
