use std::time::Duration;

/// How long a request waits for storage before it is answered with 502.
pub(crate) const STORAGE_TIMEOUT: Duration = Duration::from_secs(10);

/// A client can ask again, so a web server that fails gets few retries.
pub(crate) const HTTP_RETRIES: usize = 2;

/// How long a failing store is tried again, so that its error comes before the timeout does.
pub(crate) const RETRY_FOR: Duration = Duration::from_secs(3);

/// How long the first request after a pause waits to learn whether its tileset was rebuilt.
pub(crate) const WAKING_TIMEOUT: Duration = Duration::from_secs(1);
