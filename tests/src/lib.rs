//! The harness of the end-to-end tests and benchmarks.
//!
//! A test describes a [`Tileset`], encodes it as a [`fixture`], runs the real binary on it in a
//! [`Sandbox`], perhaps through a loopback [`server`], and hands the [`Mosaic`] to the [`judge`].
//!
//! The harness shares no code with the product. It writes archives with a small encoder of its own and
//! reads them with the `pmtiles` crate. Its interface is synchronous, so tests read from top to bottom.

#![expect(
    clippy::expect_used,
    clippy::missing_panics_doc,
    clippy::panic,
    clippy::unwrap_used,
    reason = "a panic is how the harness fails a test"
)]

pub mod fixture;
pub mod judge;
mod mosaic;
mod reader;
mod run;
mod sandbox;
pub mod server;
pub mod shapes;
mod tileset;

use std::sync::LazyLock;

use tokio::runtime::Runtime;

pub use mosaic::{Extent, Mosaic, Slice};
pub use reader::{ReadBack, StoredTile};
pub use run::{Outcome, Running, Smalti};
pub use sandbox::{MANIFEST, SOURCE, Sandbox};
pub use tileset::{Tileset, noise, tile, zxy};

/// One kibibyte, the `K` of a size limit.
pub const K: usize = 1 << 10;
/// One mebibyte, the `M` of a size limit.
pub const M: usize = 1 << 20;

/// Drives the servers and the reader for every test in the process.
static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());
