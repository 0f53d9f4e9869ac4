//! How a request fails. No message holds a URL or a body, which can echo keys and signatures.

use std::error::Error;
use std::fmt;
use std::time::Duration;

use http::StatusCode;

use crate::error::StorageErrorKind;

/// Why one attempt failed.
#[derive(Debug)]
pub(crate) enum RequestError {
    Passing(Setback),
    Refused(Refusal),
    Other(StorageErrorKind),
}

impl RequestError {
    /// Whether the server refused with one of `statuses`.
    pub(crate) fn has_status(&self, statuses: &[u16]) -> bool {
        matches!(self, Self::Refused(refusal) if statuses.contains(&refusal.status))
    }
}

impl From<Setback> for RequestError {
    fn from(setback: Setback) -> Self {
        Self::Passing(setback)
    }
}

impl From<Refusal> for RequestError {
    fn from(refusal: Refusal) -> Self {
        if refusal.may_pass() { Setback::new(&refusal).into() } else { Self::Refused(refusal) }
    }
}

impl From<StorageErrorKind> for RequestError {
    fn from(kind: StorageErrorKind) -> Self {
        Self::Other(kind)
    }
}

impl From<RequestError> for StorageErrorKind {
    fn from(error: RequestError) -> Self {
        match error {
            RequestError::Passing(setback) => Self::Unavailable(setback.reason),
            RequestError::Refused(refusal) => refusal.into(),
            RequestError::Other(kind) => kind,
        }
    }
}

/// A failure that may pass.
#[derive(Clone, Debug, Default, thiserror::Error)]
#[error("{reason}")]
pub(crate) struct Setback {
    pub(super) reason: String,
    /// The host, where it is known.
    pub(super) origin: Option<String>,
    /// The request was held back, because its host has throttled another.
    pub(super) is_unsent: bool,
    /// How long nothing had moved, if that is what ended the attempt.
    pub(super) silence: Duration,
}

impl Setback {
    pub(crate) fn new(reason: &(impl ToString + ?Sized)) -> Self {
        Self { reason: reason.to_string(), ..Self::default() }
    }

    pub(super) fn broken(error: &(dyn Error + 'static)) -> Self {
        Self::new(&format!("the request failed: {}", innermost_cause(error)))
    }

    pub(super) fn stalled(silence: Duration) -> Self {
        let time = humantime::format_duration(silence);
        Self { silence, ..Self::new(&format!("the request timed out: no byte moved for {time}")) }
    }

    pub(super) fn at(self, origin: &str) -> Self {
        Self { origin: Some(origin.to_owned()), ..self }
    }
}

/// The safe parts of an error response.
#[derive(Clone, Debug)]
pub(crate) struct Refusal {
    pub(crate) status: u16,
    /// The store's word for the error, such as `NoSuchBucket`.
    pub(crate) code: Option<String>,
}

impl Refusal {
    pub(crate) fn new(status: u16, body: &str) -> Self {
        let code = body.split_once("<Code>").and_then(|(_, rest)| rest.split_once("</Code>"));
        let is_word = |code: &&str| code.len() < 64 && code.chars().all(char::is_alphabetic);
        Self { status, code: code.map(|(code, _)| code).filter(is_word).map(str::to_owned) }
    }

    pub(super) fn may_pass(&self) -> bool {
        const CODES: [&str; 5] = [
            "ConditionalRequestConflict",
            "InternalError",
            "OperationAborted",
            "RequestTimeout",
            "SlowDown",
        ];
        matches!(self.status, 408 | 429 | 500 | 502..=504 | 506..=599)
            || self.code.as_deref().is_some_and(|code| CODES.contains(&code))
    }

    pub(super) fn is_throttling(&self) -> bool {
        matches!(self.status, 429 | 503)
    }

    /// What is missing, if it is the whole bucket or container.
    pub(crate) fn missing_bucket(&self) -> Option<&'static str> {
        match self.code.as_deref()? {
            "NoSuchBucket" => Some("bucket"),
            "ContainerNotFound" => Some("container"),
            _ => None,
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the server answered {}", self.status)?;
        let status = StatusCode::from_u16(self.status).ok();
        if let Some(reason) = status.and_then(|status| status.canonical_reason()) {
            write!(f, " {reason}")?;
        }
        self.code.as_ref().map_or(Ok(()), |code| write!(f, " ({code})"))
    }
}

impl From<Refusal> for StorageErrorKind {
    fn from(refusal: Refusal) -> Self {
        if let Some(what) = refusal.missing_bucket() {
            return Self::Refused(format!("the {what} does not exist"));
        }
        let advice = match (refusal.status, refusal.code.as_deref()) {
            (404, _) => return Self::NotFound,
            // We ask only for ranges that the object had when it was opened, so it has shrunk.
            (416, _) => return Self::Changed,
            (403, Some("RequestTimeTooSkewed")) => "; check this machine's clock",
            (401 | 403, _) => "; check the credentials and their permissions",
            (409, Some("PublicAccessNotPermitted")) => "; the container is private",
            (409, Some("BlobArchived")) => "; the blob must be rehydrated first",
            _ => "",
        };
        Self::Refused(format!("{refusal}{advice}"))
    }
}

/// The root of an error's chain, without URLs or markup.
pub(crate) fn innermost_cause(error: &(dyn Error + 'static)) -> String {
    let chain = std::iter::successors(Some(error), |&error| error.source());
    let root = chain.last().unwrap_or(error).to_string();
    let words = root.split('<').next().unwrap_or_default().split_whitespace();
    words.filter(|word| !word.contains("://")).collect::<Vec<_>>().join(" ")
}
