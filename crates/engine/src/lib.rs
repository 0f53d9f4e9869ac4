//! Cuts a map tileset into PMTiles slices under a size limit, and publishes their manifest.
//!
//! ```no_run
#![doc = include_str!("../examples/slice.rs")]
//! ```
//!
//! To cancel, drop the future and then await [`Storage::settle`].

mod digest;
mod engine;
mod error;
mod export;
mod join;
mod limits;
mod overhead;
mod progress;
mod published;
mod resources;
mod size;
mod slice;
mod sync;
mod tasks;
mod validate;
mod verify;

pub use engine::Engine;
pub use error::{Error, ErrorKind};
pub use export::{Export, ExportOptions};
pub use join::{JoinRequest, Joined};
pub use progress::{Phase, Progress, Status};
#[doc(hidden)]
pub use published::Shelved;
pub use published::{Report, Slice};
pub use size::{ByteSize, SizeError, SizeLimit};
pub use slice::{SliceOptions, SliceRequest, Update};
pub use smalti_archive::{Bounds, Compression, DirectoryOptions};
pub use smalti_manifest::{Dialect, MetadataEdits, ReadOptions, Scheme, Selection};
pub use smalti_storage::{Location, LocationError, Storage};
pub use sync::SyncRequest;
pub use verify::{Verdict, VerifyOptions};

/// The four stages one by one, for smalti's own coordinator and workers. Not a stable interface.
#[doc(hidden)]
pub mod stages {
    pub use crate::slice::{
        Built, Job, Lanes, Partition, Pin, Plan, Shape, Start, Summary, find_sources, is_published,
        is_resumable, picture,
    };
    pub use smalti_archive::{Shard, TileRect};
}

#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
