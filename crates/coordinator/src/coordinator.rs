use std::time::Duration;

use smalti_storage::{AllowList, Storage};
use tokio_util::sync::CancellationToken;

use crate::dispatcher::Dispatcher;
use crate::metrics::Metrics;
use crate::store::{Runner, Store};
use crate::webhooks::Webhooks;

/// What the request handlers and the background loops share.
pub(crate) struct Coordinator {
    pub(crate) store: Store,
    pub(crate) storage: Storage,
    pub(crate) allowed: AllowList,
    pub(crate) lease: Duration,
    /// What it leases its own steps as.
    pub(crate) runner: Runner,
    pub(crate) dispatcher: Dispatcher,
    pub(crate) webhooks: Webhooks,
    pub(crate) metrics: Metrics,
    pub(crate) stop: CancellationToken,
}
