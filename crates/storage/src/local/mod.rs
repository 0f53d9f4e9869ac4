//! Local files.
//!
//! They do not go through `object_store`, whose local store can neither swap conditionally nor find
//! what a killed process left behind.

mod backend;
mod list;
mod pinned;
mod scratch;
mod staging;

pub(crate) use self::backend::LocalBackend;
pub(crate) use self::pinned::{MERGING, Pinned};
pub use self::scratch::{Scratch, commit};
