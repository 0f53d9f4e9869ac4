use smalti_archive::FormatError;
use smalti_archive::limits::MAX_METADATA_BYTES;
use smalti_manifest::{Document, ManifestError};
use smalti_source::{SourceError, TilesetError};
use smalti_storage::{Location, LocationError, StorageError, StorageErrorKind};

use crate::limits::{MAX_SLICED_ZOOM, MAX_SLICES};

/// What kind of failure an [`Error`] is, and so what to do about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The request makes no sense, whatever is in storage.
    Usage,
    /// A source or the output is not as it should be. Trying again will not help.
    Input,
    /// A source or the output changed during the run. Starting afresh may help.
    Stale,
    /// Storage was out of reach or failing. Trying again may help.
    Transient,
}

/// A failure. The message names the location and the cause, and never holds a secret.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(Box<EngineError>);

impl Error {
    /// What kind of failure this is.
    pub fn kind(&self) -> ErrorKind {
        match &*self.0 {
            EngineError::Usage(_) => ErrorKind::Usage,
            EngineError::Storage(error) | EngineError::Source(SourceError::Storage(error)) => {
                match &error.kind {
                    StorageErrorKind::Changed | StorageErrorKind::Conflict => ErrorKind::Stale,
                    kind if kind.is_transient() => ErrorKind::Transient,
                    _ => ErrorKind::Input,
                }
            }
            EngineError::SliceLost(_) => ErrorKind::Stale,
            _ => ErrorKind::Input,
        }
    }

    /// Whether storage refused something that it might allow a process with other rights.
    #[doc(hidden)]
    pub fn is_refusal(&self) -> bool {
        use std::io::ErrorKind::{PermissionDenied, ReadOnlyFilesystem};
        let (EngineError::Storage(error) | EngineError::Source(SourceError::Storage(error))) =
            &*self.0
        else {
            return false;
        };
        match &error.kind {
            StorageErrorKind::Refused(_) => true,
            StorageErrorKind::Io(error) => {
                matches!(error.kind(), PermissionDenied | ReadOnlyFilesystem)
            }
            _ => false,
        }
    }

    /// Whether a source, or a file that it names, is not there.
    #[doc(hidden)]
    pub fn is_missing_source(&self) -> bool {
        match &*self.0 {
            EngineError::Source(SourceError::Storage(error)) => {
                matches!(error.kind, StorageErrorKind::NotFound)
            }
            EngineError::Source(SourceError::Invalid { problem, .. }) => {
                matches!(**problem, TilesetError::NoMatch | TilesetError::OnlyOwnFiles)
            }
            _ => false,
        }
    }

    pub(crate) fn storage(kind: StorageErrorKind, location: &Location) -> Self {
        kind.at(location).into()
    }
}

/// What an [`Error`] holds. It is private, so that its variants can change.
#[derive(Debug, thiserror::Error)]
pub(crate) enum EngineError {
    #[error("{0}")]
    Usage(String),
    #[error(transparent)]
    Source(SourceError),
    #[error(transparent)]
    Storage(StorageError),
    #[error("cannot encode a directory: {0}")]
    Encoding(FormatError),
    #[error(
        "{location}: tile {tile} has {size} bytes and needs a slice of {needed} with the header and metadata, \
         over the size limit of {limit}"
    )]
    TileTooLarge { location: Location, tile: String, size: u64, needed: u64, limit: u64 },
    #[error(
        "{0}: there are tiles at zoom {1}, but a manifest's boxes cannot tell tiles apart past zoom {MAX_SLICED_ZOOM}; \
         set the maximum zoom to {MAX_SLICED_ZOOM}"
    )]
    ZoomTooDeep(Location, u8),
    #[error("{0}: this would take more than {MAX_SLICES} slices; raise the size limit")]
    TooManySlices(Location),
    #[error(
        "{0}: with the keys that an archive adds, its metadata would pass the limit of {MAX_METADATA_BYTES} bytes"
    )]
    MetadataTooLarge(Location),
    #[error("{0}: there is already a file here, which is left alone: {1}")]
    OutputOccupied(Location, ManifestError),
    #[error(
        "{location}: this needs room for {needed} more assets, but the release has room for {room}; \
         raise the size limit, use another tag, or drop the earlier revisions' slices by cutting \
         the mosaic onto itself with --keep 0"
    )]
    NoRoom { location: Location, needed: usize, room: usize },
    #[error("{0}: this slice is missing or incomplete, so the manifest was not published")]
    SliceLost(Location),
    #[error("{0}: {1:?} cannot be a slice's name: {2}")]
    BadName(Location, String, LocationError),
    #[error("{0}: cannot roll back: {1}")]
    NoRollback(Location, &'static str),
    #[error("{0}: there is no mosaic here; `smalti slice` makes one")]
    NoMosaic(Location),
    #[error("{0}: this would remove every tile, so nothing was published")]
    NothingLeft(Location),
    #[error("{0}: this slice is damaged: its blake3 digest is not the one in the manifest")]
    Damaged(Location),
    #[error("{0}: it exists already; use --force to replace it")]
    OutputExists(Location),
    #[error("{0}: its name is that of a mosaic's slice, whose bytes must never change")]
    WouldReplaceSlice(Location),
    #[error("{0}: this output is also a source, and is left alone")]
    WouldReplaceSource(Location),
    #[error("{0}: its tiles are on the S2 cube, which {1} cannot describe")]
    NotForS2(Location, &'static str),
    #[error("{0}: it has tiles past zoom {max}, which no such document can describe", max = Document::MAX_ZOOM)]
    ZoomPastDocuments(Location),
    #[error("{0}: the assets of a MosaicJSON must be PMTiles, so slice or join it first")]
    NoAssets(Location),
}

impl From<EngineError> for Error {
    fn from(cause: EngineError) -> Self {
        Self(Box::new(cause))
    }
}

#[doc(hidden)]
impl From<SourceError> for Error {
    fn from(error: SourceError) -> Self {
        EngineError::Source(error).into()
    }
}

#[doc(hidden)]
impl From<StorageError> for Error {
    fn from(error: StorageError) -> Self {
        EngineError::Storage(error).into()
    }
}

#[doc(hidden)]
impl From<FormatError> for Error {
    fn from(error: FormatError) -> Self {
        EngineError::Encoding(error).into()
    }
}
