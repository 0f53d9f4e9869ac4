//! What the clients for buckets and for URLs have in common.

use std::sync::Arc;
use std::time::Duration;

use object_store::{BackoffConfig, ClientOptions, ObjectStore, RetryConfig};

pub(super) type Store = Arc<dyn ObjectStore>;

/// Long enough for one upload part on a slow link that several parts share.
pub(super) const REQUEST_TIMEOUT: Duration = Duration::from_mins(2);

/// The cryptography of every TLS connection that smalti makes or accepts.
#[expect(deprecated, reason = "ring lacks post-quantum key exchange, but builds in seconds")]
pub fn crypto_provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

pub(super) fn options() -> ClientOptions {
    // Plain HTTP is used only where an endpoint spells it out.
    ClientOptions::new().with_allow_http(true).with_timeout(REQUEST_TIMEOUT)
}

pub(super) fn retries() -> RetryConfig {
    let backoff = BackoffConfig { max_backoff: Duration::from_secs(5), ..BackoffConfig::default() };
    RetryConfig { backoff, max_retries: 10, retry_timeout: 2 * REQUEST_TIMEOUT }
}
