//! Entity tags, and the conditional requests that use them.

use axum::body::Body;
use axum::http::header::{
    CACHE_CONTROL, CONTENT_TYPE, ETAG, IF_NONE_MATCH, X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;

/// Made from content, so that it holds across rebuilds and on every replica.
pub(crate) struct Tag(String);

impl Tag {
    /// `variant` tells apart the forms in which the same `bytes` are sent.
    pub(crate) fn of(bytes: &[u8], variant: &str) -> Self {
        Self(format!("\"{}{variant}\"", &blake3::hash(bytes).to_hex()[..32]))
    }

    /// Whether the client has this already.
    pub(crate) fn is_known_to(&self, request: &HeaderMap) -> bool {
        list(request, &IF_NONE_MATCH)
            .any(|tag| tag == "*" || tag.trim_start_matches("W/") == self.0)
    }

    pub(crate) fn not_modified(self) -> Response {
        (StatusCode::NOT_MODIFIED, [(ETAG, self.0)]).into_response()
    }

    pub(crate) fn with_body(self, media_type: &'static str, body: Bytes) -> Response {
        let fixed = [(CONTENT_TYPE, media_type), (X_CONTENT_TYPE_OPTIONS, "nosniff")]
            .map(|(name, value)| (name, HeaderValue::from_static(value)));
        ([(ETAG, self.0)], fixed, Body::from(body)).into_response()
    }
}

/// A document that a client may keep, but must ask about before each use.
pub(crate) fn revalidated(request: &HeaderMap, media_type: &'static str, body: Bytes) -> Response {
    let tag = Tag::of(&body, "");
    let response =
        if tag.is_known_to(request) { tag.not_modified() } else { tag.with_body(media_type, body) };
    ([(CACHE_CONTROL, "no-cache")], response).into_response()
}

/// The items of a header that is a list.
pub(crate) fn list<'a>(request: &'a HeaderMap, name: &HeaderName) -> impl Iterator<Item = &'a str> {
    let lines = request.get_all(name).into_iter().filter_map(|line| line.to_str().ok());
    lines.flat_map(|line| line.split(',')).map(str::trim)
}
