//! The routes that describe the tileset.

use std::sync::{Arc, PoisonError};

use axum::extract::State;
use axum::http::header::HOST;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, Uri};
use axum::response::Response;
use bytes::Bytes;
use futures::FutureExt;
use serde_json::{Value, json};
use smalti_engine::ExportOptions;
use smalti_manifest::SliceEntry;

use crate::error::HttpError;
use crate::reply::revalidated;
use crate::snapshot::{Export, Snapshot};
use crate::{PublicUrl, Server};

const JSON: &str = "application/json";

pub(crate) async fn tile_json(
    State(server): State<Arc<Server>>,
    uri: Uri,
    request: HeaderMap,
) -> Result<Response, HttpError> {
    let snapshot = server.live.snapshot();
    let Snapshot { tileset, view, .. } = &*snapshot;
    if tileset.is_s2 {
        return Err(HttpError::NotFound("these tiles are on the S2 cube; see /s2tiles.json"));
    }
    let base = match &server.config.public_url {
        Some(PublicUrl(url)) => url.clone(),
        None => format!("http://{}", host_of(&uri, &request)?),
    };
    let tiles = format!("{base}/{}", tileset.tile_type.template());
    let document = tileset.metadata.clone().into_tile_json(view, &tiles);
    Ok(revalidated(&request, JSON, document.to_string().into()))
}

fn host_of(uri: &Uri, request: &HeaderMap) -> Result<Authority, HttpError> {
    let named = || Authority::try_from(request.get(HOST)?.as_bytes()).ok();
    uri.authority()
        .cloned()
        .or_else(named)
        .ok_or(HttpError::Malformed("the Host header is not valid"))
}

/// Making it reads every directory, so it is made once, and is finished even if its client gives up.
pub(crate) async fn s2_tile_json(
    State(server): State<Arc<Server>>,
    request: HeaderMap,
) -> Result<Response, HttpError> {
    let snapshot = server.live.snapshot();
    let export = {
        let mut export = snapshot.s2_tile_json.lock().unwrap_or_else(PoisonError::into_inner);
        export.take_if(|export| export.peek().is_some_and(Result::is_err));
        export.get_or_insert_with(|| start_export(&server)).clone()
    };
    let document = export.await.map_err(|error| server.metrics.failed("s2tiles.json", &error))?;
    Ok(revalidated(&request, JSON, document))
}

fn start_export(server: &Server) -> Export {
    let (engine, target) = (server.live.engine(), server.config.target.clone());
    let export = async move {
        let (kind, options) = (smalti_engine::Export::S2TileJson, ExportOptions::default());
        let document = engine.export(&target, kind, &options).await;
        document.map(Bytes::from).map_err(|error| error.to_string())
    };
    let export = export.boxed().shared();
    tokio::spawn(export.clone());
    export
}

/// The slices' outlines as GeoJSON.
pub(crate) async fn slices(State(server): State<Arc<Server>>, request: HeaderMap) -> Response {
    let features: Vec<_> =
        server.live.snapshot().slices().iter().map(|(name, slice)| feature(name, slice)).collect();
    let document = json!({"type": "FeatureCollection", "features": features});
    revalidated(&request, "application/geo+json", document.to_string().into())
}

fn feature(name: &str, SliceEntry { header, size, .. }: &SliceEntry) -> Value {
    let [west, south, east, north] = header.bounds.degrees();
    let ring = [[west, south], [east, south], [east, north], [west, north], [west, south]];
    json!({
        "type": "Feature",
        "geometry": {"type": "Polygon", "coordinates": [ring]},
        "properties": {"name": name, "size": size, "min_zoom": header.min_zoom, "max_zoom": header.max_zoom},
    })
}
