//! A mosaic at its output: the names of its files, the swap of its manifest, and what follows a swap.

mod aftermath;
mod clean_up;
mod documents;
mod names;
mod output;
mod own_files;
mod report;
mod rollback;
mod shelf;
mod succession;

pub(crate) use aftermath::after_swap;
pub(crate) use clean_up::clean_up;
pub(crate) use documents::ensure_documents_fit;
pub(crate) use names::{Names, is_slice_name, number_of};
pub(crate) use output::Output;
pub(crate) use own_files::OwnFiles;
pub(crate) use report::sort_slices;
pub use report::{Report, Slice};
pub(crate) use rollback::rollback;
pub use shelf::Shelved;
pub(crate) use succession::succeed;
