//! The harness of the end-to-end tests and benchmarks.
//!
//! A test describes a [`Tileset`], encodes it as a [`fixture`], runs the real binary on it in a
//! [`Sandbox`], perhaps through a loopback [`server`], and hands the [`Mosaic`] to the [`judge`].
//!
//! Of the product's code, the harness uses only the gRPC client, to play a worker in a [`cluster`]. It
//! writes archives with a small encoder of its own and reads them with the `pmtiles` crate. Its
//! interface is synchronous, so tests read from top to bottom.

#![expect(
    clippy::expect_used,
    clippy::missing_panics_doc,
    clippy::panic,
    clippy::unwrap_used,
    reason = "a panic is how the harness fails a test"
)]

pub mod cluster;
pub mod fixture;
pub mod judge;
mod mosaic;
pub mod observe;
mod reader;
pub mod release;
mod run;
mod sandbox;
pub mod server;
pub mod shapes;
pub mod soak;
mod tileset;
pub mod tools;

use std::sync::LazyLock;
use std::time::{Duration, Instant};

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

/// Turns a hang into a failure. No test depends on how long anything takes.
const PATIENCE: Duration = Duration::from_mins(2);
const POLL_INTERVAL: Duration = Duration::from_millis(2);

/// Runs a future to its end.
pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    RUNTIME.block_on(future)
}

/// Blocks until `event` is true.
#[track_caller]
pub fn wait_until(description: &str, mut event: impl FnMut() -> bool) {
    let started = Instant::now();
    while !event() {
        assert!(started.elapsed() < PATIENCE, "waited in vain until {description}");
        std::thread::sleep(10 * POLL_INTERVAL);
    }
}

#[expect(deprecated, reason = "HTTP clients need a provider, though ours never speak TLS")]
fn install_crypto() {
    // Fails only if another test got here first.
    let _ = rustls::crypto::ring::default_provider().install_default();
}
