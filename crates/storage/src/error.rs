use std::error::Error;
use std::io;

use crate::Location;

/// A failure at a location.
#[derive(Debug, thiserror::Error)]
#[error("{location}: {fault}")]
pub struct StorageError {
    /// Where.
    pub location: Location,
    /// What.
    pub fault: StorageErrorKind,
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
    #[error("an http(s) URL cannot be written to; use a path, or an s3, gs or az URL")]
    ReadOnly,
    /// The location is outside the [`AllowList`](crate::AllowList).
    #[error("it is outside the prefixes that jobs may use")]
    NotAllowed,
    /// A document is larger than its kind may be.
    #[error("it is larger than the limit of {0} bytes")]
    TooLarge(u64),
    /// The store understood and said no, or cannot be set up. Trying again will not help.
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

    /// This fault at a location.
    pub fn at(self, location: &Location) -> StorageError {
        StorageError { location: location.clone(), fault: self }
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

impl From<object_store::Error> for StorageErrorKind {
    fn from(error: object_store::Error) -> Self {
        use object_store::Error::{AlreadyExists, NotFound, NotSupported, Precondition};
        let text = error.to_string();
        match (&error, Response::find(&text)) {
            (_, Some(response)) if response.code == Some("NoSuchBucket") => {
                Self::Refused("the bucket does not exist".into())
            }
            (NotFound { .. }, _) => Self::NotFound,
            (AlreadyExists { .. } | Precondition { .. }, _) => Self::Conflict,
            (NotSupported { .. }, _) => Self::NoRanges,
            (_, Some(response)) => response.into(),
            _ if innermost_cause(&error) == Self::NotAllowed.to_string() => {
                Self::Refused("it redirects outside the prefixes that jobs may use".into())
            }
            _ if text.contains("non-partial response") => Self::NoRanges,
            _ if text.contains("incorrectly configured region") => {
                Self::Refused("the bucket is in another region; set AWS_REGION".into())
            }
            _ => Self::Unavailable(format!("the request failed: {}", innermost_cause(&error))),
        }
    }
}

/// The safe parts of an error response. The body itself can echo keys and signatures.
struct Response<'a> {
    status: u16,
    code: Option<&'a str>,
}

impl<'a> Response<'a> {
    /// `object_store` keeps its response errors private, so this reads their text.
    fn find(text: &'a str) -> Option<Self> {
        let (_, response) = text.split_once("status code: ")?;
        let code = response
            .split_once("<Code>")
            .and_then(|(_, rest)| rest.split_once("</Code>"))
            .map(|(code, _)| code);
        let code =
            code.filter(|code| code.len() < 64 && code.chars().all(|c| c.is_ascii_alphabetic()));
        Some(Self { status: response.get(..3)?.parse().ok()?, code })
    }
}

impl From<Response<'_>> for StorageErrorKind {
    fn from(Response { status, code }: Response<'_>) -> Self {
        let name = reqwest::StatusCode::from_u16(status)
            .map_or_else(|_| status.to_string(), |status| status.to_string());
        let message = format!(
            "the server answered {name}{}",
            code.map(|code| format!(" ({code})")).unwrap_or_default()
        );
        match status {
            // The range was in the object when it was opened.
            416 => Self::Changed,
            401 | 403 => {
                Self::Refused(format!("{message}; check the credentials and their permissions"))
            }
            408 | 429 | 500.. => Self::Unavailable(message),
            _ if code == Some("RequestTimeout") => Self::Unavailable(message),
            _ => Self::Refused(message),
        }
    }
}

/// The root of an error's chain, without URLs or markup.
fn innermost_cause(error: &(dyn Error + 'static)) -> String {
    let root = std::iter::successors(Some(error), |&error| error.source())
        .last()
        .unwrap_or(error)
        .to_string();
    let words = root.split('<').next().unwrap_or_default().split_whitespace();
    words.filter(|word| !word.contains("://")).collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fault(text: &str) -> StorageErrorKind {
        object_store::Error::Generic { store: "S3", source: text.into() }.into()
    }

    #[test]
    fn a_response_keeps_its_status_and_code_but_not_its_body() {
        let body = "<Error><Code>SignatureDoesNotMatch</Code><Token>hunter2</Token></Error>";
        let refused = fault(&format!(
            "GET https://h/k?sig=hunter2 - non-2xx status code: 400 Bad Request: {body}"
        ));
        assert_eq!(
            refused.to_string(),
            "the server answered 400 Bad Request (SignatureDoesNotMatch)"
        );
        assert!(!refused.is_transient());
        assert!(fault("non-2xx status code: 503 Service Unavailable: ").is_transient());
    }

    #[test]
    fn a_transport_error_loses_its_url() {
        let broken = fault("reset while calling https://h/k?sig=hunter2");
        assert_eq!(broken.to_string(), "the request failed: reset while calling");
    }
}
