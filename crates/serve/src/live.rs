//! Following a tileset through rebuilds. Only requests make it look, so an idle one costs nothing.

use std::sync::{Arc, PoisonError, RwLock};
use std::time::{Duration, Instant};

use smalti_archive::{Face, TileCoord};
use smalti_engine::Engine;
use smalti_source::{MbtilesOptions, SourceError};
use smalti_storage::{Location, Storage};
use tokio::sync::Mutex;

use crate::cache::Cache;
use crate::error::ReadError;
use crate::limits::{STORAGE_TIMEOUT, WAKING_TIMEOUT};
use crate::snapshot::{Snapshot, Tile};

/// How many rebuilds one request may be overtaken by.
const MAX_RETRIES: usize = 3;

/// What all tilesets of a server are opened with.
#[derive(Clone)]
pub(crate) struct Opener {
    pub(crate) storage: Storage,
    pub(crate) cache: Arc<Cache>,
    pub(crate) mbtiles: MbtilesOptions,
    pub(crate) poll: Duration,
}

pub(crate) struct LiveTarget {
    opener: Opener,
    pub(crate) location: Location,
    current: RwLock<Arc<Snapshot>>,
    /// When a request last started a check, or the tileset was opened.
    polled: RwLock<Instant>,
    last_check: Mutex<Check>,
}

/// A look at whether the target has changed.
struct Check {
    started: Instant,
    failure: Option<String>,
}

impl Opener {
    pub(crate) async fn open(&self, location: &Location) -> Result<Arc<LiveTarget>, SourceError> {
        let started = Instant::now();
        Ok(Arc::new(LiveTarget {
            current: RwLock::new(Snapshot::open(&self.storage, location, &self.mbtiles).await?),
            polled: RwLock::new(started),
            last_check: Mutex::new(Check { started, failure: None }),
            opener: self.clone(),
            location: location.clone(),
        }))
    }
}

impl LiveTarget {
    pub(crate) fn engine(&self) -> Engine {
        Engine::new(self.opener.storage.clone()).with_scratch(self.opener.mbtiles.scratch.clone())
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
            let error = match snapshot.tile(&self.opener.cache, face, tile).await {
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

    /// Looks for a rebuild if that is due. Under steady traffic no request waits for the answer.
    pub(crate) async fn poll(self: &Arc<Self>) {
        let interval = self.opener.poll;
        if self.polled.read().unwrap_or_else(PoisonError::into_inner).elapsed() < interval {
            return;
        }
        let age = std::mem::replace(
            &mut *self.polled.write().unwrap_or_else(PoisonError::into_inner),
            Instant::now(),
        )
        .elapsed();
        if age < interval {
            return;
        }
        let live = self.clone();
        let check = tokio::spawn(async move { live.refresh().await });
        if age > interval.saturating_mul(2) {
            let _ = tokio::time::timeout(WAKING_TIMEOUT, check).await;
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
        let snapshot =
            Snapshot::open(&self.opener.storage, &self.location, &self.opener.mbtiles).await?;
        *self.current.write().unwrap_or_else(PoisonError::into_inner) = snapshot;
        tracing::info!(location = %self.location, "the target has changed; serving its new version");
        Ok(())
    }
}
