//! Turning `object_store`'s errors into ours, without the secrets that they may quote.

use std::error::Error;

use crate::error::StorageErrorKind;
use crate::network::{Refusal, RequestError, Setback, innermost_cause};

impl From<object_store::Error> for RequestError {
    fn from(error: object_store::Error) -> Self {
        use object_store::Error::{NotFound, NotImplemented, NotSupported};
        let first: &(dyn Error + 'static) = &error;
        let mut chain = std::iter::successors(Some(first), |&error| error.source());
        if let Some(setback) = chain.find_map(|error| error.downcast_ref::<Setback>()) {
            return setback.clone().into();
        }
        let text = error.to_string();
        if let Some(refusal) = refusal_in(&text) {
            return refusal.into();
        }
        match error {
            NotFound { .. } => Refusal::new(404, "").into(),
            NotImplemented { .. } => Refusal::new(501, "").into(),
            NotSupported { .. } => StorageErrorKind::NoRanges.into(),
            _ if text.contains("non-partial response") => StorageErrorKind::NoRanges.into(),
            _ if text.contains("incorrectly configured region") => {
                let advice = "the bucket is in another region; set AWS_REGION";
                StorageErrorKind::Refused(advice.into()).into()
            }
            _ => {
                let reason = format!("the request failed: {}", innermost_cause(&error));
                StorageErrorKind::Unavailable(reason).into()
            }
        }
    }
}

/// `object_store` keeps its response errors private, so this reads their text.
fn refusal_in(text: &str) -> Option<Refusal> {
    if let Some((_, response)) = text.split_once("status code: ") {
        return Some(Refusal::new(response.get(..3)?.parse().ok()?, response));
    }
    // S3 may begin a long answer with 200, and then report an error in it.
    let (_, body) = text.split_once("returned error response: ")?;
    Some(Refusal::new(500, body))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn error(text: &str) -> RequestError {
        object_store::Error::Generic { store: "S3", source: text.into() }.into()
    }

    #[test]
    fn a_response_keeps_its_status_and_code_but_not_its_body() {
        let body = "<Error><Code>SignatureDoesNotMatch</Code><Token>hunter2</Token></Error>";
        let text = format!("GET https://h/k?sig=hunter2 - status code: 400 Bad Request: {body}");
        let refused = StorageErrorKind::from(error(&text));
        assert_eq!(
            refused.to_string(),
            "the server answered 400 Bad Request (SignatureDoesNotMatch)"
        );
        assert!(!refused.is_transient());
    }

    #[test]
    fn an_error_inside_a_success_may_pass() {
        let text = "Server returned error response: <Error><Code>InternalError</Code></Error>";
        assert!(matches!(error(text), RequestError::Passing(_)));
    }

    #[test]
    fn a_transport_error_loses_its_url() {
        let broken = StorageErrorKind::from(error("reset while calling https://h/k?sig=hunter2"));
        assert_eq!(broken.to_string(), "the request failed: reset while calling");
    }
}
