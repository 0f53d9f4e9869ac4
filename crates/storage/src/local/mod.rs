//! Local files.
//!
//! They do not go through `object_store`, whose local store can neither swap conditionally nor find
//! what a killed process left behind.

mod backend;
mod claim;
mod durable;
mod list;
mod pinned;
mod replace;
mod scratch;
mod staging;
mod sweep;

pub(crate) use self::backend::LocalBackend;
pub(crate) use self::pinned::{MERGING, Pinned};
pub use self::replace::commit;
pub use self::scratch::Scratch;
