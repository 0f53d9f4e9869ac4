//! Reading tilesets.
//!
//! A [`Source`] is a stack of PMTiles [`Archive`]s in which the first that has a tile wins. That one
//! shape serves a single archive and a mosaic alike. It answers two questions: which runs of tiles
//! lie in a [`Cover`](smalti_archive::Cover), and what bytes some blobs hold.
//!
//! This crate is internal to smalti. Programs should depend on `smalti-engine`.

mod archive;
mod cpu;
mod error;
mod merge;
mod source;
mod target;
mod tileset;
mod walk;

pub use archive::Archive;
pub use cpu::compute;
pub use error::{Problem, SourceError};
pub use merge::Entries;
pub use source::Source;
pub use target::{MosaicFile, Target};
pub use tileset::Tileset;
pub use walk::Walk;
