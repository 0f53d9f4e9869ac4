//! Following the target through rebuilds.

use std::sync::{Arc, PoisonError, RwLock};
use std::time::{Duration, Instant};

use smalti_archive::{Face, TileCoord};
use smalti_engine::Engine;
use smalti_source::SourceError;
use smalti_storage::{Location, Storage};
use tokio::sync::Mutex;

use crate::cache::Cache;
use crate::error::ReadError;
use crate::limits::STORAGE_TIMEOUT;
use crate::snapshot::{Snapshot, Tile};

const POLL_INTERVAL: Duration = Duration::from_secs(2);
/// How many rebuilds one request may be overtaken by.
const MAX_RETRIES: usize = 3;

pub(crate) struct LiveTarget {
    storage: Storage,
    target: Location,
    cache: Arc<Cache>,
    current: RwLock<Arc<Snapshot>>,
    last_check: Mutex<Check>,
}

/// A look at whether the target has changed.
struct Check {
    started: Instant,
    failure: Option<String>,
}

impl LiveTarget {
    pub(crate) async fn open(
        storage: Storage,
        target: Location,
        cache_bytes: u64,
    ) -> Result<Self, SourceError> {
        Ok(Self {
            last_check: Mutex::new(Check { started: Instant::now(), failure: None }),
            current: RwLock::new(Snapshot::open(&storage, &target).await?),
            cache: Arc::new(Cache::new(cache_bytes)),
            storage,
            target,
        })
    }

    pub(crate) fn cache(&self) -> Arc<Cache> {
        self.cache.clone()
    }

    pub(crate) fn engine(&self) -> Engine {
        Engine::new(self.storage.clone())
    }

    pub(crate) fn snapshot(&self) -> Arc<Snapshot> {
        self.current.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// A tile of `snapshot`, or of a later one if a rebuild has taken its file away.
    pub(crate) async fn tile(
        &self,
        snapshot: &mut Arc<Snapshot>,
        face: Face,
        tile: TileCoord,
    ) -> Result<Option<Tile>, ReadError> {
        let mut retries = 0;
        loop {
            let error = match snapshot.tile(&self.cache, face, tile).await {
                Err(error) if error.is_outdated() && retries < MAX_RETRIES => error,
                other => return other,
            };
            Box::pin(self.refresh()).await;
            let previous = std::mem::replace(snapshot, self.snapshot());
            // A slice can be written again under the same manifest, which is worth one more try.
            if retries > 0 && Arc::ptr_eq(&previous, snapshot) {
                return Err(error);
            }
            retries += 1;
        }
    }

    /// Looks for a new snapshot every few seconds, for ever.
    pub(crate) async fn watch(&self) {
        loop {
            tokio::time::sleep(POLL_INTERVAL).await;
            self.refresh().await;
        }
    }

    /// Makes the snapshot as new as the target was when this was called. Callers share one check.
    async fn refresh(&self) {
        let called = Instant::now();
        let mut last = self.last_check.lock().await;
        if last.started > called {
            return;
        }
        let started = Instant::now();
        let failure = self.replace_if_changed().await.err().map(|error| error.to_string());
        if let Some(cause) = failure.as_ref().filter(|_| failure != last.failure) {
            tracing::warn!(cause, "cannot read the target again; serving it as it was");
        }
        *last = Check { started, failure };
    }

    async fn replace_if_changed(&self) -> Result<(), ReadError> {
        let snapshot = self.snapshot();
        let checked = tokio::time::timeout(STORAGE_TIMEOUT, snapshot.ensure_unchanged()).await;
        match checked.map_err(|_| ReadError::TimedOut)?.map_err(ReadError::from) {
            Err(error) if error.is_outdated() => {}
            other => return other,
        }
        let snapshot = Snapshot::open(&self.storage, &self.target).await?;
        *self.current.write().unwrap_or_else(PoisonError::into_inner) = snapshot;
        tracing::info!("the target has changed; serving its new version");
        Ok(())
    }
}
