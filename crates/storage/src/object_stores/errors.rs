//! Turning `object_store`'s errors into ours, without the secrets that they may quote.

use std::error::Error;

use crate::error::StorageErrorKind;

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

/// The error for settings from which no client can be built.
pub(super) fn misconfigured(error: &object_store::Error) -> StorageErrorKind {
    // What follows a quote is the offending value, which may be a key.
    let text = error.to_string();
    StorageErrorKind::Refused(format!(
        "the storage settings are not valid: {}",
        text.split('"').next().unwrap_or_default().trim_end()
    ))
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
            // We ask only for ranges that the object had when it was opened, so it has shrunk.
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
