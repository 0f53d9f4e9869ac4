//! Reading tilesets.
//!
//! A [`Source`] is a stack of PMTiles [`Archive`]s in which the first that has a tile wins. That one
//! shape serves a single archive and a mosaic alike, and
//! [`Inputs`] brings every other kind of tileset into it. It answers two questions: which runs of tiles
//! lie in a [`Cover`](smalti_archive::Cover), and what bytes some blobs hold.
//!
//! This crate is internal to smalti. Programs should depend on `smalti-engine`.

mod archive;
mod areas;
mod combine;
mod cpu;
mod error;
mod examine;
mod fetch;
mod geojson;
mod ingest;
mod inputs;
mod integrity;
mod layer;
mod leaf;
mod limits;
mod lookup;
mod lru;
mod majority;
mod merge;
mod mvt;
mod open;
mod overview;
mod patch;
mod pattern;
mod probe;
mod readable;
mod replace;
mod sample;
mod scatter;
mod scope;
mod sniff;
mod source;
mod stack;
mod target;
mod tileset;
mod view;
mod walk;

pub use archive::Archive;
pub use areas::AreaFiles;
pub use combine::OpenOptions;
pub use cpu::compute;
pub use error::{SourceError, TilesetError};
pub use fetch::{digest_of, hash};
pub use ingest::{Batch, MbtilesFile, Rewrite};
pub use inputs::Inputs;
pub use layer::{Layer, Role};
pub use leaf::Leaf;
pub use limits::MAX_TILE_BYTES;
pub use lookup::Lookup;
pub use lru::LruCache;
pub use merge::Entries;
pub use patch::Base;
pub use pattern::{Ownership, matches};
pub use readable::{MbtilesOptions, Readable};
pub use replace::{OutputKind, find_tile_folder};
pub use scope::Scope;
pub use sniff::type_of;
pub use source::Source;
pub use target::{MosaicFile, Target, read_document};
pub use tileset::Tileset;
pub use view::Description;
pub use walk::Walk;
