use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use object_store::ObjectStoreExt;
use object_store::path::Path as Key;
use tokio::sync::Semaphore;
use tokio_util::task::TaskTracker;

use crate::buffers::Buffers;
use crate::clients::{Clients, Store, Web};
use crate::gather::Gather;
use crate::location::Place;
use crate::{AllowList, Location, StorageError, StorageErrorKind, local};

/// Ranged reads that one process has under way at a time.
const MAX_READS_IN_FLIGHT: usize = 96;

/// What has moved between this process and storage.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// Ranged reads, without retries.
    pub read_requests: u64,
    /// The bytes that they fetched, bridged gaps included.
    pub bytes_read: u64,
    /// The bytes of finished uploads.
    pub bytes_written: u64,
    /// HTTP requests of every kind, retries included.
    pub requests: u64,
    /// Those of them that failed or were refused.
    pub errors: u64,
}

/// The way to every location. Clones share connections and counters.
#[derive(Clone)]
pub struct Storage {
    pub(crate) shared: Arc<Shared>,
    anonymous: bool,
    allowed: Option<Arc<AllowList>>,
    web: Web,
}

pub(crate) struct Shared {
    clients: Clients,
    pub(crate) reads: Semaphore,
    pub(crate) buffers: Buffers,
    /// Work that goes on after its caller is dropped, such as aborting an upload.
    pub(crate) background: TaskTracker,
    read_requests: AtomicU64,
    bytes_read: AtomicU64,
    pub(crate) bytes_written: AtomicU64,
}

/// A location, ready for use.
#[derive(Clone)]
pub(crate) enum Backend {
    File(PathBuf),
    Remote(Store, Key),
}

impl Storage {
    /// Takes credentials and endpoints from the `AWS_*`, `GOOGLE_*` and `AZURE_*` variables.
    pub fn from_env() -> Self {
        let variables = std::env::vars_os();
        Self::new(variables.filter_map(|(name, value)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        }))
    }

    /// Takes them from `settings`, which are named as those variables are.
    pub fn new(settings: impl IntoIterator<Item = (String, String)>) -> Self {
        let background = TaskTracker::new();
        // A closed tracker still takes work; closing only lets `wait` return when there is none.
        background.close();
        let shared = Shared {
            clients: Clients::new(settings),
            reads: Semaphore::new(MAX_READS_IN_FLIGHT),
            buffers: Buffers::default(),
            background,
            read_requests: AtomicU64::new(0),
            bytes_read: AtomicU64::new(0),
            bytes_written: AtomicU64::new(0),
        };
        Self { shared: Arc::new(shared), anonymous: false, allowed: None, web: Web::default() }
    }

    /// The same storage, signing its requests or not. Public buckets need no signature.
    #[must_use]
    pub fn anonymous(&self, anonymous: bool) -> Self {
        Self { anonymous, ..self.clone() }
    }

    /// The same storage, refusing every location and redirect that `allowed` does not permit.
    #[doc(hidden)]
    #[must_use]
    pub fn restricted_to(&self, allowed: AllowList) -> Self {
        let allowed = Arc::new(allowed);
        Self { web: Web::restricted_to(allowed.clone()), allowed: Some(allowed), ..self.clone() }
    }

    /// The same storage without restriction, for scratch files whose place we chose ourselves.
    #[doc(hidden)]
    #[must_use]
    pub fn unrestricted(&self) -> Self {
        Self { allowed: None, ..self.clone() }
    }

    /// The same storage, with another timeout and number of retries for http(s) URLs.
    #[must_use]
    pub fn with_http_patience(&self, timeout: std::time::Duration, retries: usize) -> Self {
        Self { web: self.web.with_patience(timeout, retries), ..self.clone() }
    }

    /// The totals so far.
    pub fn traffic(&self) -> Traffic {
        Traffic {
            read_requests: self.shared.read_requests.load(Relaxed),
            bytes_read: self.shared.bytes_read.load(Relaxed),
            bytes_written: self.shared.bytes_written.load(Relaxed),
            requests: self.shared.clients.tally.requests.load(Relaxed),
            errors: self.shared.clients.tally.errors.load(Relaxed),
        }
    }

    /// Waits until dropped uploads have been aborted. Call it before the process exits.
    pub async fn settle(&self) {
        self.shared.background.wait().await;
    }

    /// Makes [`settle`](Self::settle) wait until `task`, which may hold an upload, has been dropped.
    #[doc(hidden)]
    pub fn track<F: Future>(&self, task: F) -> impl Future<Output = F::Output> + use<F> {
        self.shared.background.track_future(task)
    }

    /// The size of what is at a location, if anything is.
    pub async fn size_of(&self, location: &Location) -> Result<Option<u64>, StorageError> {
        let size = async {
            match self.backend(location)? {
                Backend::File(path) => {
                    self.blocking(move || Ok(std::fs::metadata(path)?.len())).await
                }
                Backend::Remote(store, key) => Ok(store.head(&key).await?.size),
            }
        };
        optional(size.await).map_err(|fault| fault.at(location))
    }

    /// Removes the local staging files that killed processes left beside a location.
    pub async fn sweep_beside(&self, location: &Location) {
        if let Ok(Backend::File(path)) = self.backend(location) {
            // Litter is no reason to fail a build.
            let _ = self.blocking(move || local::sweep(local::folder_of(&path))).await;
        }
    }

    pub(crate) fn backend(&self, location: &Location) -> Result<Backend, StorageErrorKind> {
        if self.allowed.as_ref().is_some_and(|allowed| !allowed.permits(location)) {
            return Err(StorageErrorKind::NotAllowed);
        }
        let clients = &self.shared.clients;
        Ok(match &*location.0 {
            Place::File(path) => Backend::File(path.clone()),
            Place::Bucket { cloud, bucket, key } => {
                Backend::Remote(clients.bucket(*cloud, bucket, self.anonymous)?, key.clone())
            }
            Place::Web(url) => {
                Backend::Remote(self.web.store(url, &clients.tally)?, Key::default())
            }
        })
    }

    pub(crate) fn writable_backend(
        &self,
        location: &Location,
    ) -> Result<Backend, StorageErrorKind> {
        if location.is_read_only() {
            Err(StorageErrorKind::ReadOnly)
        } else {
            self.backend(location)
        }
    }

    /// Runs blocking work that [`settle`](Self::settle) waits for.
    #[doc(hidden)]
    pub fn spawn_blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> tokio::task::JoinHandle<T> {
        self.shared.background.spawn_blocking(work)
    }

    pub(crate) async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, StorageErrorKind> + Send + 'static,
    ) -> Result<T, StorageErrorKind> {
        self.spawn_blocking(work).await?
    }

    pub(crate) fn count_reads(&self, gather: &Gather) {
        gather.reads().iter().for_each(|read| self.count_read(read.length() as u64));
    }

    pub(crate) fn count_read(&self, bytes: u64) {
        self.shared.read_requests.fetch_add(1, Relaxed);
        self.shared.bytes_read.fetch_add(bytes, Relaxed);
    }
}

/// Turns "not found" into `None`.
pub(crate) fn optional<T>(
    result: Result<T, StorageErrorKind>,
) -> Result<Option<T>, StorageErrorKind> {
    match result {
        Err(StorageErrorKind::NotFound) => Ok(None),
        other => other.map(Some),
    }
}
