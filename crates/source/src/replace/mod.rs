//! The one rule for outputs: each replaces only its own kind of thing, judged by content.

mod file;
mod folder;

pub use self::file::OutputKind;
pub use self::folder::find_tile_folder;
