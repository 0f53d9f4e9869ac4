//! The tile server.
//!
//! A request finds its tileset, which a *catalog* opens on first use if there are several. It takes
//! the current *snapshot* of that, asks its index which slices may hold the
//! tile, and descends their directories through a cache. Snapshots never change: a new manifest makes
//! a new one, and requests that are under way finish on the old.
//!
//! This crate is internal to smalti. Programs should depend on `smalti-engine`.

mod address;
mod cache;
mod catalog;
mod config;
mod cors;
mod documents;
mod encoding;
mod error;
mod front_page;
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
