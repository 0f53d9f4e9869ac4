use smalti_storage::{Location, StorageError};

/// Why a file has no footprint.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum FootprintError {
    #[error(transparent)]
    Storage(#[from] StorageError),
    #[error("{0}: {1}")]
    Invalid(Location, GeoTiffError),
}

/// What is wrong with a GeoTIFF. [`FootprintError`] adds which file.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum GeoTiffError {
    #[error("cannot read it as a TIFF: {0}")]
    Tiff(#[from] tiff::TiffError),
    #[error("it has no georeference")]
    NoGeoreference,
    #[error("its coordinate system is unknown: it has no EPSG code")]
    UserDefinedSystem,
    #[error("its coordinate system EPSG:{0} is unknown or not supported")]
    UnknownSystem(u16),
    #[error("its georeference does not lie on the globe")]
    OffTheGlobe,
}
