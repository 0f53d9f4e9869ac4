use smalti_source::SourceError;
use smalti_storage::Storage;

use crate::Config;
use crate::limits::{HTTP_RETRIES, RETRY_FOR, STORAGE_TIMEOUT};
use crate::live::LiveTarget;
use crate::metrics::Metrics;

/// A target that is ready to be served.
pub struct Server {
    pub(crate) config: Config,
    pub(crate) live: LiveTarget,
    pub(crate) metrics: Metrics,
}

impl Server {
    /// Reads the target's manifest or header. Slices are left until their tiles are asked for.
    pub async fn open(config: Config, storage: &Storage) -> Result<Self, SourceError> {
        let storage = storage.with_retry_for(RETRY_FOR).with_stall_timeout(STORAGE_TIMEOUT);
        let storage = storage.with_http_patience(STORAGE_TIMEOUT, HTTP_RETRIES);
        let live = LiveTarget::open(storage, config.target.clone(), config.cache_bytes).await?;
        Ok(Self { metrics: Metrics::new(live.cache()), config, live })
    }
}
