//! What operators are told of requests.

use std::fmt::Display;
use std::time::Duration;

use axum::http::StatusCode;
use opentelemetry::KeyValue;
use opentelemetry::metrics::Histogram;
use smalti_telemetry::Throttle;

use crate::error::HttpError;

const LOG_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Metrics {
    duration: Histogram<f64>,
    failures: Throttle,
}

impl Metrics {
    pub(crate) fn new(cached_bytes: impl Fn() -> u64 + Send + Sync + 'static) -> Self {
        let meter = smalti_telemetry::meter();
        meter
            .u64_observable_gauge("smalti.cache.size")
            .with_unit("By")
            .with_description("Memory that cached directories hold")
            .with_callback(move |observer| observer.observe(cached_bytes(), &[]))
            .build();
        let duration = meter
            .f64_histogram("smalti.tile.duration")
            .with_unit("s")
            .with_description("How long requests for tiles took")
            .with_boundaries(vec![0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0])
            .build();
        Self { duration, failures: Throttle::every(LOG_INTERVAL) }
    }

    pub(crate) fn record(&self, status: StatusCode, took: Duration) {
        let status = KeyValue::new("status", i64::from(status.as_u16()));
        self.duration.record(took.as_secs_f64(), &[status]);
    }

    /// Logs why `what` could not be read, and gives what the client is told.
    pub(crate) fn failed(&self, what: &str, error: &dyn Display) -> HttpError {
        let cause = error.to_string();
        smalti_telemetry::mark_failed(&cause);
        if self.failures.allows() {
            tracing::warn!(cause, "cannot serve {what}");
        }
        HttpError::Unreadable
    }
}
