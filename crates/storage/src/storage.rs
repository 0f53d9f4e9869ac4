//! [`Storage`]: its settings, and the choice of a backend for each location.

use std::sync::Arc;

use object_store::path::Path as Key;

use crate::allow::AllowList;
use crate::backend::{Backend, Context};
use crate::error::{StorageError, StorageErrorKind, optional};
use crate::local::LocalBackend;
use crate::location::{Location, Place};
use crate::object_stores::{Buckets, ObjectStoreBackend, Web};
use crate::traffic::Traffic;

/// Reads and writes at any location. Clones share connections and counters.
#[derive(Clone)]
pub struct Storage {
    pub(crate) context: Arc<Context>,
    buckets: Arc<Buckets>,
    web: Web,
    anonymous: bool,
    allowed: Option<Arc<AllowList>>,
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
        let context = Arc::new(Context::new());
        let buckets = Arc::new(Buckets::new(settings, context.counters.clone()));
        Self { context, buckets, web: Web::default(), anonymous: false, allowed: None }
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
        self.context.counters.totals()
    }

    /// Waits until dropped uploads have been aborted. Call it before the process exits.
    pub async fn settle(&self) {
        self.context.background.wait().await;
    }

    /// Makes [`settle`](Self::settle) wait until `task`, which may hold an upload, has been dropped.
    #[doc(hidden)]
    pub fn track<F: Future>(&self, task: F) -> impl Future<Output = F::Output> + use<F> {
        self.context.background.track_future(task)
    }

    /// Runs blocking work that [`settle`](Self::settle) waits for.
    #[doc(hidden)]
    pub fn spawn_blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> tokio::task::JoinHandle<T> {
        self.context.background.spawn_blocking(work)
    }

    /// The size of what is at a location, if anything is.
    pub async fn size_of(&self, location: &Location) -> Result<Option<u64>, StorageError> {
        let size = async { self.backend(location)?.size().await };
        optional(size.await).map_err(|kind| kind.at(location))
    }

    /// Removes the local staging files that killed processes left beside a location.
    pub async fn sweep_beside(&self, location: &Location) {
        if let Ok(backend) = self.backend(location) {
            // A leftover file that cannot be removed is no reason to fail a build.
            let _ = backend.sweep_beside().await;
        }
    }

    /// Chooses the kind of place. A new kind gets an arm here.
    pub(crate) fn backend(
        &self,
        location: &Location,
    ) -> Result<Arc<dyn Backend>, StorageErrorKind> {
        self.check_allowed(location)?;
        let context = self.context.clone();
        Ok(match &*location.0 {
            Place::File(path) => Arc::new(LocalBackend::new(path.clone(), context)),
            Place::Bucket { cloud, bucket, key } => {
                let store = self.buckets.store(*cloud, bucket, self.anonymous)?;
                Arc::new(ObjectStoreBackend::new(store, key.clone(), context))
            }
            Place::Web(url) => {
                let store = self.web.store(url, &context.counters)?;
                Arc::new(ObjectStoreBackend::new(store, Key::default(), context))
            }
        })
    }

    pub(crate) fn writable_backend(
        &self,
        location: &Location,
    ) -> Result<Arc<dyn Backend>, StorageErrorKind> {
        if location.is_read_only() {
            Err(StorageErrorKind::ReadOnly)
        } else {
            self.backend(location)
        }
    }

    pub(crate) fn check_allowed(&self, location: &Location) -> Result<(), StorageErrorKind> {
        let is_allowed = self.allowed.as_ref().is_none_or(|allowed| allowed.permits(location));
        if is_allowed { Ok(()) } else { Err(StorageErrorKind::NotAllowed) }
    }
}
