//! Cutting a source into slices, in four stages.
//!
//! 1. [`survey`] reads the source's directories and weighs squares of the grid.
//! 2. [`plan`] divides those weights into partitions. [`fit`] checks them against exact sizes.
//! 3. [`build`] writes one slice for each partition.
//! 4. [`publish`] swaps the manifest in.
//!
//! A [`Job`] holds an open source and hands each stage what it needs. [`run()`] drives a job in this
//! process; a cluster calls the same methods from several.

mod build;
mod choices;
mod drop_in;
mod fit;
mod job;
mod opening;
mod partition;
mod patch;
mod picture;
mod pin;
mod plan;
mod publish;
mod request;
mod run;
mod standing;
mod survey;

pub use build::Lanes;
pub(crate) use build::pack;
pub(crate) use drop_in::run_as_drop_in;
pub use job::{Built, Job, Plan, Start};
pub use partition::Partition;
pub(crate) use partition::Region;
pub use picture::{Shape, picture};
pub use pin::Pin;
pub use request::{SliceOptions, SliceRequest, Update};
pub(crate) use run::{dry_run, run};
pub use standing::{find_sources, is_published, is_resumable};
pub use survey::Summary;
