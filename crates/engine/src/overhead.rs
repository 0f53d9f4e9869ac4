//! How much an archive that we write can hold beside its tiles.

use smalti_archive::limits::MAX_METADATA_BYTES;
use smalti_manifest::Metadata;

/// More than the header, the roots of one entry and restated metadata keys ever add.
const FIXED_OVERHEAD: u64 = 768;
/// The most that stating a layer's zooms adds.
const LAYER_OVERHEAD: u64 = 32;

/// Whether metadata is still within our own reader's limit once a writer has added its keys.
pub(crate) fn stays_readable(metadata: &Metadata) -> bool {
    greatest_overhead(metadata) <= MAX_METADATA_BYTES as u64
}

/// The most that an archive of one tile holds beside it, even if nothing compresses.
pub(crate) fn greatest_overhead(metadata: &Metadata) -> u64 {
    let layers = metadata.layer_ids().count() as u64;
    metadata.to_json().len() as u64 + layers * LAYER_OVERHEAD + FIXED_OVERHEAD
}
