use std::future::ready;

use axum::Router;
use axum::http::StatusCode;
use axum::routing::get;
use tokio_util::sync::CancellationToken;

/// The process's metrics, for Prometheus to scrape.
#[derive(Clone, Default)]
pub struct Prometheus(pub(crate) prometheus::Registry);

impl Prometheus {
    /// Every metric now, in the text format.
    pub fn text(&self) -> String {
        prometheus::TextEncoder::new().encode_to_string(&self.0.gather()).unwrap_or_default()
    }
}

/// `/healthz`, `/readyz` and `/metrics`, for a role that is ready until `stop` is cancelled.
pub fn probes(prometheus: Prometheus, stop: CancellationToken) -> Router {
    let readiness = move || {
        ready(if stop.is_cancelled() {
            (StatusCode::SERVICE_UNAVAILABLE, "draining\n")
        } else {
            (StatusCode::OK, "ok\n")
        })
    };
    Router::new()
        .route("/healthz", get(|| ready("ok\n")))
        .route("/readyz", get(readiness))
        .route("/metrics", get(move || ready(prometheus.text())))
}
