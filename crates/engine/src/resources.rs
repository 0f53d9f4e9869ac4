use std::path::PathBuf;

use smalti_storage::{Location, Storage};

pub(crate) const DEFAULT_MEMORY: u64 = 128 << 20;

/// What a command may use to do its work.
#[derive(Clone)]
pub(crate) struct Resources {
    pub(crate) storage: Storage,
    /// How many bytes of tiles may be in flight.
    pub(crate) memory: u64,
    /// The folder for scratch space, if the caller chose one.
    pub(crate) scratch: Option<PathBuf>,
}

impl Resources {
    /// The folder for the scratch space of work that has no output.
    pub(crate) fn scratch_or_temp(&self) -> PathBuf {
        self.scratch.clone().unwrap_or_else(std::env::temp_dir)
    }

    /// The folder for the scratch space of work that writes `output`.
    pub(crate) fn scratch_for(&self, output: &Location) -> PathBuf {
        self.scratch
            .clone()
            .or_else(|| output.folder().as_path().map(PathBuf::from))
            .unwrap_or_else(|| ".".into())
    }
}
