use std::sync::{Arc, Mutex, PoisonError};

/// What a run is doing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Phase {
    /// Opening the sources and reading their directories.
    #[default]
    Surveying,
    /// Writing slices.
    Building,
    /// Writing the manifest.
    Publishing,
}

/// How far a run has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// What it is doing.
    pub phase: Phase,
    /// The bytes of slices that are written or kept.
    pub bytes_done: u64,
    /// The bytes of all slices: an estimate that becomes exact as they are laid out.
    pub bytes_total: u64,
}

/// A run's [`Status`], to be read from another task. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct Progress(Arc<Mutex<Status>>);

impl Progress {
    /// The status now.
    pub fn status(&self) -> Status {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn update(&self, change: impl FnOnce(&mut Status)) {
        change(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner));
    }

    pub(crate) fn advance(&self, bytes: u64) {
        self.update(|status| status.bytes_done += bytes);
    }

    /// Replaces an estimate within the total by a better one.
    pub(crate) fn revise(&self, old: u64, new: u64) {
        self.update(|status| status.bytes_total = (status.bytes_total + new).saturating_sub(old));
    }
}
