//! Reading and writing at a [`Location`]: a local file, an object in a bucket, a release's asset, or a URL.
//!
//! Three guarantees hold wherever the bytes live:
//!
//! - An [`Object`] is pinned. Every read is of the version that was opened, or fails.
//! - An [`Upload`] appears whole or not at all, and cleans up after itself when it is dropped.
//! - [`Storage::swap`] replaces a small document only if nobody else has.
//!
//! Each kind of place implements the `Backend` trait in a folder of its own: `local` for files,
//! `object_stores` for buckets, `github` for releases and `web` for URLs. The last three send their requests through `network`.
//! `Storage::backend` chooses the kind, and the rest is written against the trait. Two shortcuts go
//! round it, for speed on local files: [`Splice`] and [`Storage::read_all`].
//!
//! This crate is internal to smalti. Programs should depend on `smalti-engine`.

mod allow;
mod backend;
mod cancellation;
mod document;
mod error;
mod folder;
mod github;
mod local;
mod location;
mod network;
mod object;
mod object_stores;
mod splice;
mod storage;
mod traffic;
mod upload;
mod web;

pub use allow::AllowList;
pub use backend::{Content, Document, Listed, Swaps};
pub use cancellation::Cancellation;
pub use error::{StorageError, StorageErrorKind};
pub use local::{Scratch, commit};
pub use location::{Location, LocationError};
pub use network::crypto_provider;
pub use object::Object;
pub use splice::{Splice, Spliced};
pub use storage::Storage;
pub use traffic::Traffic;
pub use upload::Upload;
