//! The tile server.
//!
//! A request takes the current *snapshot* of the target, asks its index which slices may hold the
//! tile, and descends their directories through a cache. Snapshots never change: a new manifest makes
//! a new one, and requests that are under way finish on the old.
//!
//! This crate is internal to smalti. Programs should depend on `smalti-engine`.

mod address;
mod cache;
mod config;
mod cors;
mod documents;
mod encoding;
mod error;
mod index;
mod limits;
mod live;
mod metrics;
mod reply;
mod routes;
mod server;
mod single_flight;
mod snapshot;
mod tiles;
mod viewer;

pub use crate::config::{Config, Origin, PublicUrl};
pub use crate::server::Server;
pub use crate::viewer::{AssetError, Viewer};
