//! What gRPC and HTTP requests have in common.

/// The most bytes of a client's request, as JSON or as a gRPC message.
pub(super) const MAX_BODY_BYTES: usize = 1 << 20;

/// The caller's trace context, or nothing.
pub(super) fn traceparent(headers: &axum::http::HeaderMap) -> &str {
    headers.get("traceparent").and_then(|value| value.to_str().ok()).unwrap_or_default()
}
