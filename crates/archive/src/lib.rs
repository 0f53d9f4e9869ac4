//! Tile addresses and the bytes of PMTiles archives. Nothing here does I/O.
//!
//! An archive is a [`Header`], a tree of directories and a section of blobs. Each directory
//! [`Entry`] gives one blob to a run of consecutive [`TileId`]s. Ids follow a Hilbert curve, so
//! the tiles under any square of the grid, a [`Quad`], are one range of ids. That is what lets
//! smalti cut by geography and still copy long ranges of bytes.
//!
//! This crate is internal to smalti. Programs should depend on `smalti-engine`.

mod area;
mod bounds;
mod box_tree;
mod codec;
mod compression;
mod cover;
mod directory;
mod equivalence;
mod error;
mod extent;
mod filter;
mod header;
mod hilbert;
pub mod legacy;
pub mod limits;
mod packer;
mod placement;
mod quad;
mod rect;
mod tile;
mod tree;

pub use area::{Area, Polygon};
pub use bounds::{Bounds, Center, Edges};
pub use box_tree::{BoxTree, Space};
pub use compression::Compression;
pub use cover::{Cover, Shard};
pub use directory::{Blob, Entry, decode_directory, encode_directory};
pub use equivalence::have_same_directories;
pub use error::FormatError;
pub use extent::Extent;
pub use filter::{Filter, TileSet};
pub use header::{Counts, Cube, Header, Section, TileType};
pub use packer::{Packed, Packer};
pub use placement::{Piece, Placement};
pub use quad::Quad;
pub use rect::TileRect;
pub use tile::{Face, TileCoord, TileId};
pub use tree::{DirectoryOptions, Tree, TreeWriter};

#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
