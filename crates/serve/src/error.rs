use axum::http::StatusCode;
use axum::http::header::CACHE_CONTROL;
use axum::response::{IntoResponse, Response};
use smalti_archive::FormatError;
use smalti_source::{MAX_TILE_BYTES, SourceError};
use smalti_storage::{Location, StorageError, StorageErrorKind};

use crate::limits::STORAGE_TIMEOUT;

/// Why what was asked for could not be read.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ReadError {
    #[error(transparent)]
    Source(#[from] SourceError),
    #[error("cannot decode the tile: {0}")]
    Undecodable(#[from] FormatError),
    #[error("{0}: the tile is larger than the limit of {MAX_TILE_BYTES} bytes")]
    TooLarge(Location),
    #[error("storage did not answer within {STORAGE_TIMEOUT:?}")]
    TimedOut,
}

impl ReadError {
    /// Whether a file may have been replaced or deleted, as a rebuild does.
    ///
    /// To a reader who may not list the bucket, S3 refuses a deleted object with 403.
    pub(crate) fn is_outdated(&self) -> bool {
        matches!(
            self,
            Self::Source(SourceError::Storage(StorageError {
                kind: StorageErrorKind::Changed
                    | StorageErrorKind::NotFound
                    | StorageErrorKind::Refused(_),
                ..
            }))
        )
    }
}

/// An answer other than what was asked for. Its text is fixed: the causes are for the log alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum HttpError {
    Malformed(&'static str),
    NotFound(&'static str),
    Unreadable,
}

impl IntoResponse for HttpError {
    fn into_response(self) -> Response {
        let (status, text) = match self {
            Self::Malformed(text) => (StatusCode::BAD_REQUEST, text),
            Self::NotFound(text) => (StatusCode::NOT_FOUND, text),
            Self::Unreadable => (
                StatusCode::BAD_GATEWAY,
                "the tileset could not be read; the server's log says why",
            ),
        };
        (status, [(CACHE_CONTROL, "no-store")], format!("{text}\n")).into_response()
    }
}
