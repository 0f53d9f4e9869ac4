//! [`Storage`]: its settings, and the choice of a backend for each location.

use std::sync::Arc;
use std::time::Duration;

use crate::allow::AllowList;
use crate::backend::{Backend, Context};
use crate::error::{StorageError, StorageErrorKind, optional};
use crate::github::GitHub;
use crate::local::LocalBackend;
use crate::location::{Location, Place};
use crate::network::{Patience, crypto_provider};
use crate::object_stores::{Buckets, ObjectStoreBackend};
use crate::traffic::Traffic;
use crate::web::Web;

/// Reads and writes at any location. Clones share connections and counters.
#[derive(Clone)]
pub struct Storage {
    pub(crate) context: Arc<Context>,
    buckets: Arc<Buckets>,
    github: Arc<GitHub>,
    web: Web,
    pub(crate) patience: Patience,
    /// Another timeout and number of retries, for http(s) URLs only.
    http_patience: Option<(Duration, usize)>,
    anonymous: bool,
    allowed: Option<Arc<AllowList>>,
}

impl Storage {
    /// Takes credentials and endpoints from the `AWS_*`, `GOOGLE_*`, `AZURE_*` and `GITHUB_*` variables.
    pub fn from_env() -> Self {
        let variables = std::env::vars_os();
        Self::new(variables.filter_map(|(name, value)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        }))
    }

    /// Takes them from `settings`, which are named as those variables are.
    pub fn new(settings: impl IntoIterator<Item = (String, String)>) -> Self {
        // Fails only if the program has chosen a provider already, which is as good.
        let _ = crypto_provider().install_default();
        let settings: Vec<_> = settings.into_iter().collect();
        Self {
            context: Arc::new(Context::new()),
            github: Arc::new(GitHub::new(&settings)),
            buckets: Arc::new(Buckets::new(settings)),
            web: Web::default(),
            patience: Patience::default(),
            http_patience: None,
            anonymous: false,
            allowed: None,
        }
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
        Self {
            web: self.web.restricted_to(allowed.clone()),
            allowed: Some(allowed),
            ..self.clone()
        }
    }

    /// The same storage without restriction, for scratch files whose place we chose ourselves.
    #[doc(hidden)]
    #[must_use]
    pub fn unrestricted(&self) -> Self {
        Self { allowed: None, ..self.clone() }
    }

    /// The same storage, which for http(s) URLs gives a request up once no byte has moved for
    /// `timeout`, and makes it again at most `retries` times.
    #[must_use]
    pub fn with_http_patience(&self, timeout: Duration, retries: usize) -> Self {
        Self { http_patience: Some((timeout, retries)), ..self.clone() }
    }

    /// The same storage, trying a request again for `time` while it fails in a way that may pass.
    ///
    /// The default is ten minutes.
    #[must_use]
    pub fn with_retry_for(&self, time: Duration) -> Self {
        Self { patience: Patience { retry_for: time, ..self.patience }, ..self.clone() }
    }

    /// The same storage, making a request again once no byte has moved for `time`.
    ///
    /// The default is a minute, and 15 seconds for a host that has never answered.
    #[must_use]
    pub fn with_stall_timeout(&self, time: Duration) -> Self {
        Self { patience: Patience { stall_timeout: Some(time), ..self.patience }, ..self.clone() }
    }

    /// The same storage. It and its clones now tell `listener` what they are waiting for.
    #[doc(hidden)]
    #[must_use]
    pub fn announcing_waits(&self, listener: fn(&str)) -> Self {
        self.context.network.listener.get_or_init(|| listener);
        self.clone()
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

    /// Removes the staging files that killed processes left beside a location.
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
                let Patience { stall_timeout, .. } = self.patience;
                let address = (*cloud, bucket.as_str());
                let bucket =
                    self.buckets.open(address, self.anonymous, stall_timeout, &context.network)?;
                Arc::new(ObjectStoreBackend::new(bucket, key.clone(), context, self.patience))
            }
            Place::Release(parts) => Arc::new(self.github.asset(
                parts,
                self.anonymous,
                &self.web,
                context,
                self.patience,
            )?),
            Place::Web { url, spare_query } => {
                let mut patience = self.patience;
                if let Some((timeout, retries)) = self.http_patience {
                    (patience.stall_timeout, patience.max_retries) = (Some(timeout), Some(retries));
                }
                Arc::new(self.web.file(url, spare_query.as_deref(), context, patience)?)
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
