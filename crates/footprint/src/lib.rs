//! Where GeoTIFFs lie, from their headers alone, and the MosaicJSON that indexes them.
//!
//! This crate is internal to smalti.

mod error;
mod footprint;
mod header;
pub mod index;
mod project;
mod reader;

pub use error::{FootprintError, GeoTiffError};
