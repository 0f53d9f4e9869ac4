use serde_json::json;
use smalti_archive::FormatError;
use smalti_manifest::{DataType, ValidationError};
use smalti_source::SourceError;
use smalti_storage::{Location, LocationError, StorageError};

use crate::FootprintError;

/// Why a MosaicJSON cannot be made, changed or read.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum IndexError {
    /// The index is named among its own assets.
    #[error(
        "{0} is the output, so it cannot be an asset; if a shell expanded a pattern, put the pattern in quotes, and smalti will leave out its own output"
    )]
    OwnOutput(Location),
    #[error(transparent)]
    Storage(#[from] StorageError),
    #[error(transparent)]
    Source(#[from] SourceError),
    #[error(transparent)]
    Footprint(#[from] FootprintError),
    #[error("{0}: an asset's URL takes no password or query, because it is published")]
    SecretInUrl(Location),
    #[error("neither the minimum zoom nor that of the quadkeys may be above the maximum zoom, {0}")]
    AboveMaxZoom(u8),
    #[error("{list}, line {line}: {cause}")]
    ListEntry { list: Location, line: usize, cause: LocationError },
    #[error("the list names no GeoTIFF")]
    NoAssets,
    #[error("{0}: not a MosaicJSON document")]
    NotMosaicJson(Location),
    #[error("{0} is not valid: {1}")]
    Invalid(Location, ValidationError),
    #[error("{0}: it has a tilematrixset of its own, on which assets cannot be placed")]
    CustomGrid(Location),
    #[error(
        "quadkeys of zoom {zoom} would list assets {listings} times, over the limit of {limit}; lower --quadkey-zoom"
    )]
    TooManyListings { zoom: u8, listings: u64, limit: u64 },
    #[error("{asset}: its data type is {}, but that of the mosaic is {}", json!(.found), json!(.expected))]
    MixedDataTypes { asset: String, found: DataType, expected: DataType },
    #[error("{0}: {1}")]
    Compression(Location, FormatError),
}

impl IndexError {
    /// Whether the request itself is wrong, whatever the files hold.
    pub fn is_usage(&self) -> bool {
        matches!(self, Self::SecretInUrl(_) | Self::AboveMaxZoom(_))
    }
}
