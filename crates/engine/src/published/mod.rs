//! A mosaic at its output: the names of its files, the swap of its manifest, and what follows a swap.

mod clean_up;
mod documents;
mod names;
mod output;
mod report;
mod rollback;

pub(crate) use clean_up::clean_up;
pub(crate) use documents::emit_documents;
pub(crate) use names::{Names, number_of};
pub(crate) use output::Output;
pub(crate) use report::sort_slices;
pub use report::{Report, Slice};
pub(crate) use rollback::rollback;
