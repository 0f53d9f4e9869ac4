//! Which handler answers which path, and serving them until shutdown.

use std::sync::Arc;

use axum::Router;
use axum::middleware::from_fn_with_state;
use axum::routing::get;
use axum::serve::ListenerExt;
use smalti_telemetry::Prometheus;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::limits::STORAGE_TIMEOUT;
use crate::{Server, cors, documents, tiles};

impl Server {
    /// Serves until `stop` is cancelled, and then lets open requests finish.
    pub async fn run(self, listener: TcpListener, prometheus: Prometheus, stop: CancellationToken) {
        let server = Arc::new(self);
        let routes = Router::new()
            .route("/tiles.json", get(documents::tile_json))
            .route("/s2tiles.json", get(documents::s2_tile_json))
            .route("/slices.json", get(documents::slices))
            .fallback(get(tiles::tile))
            .layer(from_fn_with_state(server.clone(), cors::share))
            .with_state(server.clone())
            .merge(server.config.viewer.routes())
            .merge(smalti_telemetry::probes(prometheus, stop.clone()));
        let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
        let serving =
            axum::serve(listener, routes).with_graceful_shutdown(stop.clone().cancelled_owned());
        let shutdown_deadline = async {
            stop.run_until_cancelled(server.live.watch()).await;
            tokio::time::sleep(STORAGE_TIMEOUT).await;
        };
        tokio::select! {
            // It never fails: axum waits out errors of accepting.
            _ = serving => {}
            () = shutdown_deadline => {}
        }
    }
}
