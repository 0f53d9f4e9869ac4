use std::sync::Arc;

use smalti_engine::Error;
use smalti_storage::Storage;

use crate::Config;
use crate::cache::Cache;
use crate::catalog::{Catalog, Targets};
use crate::limits::{HTTP_RETRIES, RETRY_FOR, STORAGE_TIMEOUT};
use crate::live::{LiveTarget, Opener};
use crate::metrics::Metrics;

/// Of the memory for a catalog, one part in this many is for its open tilesets, and the rest for their directories.
const TILESETS_SHARE: u64 = 4;

/// Tilesets that are ready to be served.
pub struct Server {
    pub(crate) config: Config,
    pub(crate) served: Served,
    pub(crate) metrics: Metrics,
}

pub(crate) enum Served {
    /// At the root.
    One(Arc<LiveTarget>),
    /// Each under its name.
    Many(Arc<Catalog>),
}

impl Server {
    /// Reads the manifest or header of a single target, or the names of several. The rest waits for requests.
    pub async fn open(config: Config, storage: &Storage) -> Result<Self, Error> {
        let storage = storage.with_retry_for(RETRY_FOR).with_stall_timeout(STORAGE_TIMEOUT);
        let storage = storage.with_http_patience(STORAGE_TIMEOUT, HTTP_RETRIES);
        let targets = Targets::sort(&storage, &config.targets).await?;
        let for_tilesets =
            if targets.only().is_some() { 0 } else { config.cache_bytes / TILESETS_SHARE };
        let cache = Arc::new(Cache::new(config.cache_bytes - for_tilesets));
        let opener = Opener {
            storage,
            cache: cache.clone(),
            mbtiles: config.mbtiles.clone(),
            poll: config.poll,
        };
        let (served, catalog) = if let Some(target) = targets.only() {
            (Served::One(opener.open(target).await?), None)
        } else {
            let catalog = Arc::new(Catalog::list(opener, targets, for_tilesets).await?);
            (Served::Many(catalog.clone()), Some(catalog))
        };
        let memory = move || cache.bytes() + catalog.as_deref().map_or(0, Catalog::bytes);
        Ok(Self { metrics: Metrics::new(memory), config, served })
    }
}
