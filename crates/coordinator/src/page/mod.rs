//! The jobs page. It has no script and loads nothing; the browser reloads it while things move.

mod job;
mod markup;
mod overview;

use std::sync::Arc;

use axum::Router;
use axum::routing::get;

use crate::coordinator::Coordinator;

pub(crate) fn routes() -> Router<Arc<Coordinator>> {
    Router::new().route("/", get(overview::page)).route("/jobs/{id}", get(job::page))
}
