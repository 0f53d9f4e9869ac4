//! The routes that describe the tileset.

use std::sync::PoisonError;

use axum::http::HeaderMap;
use axum::http::header::HOST;
use axum::http::request::Parts;
use axum::http::uri::Authority;
use axum::response::Response;
use bytes::Bytes;
use futures::FutureExt;
use serde_json::{Value, json};
use smalti_engine::ExportOptions;
use smalti_manifest::SliceEntry;

use crate::error::HttpError;
use crate::live::LiveTarget;
use crate::reply::revalidated;
use crate::snapshot::{Export, Snapshot};
use crate::{PublicUrl, Server};

const JSON: &str = "application/json";

pub(crate) fn tile_json(
    live: &LiveTarget,
    base: &str,
    request: &HeaderMap,
) -> Result<Response, HttpError> {
    let snapshot = live.snapshot();
    let Snapshot { tileset, view, .. } = &*snapshot;
    if tileset.is_s2 {
        return Err(HttpError::NotFound("these tiles are on the S2 cube; see /s2tiles.json"));
    }
    let tiles = format!("{base}/{}", tileset.tile_type.template());
    let document = tileset.metadata.clone().into_tile_json(view, &tiles);
    Ok(revalidated(request, JSON, document.to_string().into()))
}

/// Where clients reach the server, with no final slash.
pub(crate) fn base_url(server: &Server, request: &Parts) -> Result<String, HttpError> {
    if let Some(PublicUrl(url)) = &server.config.public_url {
        return Ok(url.clone());
    }
    let named = || Authority::try_from(request.headers.get(HOST)?.as_bytes()).ok();
    let host = request.uri.authority().cloned().or_else(named);
    Ok(format!("http://{}", host.ok_or(HttpError::Malformed("the Host header is not valid"))?))
}

/// Making it reads every directory, so it is made once, and is finished even if its client gives up.
pub(crate) async fn s2_tile_json(
    server: &Server,
    live: &LiveTarget,
    request: &HeaderMap,
) -> Result<Response, HttpError> {
    let snapshot = live.snapshot();
    let export = {
        let mut export = snapshot.s2_tile_json.lock().unwrap_or_else(PoisonError::into_inner);
        export.take_if(|export| export.peek().is_some_and(Result::is_err));
        export.get_or_insert_with(|| start_export(live)).clone()
    };
    let document = export.await.map_err(|error| server.metrics.failed("s2tiles.json", &error))?;
    Ok(revalidated(request, JSON, document))
}

fn start_export(live: &LiveTarget) -> Export {
    let (engine, target) = (live.engine(), live.location.clone());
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
pub(crate) fn slices(live: &LiveTarget, request: &HeaderMap) -> Response {
    let features: Vec<_> =
        live.snapshot().slices().iter().map(|(name, slice)| feature(name, slice)).collect();
    let document = json!({"type": "FeatureCollection", "features": features});
    revalidated(request, "application/geo+json", document.to_string().into())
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
