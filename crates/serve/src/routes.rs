//! Which handler answers which path, and serving them until shutdown.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::middleware::from_fn_with_state;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use axum::serve::ListenerExt;
use percent_encoding::percent_decode_str;
use smalti_telemetry::Prometheus;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::catalog::Catalog;
use crate::error::HttpError;
use crate::limits::STORAGE_TIMEOUT;
use crate::live::LiveTarget;
use crate::server::Served;
use crate::{Server, cors, documents, front_page, tiles};

impl Server {
    /// Serves until `stop` is cancelled, and then lets open requests finish.
    pub async fn run(self, listener: TcpListener, prometheus: Prometheus, stop: CancellationToken) {
        let server = Arc::new(self);
        let routes = Router::new()
            .fallback(get(route))
            .layer(from_fn_with_state(server.clone(), cors::share))
            .with_state(server)
            .merge(smalti_telemetry::probes(prometheus, stop.clone()));
        let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
        let serving =
            axum::serve(listener, routes).with_graceful_shutdown(stop.clone().cancelled_owned());
        let shutdown_deadline = async {
            stop.cancelled().await;
            tokio::time::sleep(STORAGE_TIMEOUT).await;
        };
        tokio::select! {
            // It never fails: axum waits out errors of accepting.
            _ = serving => {}
            () = shutdown_deadline => {}
        }
    }
}

async fn route(State(server): State<Arc<Server>>, request: Request) -> Response {
    let (request, _) = request.into_parts();
    let answer = match &server.served {
        Served::One(live) => in_tileset(&server, live, "", &request).await,
        Served::Many(catalog) => Box::pin(in_catalog(&server, catalog, &request)).await,
    };
    answer.into_response()
}

async fn in_catalog(
    server: &Server,
    catalog: &Arc<Catalog>,
    request: &Parts,
) -> Result<Response, HttpError> {
    let path = request.uri.path();
    let segment = match path {
        "/" => return Ok(front_page::html(&catalog.names().await, &request.headers)),
        "/catalog.json" => {
            let base = documents::base_url(server, request)?;
            return Ok(front_page::json(&catalog.names().await, &base, &request.headers));
        }
        // Browsers ask for it unbidden, which must not cost a listing.
        "/favicon.ico" => return Err(HttpError::NotFound("there is no icon")),
        _ => path.split('/').nth(1).unwrap_or_default(),
    };
    let name = percent_decode_str(segment).decode_utf8_lossy();
    let live = catalog
        .get(&name)
        .await
        .map_err(|error| server.metrics.failed(&format!("{name:?}"), &error))?;
    let live =
        live.ok_or(HttpError::NotFound("there is no such tileset; /catalog.json lists them"))?;
    match path.split_at_checked(segment.len() + 1) {
        // The viewer's URLs are relative, so it needs the slash.
        Some((_, "")) | None => Ok(Redirect::temporary(&format!("./{segment}/")).into_response()),
        Some((root, _)) => in_tileset(server, &live, root, request).await,
    }
}

/// Answers for a tileset whose paths all start with `root`.
async fn in_tileset(
    server: &Server,
    live: &Arc<LiveTarget>,
    root: &str,
    request: &Parts,
) -> Result<Response, HttpError> {
    let (path, headers) = (&request.uri.path()[root.len()..], &request.headers);
    if let Some(response) = server.config.viewer.answer(path, headers) {
        return Ok(response);
    }
    live.poll().await;
    match path {
        "/tiles.json" => {
            documents::tile_json(live, &(documents::base_url(server, request)? + root), headers)
        }
        "/s2tiles.json" => Box::pin(documents::s2_tile_json(server, live, headers)).await,
        "/slices.json" => Ok(documents::slices(live, headers)),
        _ => Ok(tiles::tile(server, live, path, headers).await),
    }
}
