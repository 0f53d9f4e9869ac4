//! The route of tiles.

use std::sync::Arc;
use std::time::Instant;

use axum::http::header::{CACHE_CONTROL, CONTENT_ENCODING, VARY};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use smalti_archive::{Face, TileCoord, TileType};
use smalti_source::type_of;
use tracing::field::Empty;
use tracing::{Instrument, Span};

use crate::error::{HttpError, ReadError};
use crate::limits::STORAGE_TIMEOUT;
use crate::live::LiveTarget;
use crate::reply::Tag;
use crate::snapshot::Snapshot;
use crate::{Server, address, encoding};

pub(crate) async fn tile(
    server: &Server,
    live: &LiveTarget,
    path: &str,
    request: &HeaderMap,
) -> Response {
    let (started, answer) = (Instant::now(), server.answer(live, path, request));
    let response = answer.instrument(span_of(request)).await.into_response();
    server.metrics.record(response.status(), started.elapsed());
    response
}

/// A span for every tile would cost more than the tile, so only a caller's trace is continued.
fn span_of(request: &HeaderMap) -> Span {
    let parent = request.get("traceparent").and_then(|parent| parent.to_str().ok());
    parent.map_or_else(Span::none, |parent| {
        smalti_telemetry::continue_trace(tracing::info_span!("tile", trace_id = Empty), parent)
    })
}

impl Server {
    async fn answer(
        &self,
        live: &LiveTarget,
        path: &str,
        request: &HeaderMap,
    ) -> Result<Response, HttpError> {
        let snapshot = live.snapshot();
        let (face, tile) = address::parse(path, &snapshot.tileset)?;
        let read =
            tokio::time::timeout(STORAGE_TIMEOUT, self.read(live, snapshot, face, tile, request))
                .await;
        let response = read.unwrap_or(Err(ReadError::TimedOut));
        let response = response.map_err(|error| self.metrics.failed(&face.label(tile), &error))?;
        let caching = format!("public, max-age={}", self.config.max_age.as_secs());
        let vary = HeaderValue::from_static("Accept-Encoding");
        Ok(([(CACHE_CONTROL, caching)], [(VARY, vary)], response).into_response())
    }

    async fn read(
        &self,
        live: &LiveTarget,
        mut snapshot: Arc<Snapshot>,
        face: Face,
        tile: TileCoord,
        request: &HeaderMap,
    ) -> Result<Response, ReadError> {
        let Some(tile) = live.tile(&mut snapshot, face, tile).await? else {
            let status = if self.config.missing_is_not_found {
                StatusCode::NOT_FOUND
            } else {
                StatusCode::NO_CONTENT
            };
            return Ok(status.into_response());
        };
        let tile_type = snapshot.tileset.tile_type;
        // Pictures of several types can lie under one header.
        let own_type = type_of(&tile.bytes).filter(|own| own.is_raster() && tile_type.is_raster());
        let (compression, media_type) =
            (tile.true_compression(tile_type), media_type(own_type.unwrap_or(tile_type)));
        let stored = encoding::coding_of(compression);
        let sent = stored.filter(|coding| encoding::accepts(request, coding));

        let tag = Tag::of(&tile.bytes, if sent == stored { "" } else { "-decoded" });
        if tag.is_known_to(request) {
            return Ok(tag.not_modified());
        }
        let body = if sent == stored {
            tile.bytes
        } else {
            encoding::decode(tile.bytes, compression).await?
        };
        let coding = sent.map(|coding| [(CONTENT_ENCODING, HeaderValue::from_static(coding))]);
        Ok((coding, tag.with_body(media_type, body)).into_response())
    }
}

fn media_type(tile_type: TileType) -> &'static str {
    match tile_type {
        TileType::MVT => "application/vnd.mapbox-vector-tile",
        TileType::PNG => "image/png",
        TileType::JPEG => "image/jpeg",
        TileType::WEBP => "image/webp",
        TileType::AVIF => "image/avif",
        TileType::MLT => "application/vnd.maplibre-vector-tile",
        _ => "application/octet-stream",
    }
}
