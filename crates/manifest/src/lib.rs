//! The JSON documents that describe tilesets and mosaics. Nothing here does I/O.
//!
//! This crate is internal to smalti. Programs should depend on `smalti-engine`.

mod document;
mod edits;
mod error;
mod fields;
mod grid;
mod header;
mod history;
mod legacy;
mod metadata;
mod mosaic;
mod mosaic_json;
mod parse;
mod provenance;
mod reading;
mod routing;
mod rows;
mod s2_tile_json;
mod selection;
mod stack;
mod text;
mod tile_json;

pub use document::Document;
pub use edits::MetadataEdits;
pub use error::ManifestError;
pub use fields::{Checked, Flaw, ValidationError};
pub use header::{MosaicHeader, SliceEntry, SliceHeader};
pub use metadata::{Metadata, View};
pub use mosaic::Mosaic;
pub use mosaic_json::{Colormap, DataType, MosaicJson};
pub use provenance::{Provenance, Revision};
pub use reading::{ReadOptions, Scheme};
pub use routing::Client;
pub use s2_tile_json::{CenterPoint, Dialect, S2Layer, S2TileJson, VectorLayer, ZoomBounds};
pub use selection::Selection;
pub use text::{decode_text, encoding_warning};
