//! Making, changing and reading a MosaicJSON of GeoTIFFs.
//!
//! A function that takes `warn` tells it of whatever was overruled or left out.

mod create;
mod document;
mod error;
mod inputs;
mod listing;
mod update;

pub use self::create::{CreateOptions, create};
pub use self::document::{Written, read};
pub use self::error::IndexError;
pub use self::inputs::GeoTiffs;
pub use self::update::{Position, update};
