//! The JSON documents that describe tilesets and mosaics. Nothing here does I/O.
//!
//! This crate is internal to smalti. Programs should depend on `smalti-engine`.

mod metadata;
mod mosaic;
mod routing;
mod text;

pub use metadata::{Metadata, View};
pub use mosaic::{
    ManifestError, Mosaic, MosaicHeader, Provenance, Selection, SliceEntry, SliceHeader,
};
pub use routing::Client;
pub use text::decode_text;
