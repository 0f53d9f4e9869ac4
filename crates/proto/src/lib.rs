//! The API of a smalti cluster, generated from `proto/`.
//!
//! The same messages travel over gRPC and, through serde, as the JSON of the HTTP front.
//!
//! This crate is internal to smalti. Programs should generate their own client from `proto/`.

mod connection;
mod json;
mod later_options;
mod pages;
mod results;
mod spec;
mod time_limits;
mod work;

pub use connection::{Backoff, Connection, ConnectionError, Transport, is_unreachable};
pub use json::Timestamp;
pub use later_options::LATER_OPTIONS;
pub use pages::collect_pages;
pub use spec::SpecError;
pub use time_limits::TimeLimits;
pub use work::{MAX_OUTCOME_BYTES, OUTCOME_CHUNK_BYTES, Outcome, PROTOCOL, Work};

/// The package `smalti.v1`.
#[allow(clippy::all, clippy::pedantic, missing_docs, unreachable_pub, reason = "generated")]
pub mod v1 {
    tonic::include_proto!("smalti.v1");
}

/// The encoded descriptors, for gRPC reflection.
pub const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("descriptors");
