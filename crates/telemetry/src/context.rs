//! Carrying a trace through the queue, as a W3C `traceparent`.

use std::collections::HashMap;

use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::{Status, TraceContextExt};
use opentelemetry_sdk::propagation::TraceContextPropagator;
use tracing::Span;
use tracing_opentelemetry::OpenTelemetrySpanExt;

const HEADER: &str = "traceparent";

/// Makes a new span the child of `traceparent`, or a root if that is not valid, and fills in its
/// `trace_id` field for the logs.
pub fn continue_trace(span: Span, traceparent: &str) -> Span {
    let carrier = HashMap::from([(HEADER.to_owned(), traceparent.to_owned())]);
    // Fails only for a span that has been entered, or is filtered out.
    let _ = span.set_parent(
        TraceContextPropagator::new()
            .extract_with_context(&opentelemetry::Context::new(), &carrier),
    );
    span.record("trace_id", span.context().span().span_context().trace_id().to_string());
    span
}

/// What other processes need to make their spans children of this one.
pub fn traceparent_of(span: &Span) -> String {
    let mut carrier = HashMap::new();
    TraceContextPropagator::new().inject_context(&span.context(), &mut carrier);
    carrier.remove(HEADER).unwrap_or_default()
}

/// Shows the current span as an error.
pub fn mark_failed(message: &str) {
    Span::current().set_status(Status::error(message.to_owned()));
}
