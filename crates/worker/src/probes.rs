use axum::Router;
use axum::http::StatusCode;
use axum::routing::get;
use smalti_telemetry::Prometheus;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

/// Answers `/healthz`, `/readyz` and `/metrics` for as long as it is awaited.
///
/// A worker is ready until `stop` is cancelled. A coordinator's absence is no fault of its own.
pub async fn serve_probes(listener: TcpListener, prometheus: Prometheus, stop: CancellationToken) {
    let ready = move || {
        std::future::ready(if stop.is_cancelled() {
            (StatusCode::SERVICE_UNAVAILABLE, "draining\n")
        } else {
            (StatusCode::OK, "ok\n")
        })
    };
    let routes = Router::new()
        .route("/healthz", get(|| async { "ok\n" }))
        .route("/readyz", get(ready))
        .route("/metrics", get(move || std::future::ready(prometheus.text())));
    if let Ok(address) = listener.local_addr() {
        tracing::info!("listening on http://{address}");
    }
    // It never returns: axum waits out errors of accepting.
    let _ = axum::serve(listener, routes).await;
}
