use std::io;
use std::path::Path;
use std::sync::Arc;

use smalti_storage::{Cancellation, Location, Scratch, Storage, StorageErrorKind};

use crate::SourceError;

/// What every step of an ingest needs: storage, scratch space, and the source to name in errors.
#[derive(Clone)]
pub(crate) struct IngestContext {
    pub(crate) storage: Storage,
    pub(crate) scratch: Arc<Scratch>,
    pub(crate) origin: Location,
}

impl IngestContext {
    /// Runs `work` on a thread that an interrupted process waits for, so that scratch files are removed.
    pub(super) async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Cancellation) -> Result<T, SourceError> + Send + 'static,
    ) -> Result<T, SourceError> {
        self.storage
            .spawn_cancellable(work)
            .await
            .map_err(|error| StorageErrorKind::from(error).at(&self.origin))?
    }
}

pub(super) fn scratch_error(path: &Path, error: io::Error) -> SourceError {
    StorageErrorKind::Io(error).at(&path.to_owned().into()).into()
}
