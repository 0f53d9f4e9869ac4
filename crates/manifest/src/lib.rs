//! The JSON documents that describe tilesets and mosaics. Nothing here does I/O.
//!
//! This crate is internal to smalti. Programs should depend on `smalti-engine`.

mod history;
mod legacy;
mod metadata;
mod mosaic;
mod routing;
mod rows;
mod text;

pub use history::{Provenance, Revision};
pub use metadata::{Metadata, View};
pub use mosaic::{ManifestError, Mosaic, MosaicHeader, Selection, SliceEntry, SliceHeader};
pub use routing::Client;
pub use text::{decode_text, is_encoding_guessed};
