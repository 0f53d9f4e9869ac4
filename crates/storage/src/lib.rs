//! Reading and writing at a [`Location`]: a local file, an object in a bucket, or a URL.
//!
//! Three guarantees hold wherever the bytes live:
//!
//! - An [`Object`] is pinned. Every read is of the version that was opened, or fails.
//! - An [`Upload`] appears whole or not at all, and cleans up after itself when it is dropped.
//! - [`Storage::swap`] replaces a small document only if nobody else has.
//!
//! Buckets and URLs go through `object_store`. Local files do not: its local store can neither
//! swap conditionally nor find what a killed process left behind.
//!
//! This crate is internal to smalti. Programs should depend on `smalti-engine`.

mod allow;
mod buffers;
mod clients;
mod counting;
mod document;
mod error;
mod folder;
mod gather;
mod local;
mod location;
mod multipart;
mod object;
mod pinned;
mod scratch;
mod splice;
mod storage;
mod upload;

pub use allow::AllowList;
pub use clients::crypto_provider;
pub use document::Document;
pub use error::{StorageError, StorageErrorKind};
pub use folder::Listed;
pub use location::{Location, LocationError};
pub use object::Object;
pub use scratch::{Scratch, commit};
pub use splice::{Splice, Spliced};
pub use storage::{Storage, Traffic};
pub use upload::{Content, Upload};
