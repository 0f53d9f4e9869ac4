use std::io;

use crate::location::Location;

/// A failure at a location.
#[derive(Debug, thiserror::Error)]
#[error("{location}: {kind}")]
pub struct StorageError {
    /// Where it happened.
    pub location: Location,
    /// What went wrong.
    pub kind: StorageErrorKind,
}

/// What went wrong in storage. No message holds a signature, a token or a response body.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StorageErrorKind {
    /// There is nothing at the location.
    #[error("not found")]
    NotFound,
    /// A file was expected.
    #[error("it is a folder, not a file")]
    IsFolder,
    /// A pinned object is no longer the version that was opened.
    #[error("it changed while it was being read; run again once it is stable")]
    Changed,
    /// A document was replaced by someone else first.
    #[error("another build published here first; nothing was overwritten")]
    Conflict,
    /// A server answered a range request with the whole file.
    #[error("the server ignores HTTP Range requests, which reading an archive needs")]
    NoRanges,
    /// A URL was given as an output.
    #[error("an http(s) URL cannot be written to; use a path, or an s3, gs, az or github URL")]
    ReadOnly,
    /// The location is outside the [`AllowList`](crate::AllowList).
    #[error("it is outside the prefixes that jobs may use")]
    NotAllowed,
    /// A document is larger than its kind may be.
    #[error("it is larger than the limit of {0} bytes")]
    TooLarge(u64),
    /// The store refused the request, or cannot be set up. Trying again will not help.
    #[error("{0}")]
    Refused(String),
    /// The store could not be reached or was failing. Trying again may help.
    #[error("{0}")]
    Unavailable(String),
    /// The operating system reported an error.
    #[error(transparent)]
    Io(io::Error),
}

impl StorageErrorKind {
    /// Whether the same operation may succeed later.
    pub fn is_transient(&self) -> bool {
        use io::ErrorKind::{
            AlreadyExists, InvalidFilename, InvalidInput, NotADirectory, PermissionDenied,
            ReadOnlyFilesystem,
        };
        match self {
            Self::Unavailable(_) => true,
            Self::Io(error) => !matches!(
                error.kind(),
                AlreadyExists
                    | InvalidFilename
                    | InvalidInput
                    | NotADirectory
                    | PermissionDenied
                    | ReadOnlyFilesystem
            ),
            _ => false,
        }
    }

    /// Makes an error of this kind that names a location.
    pub fn at(self, location: &Location) -> StorageError {
        StorageError { location: location.clone(), kind: self }
    }
}

impl From<io::Error> for StorageErrorKind {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::NotFound => Self::NotFound,
            io::ErrorKind::IsADirectory => Self::IsFolder,
            _ => Self::Io(error),
        }
    }
}

impl From<tokio::task::JoinError> for StorageErrorKind {
    fn from(error: tokio::task::JoinError) -> Self {
        Self::Io(io::Error::other(error))
    }
}

/// Turns "not found" into `None`.
pub(crate) fn optional<T>(
    result: Result<T, StorageErrorKind>,
) -> Result<Option<T>, StorageErrorKind> {
    match result {
        Err(StorageErrorKind::NotFound) => Ok(None),
        other => other.map(Some),
    }
}

/// The error of a writer that is used again after a write failed or was cancelled.
pub(crate) fn interrupted() -> StorageErrorKind {
    StorageErrorKind::Unavailable("an earlier write was interrupted".into())
}

/// Fails if `size` is over `max_bytes`.
pub(crate) fn check_size(size: u64, max_bytes: u64) -> Result<(), StorageErrorKind> {
    if size > max_bytes { Err(StorageErrorKind::TooLarge(max_bytes)) } else { Ok(()) }
}
