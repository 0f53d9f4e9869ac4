//! Making and sharing `object_store` clients.

use std::collections::HashMap;
use std::str::FromStr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::client::{HttpClient, HttpConnector, ReqwestConnector};
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::http::HttpBuilder;
use object_store::{BackoffConfig, ClientOptions, ObjectStore, RetryConfig};
use reqwest::redirect::Policy;
use url::Url;

use crate::counting::{Counted, Tally};
use crate::location::Cloud;
use crate::{AllowList, StorageErrorKind};

pub(crate) type Store = Arc<dyn ObjectStore>;

/// Long enough for one upload part on a slow link that several parts share.
const REQUEST_TIMEOUT: Duration = Duration::from_mins(2);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const USER_AGENT: &str = concat!("smalti/", env!("CARGO_PKG_VERSION"));

pub(crate) struct Clients {
    pub(crate) tally: Arc<Tally>,
    /// Variables such as `AWS_ENDPOINT`, with their names in lower case.
    settings: Vec<(String, String)>,
    buckets: Mutex<HashMap<(Cloud, String, bool), Store>>,
}

impl Clients {
    pub(crate) fn new(settings: impl IntoIterator<Item = (String, String)>) -> Self {
        // Fails only if the program has chosen a provider already, which is as good.
        let _ = crypto_provider().install_default();
        let settings = settings.into_iter().filter(|(_, value)| !value.is_empty());
        Self {
            settings: settings.map(|(name, value)| (name.to_ascii_lowercase(), value)).collect(),
            buckets: Mutex::default(),
            tally: Arc::default(),
        }
    }

    pub(crate) fn bucket(
        &self,
        cloud: Cloud,
        bucket: &str,
        anonymous: bool,
    ) -> Result<Store, StorageErrorKind> {
        let mut buckets = self.buckets.lock().unwrap_or_else(PoisonError::into_inner);
        let key = (cloud, bucket.to_owned(), anonymous);
        if let Some(store) = buckets.get(&key) {
            return Ok(store.clone());
        }
        let store = self.build(cloud, bucket, anonymous).map_err(|error| misconfigured(&error))?;
        buckets.insert(key, store.clone());
        Ok(store)
    }

    fn build(&self, cloud: Cloud, bucket: &str, anonymous: bool) -> object_store::Result<Store> {
        // The builders have the same methods but no trait in common.
        macro_rules! build {
            ($builder:expr, $prefixes:expr) => {{
                let builder = $builder.with_client_options(options()).with_retry(retries());
                let builder = builder
                    .with_http_connector(Counted(ReqwestConnector::default(), self.tally.clone()));
                let builder = self
                    .settings($prefixes)
                    .fold(builder, |builder, (key, value)| builder.with_config(key, value));
                if anonymous { builder.with_skip_signature(true) } else { builder }
            }};
        }
        Ok(match cloud {
            Cloud::S3 => Arc::new(
                build!(AmazonS3Builder::new(), &["aws_"]).with_bucket_name(bucket).build()?,
            ),
            Cloud::Google => Arc::new(
                build!(GoogleCloudStorageBuilder::new(), &["google_"])
                    .with_bucket_name(bucket)
                    .build()?,
            ),
            Cloud::Azure => Arc::new(
                build!(MicrosoftAzureBuilder::new(), &["azure_", "identity_endpoint"])
                    .with_container_name(bucket)
                    .build()?,
            ),
        })
    }

    fn settings<K: FromStr>(&self, prefixes: &[&str]) -> impl Iterator<Item = (K, &str)> {
        let ours = self
            .settings
            .iter()
            .filter(|(name, _)| prefixes.iter().any(|prefix| name.starts_with(prefix)));
        ours.filter_map(|(name, value)| Some((name.parse().ok()?, value.as_str())))
    }
}

/// The cryptography of every TLS connection that smalti makes or accepts.
#[expect(deprecated, reason = "ring lacks post-quantum key exchange, but builds in seconds")]
pub fn crypto_provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

fn options() -> ClientOptions {
    // Plain HTTP is used only where an endpoint spells it out.
    ClientOptions::new().with_allow_http(true).with_timeout(REQUEST_TIMEOUT)
}

fn retries() -> RetryConfig {
    let backoff = BackoffConfig { max_backoff: Duration::from_secs(5), ..BackoffConfig::default() };
    RetryConfig { backoff, max_retries: 10, retry_timeout: 2 * REQUEST_TIMEOUT }
}

fn misconfigured(error: &object_store::Error) -> StorageErrorKind {
    // What follows a quote is the offending value, which may be a key.
    let text = error.to_string();
    StorageErrorKind::Refused(format!(
        "the storage settings are not valid: {}",
        text.split('"').next().unwrap_or_default().trim_end()
    ))
}

/// The client for http(s) URLs: one connection pool, although each URL has a store of its own.
#[derive(Clone, Debug, Default)]
pub(crate) struct Web {
    client: Arc<Mutex<Option<HttpClient>>>,
    /// Where redirects may lead.
    allowed: Option<Arc<AllowList>>,
    timeout: Option<Duration>,
    retries: Option<usize>,
}

impl Web {
    pub(crate) fn restricted_to(allowed: Arc<AllowList>) -> Self {
        Self { allowed: Some(allowed), ..Self::default() }
    }

    pub(crate) fn with_patience(&self, timeout: Duration, retries: usize) -> Self {
        Self {
            client: Arc::default(),
            timeout: Some(timeout),
            retries: Some(retries),
            ..self.clone()
        }
    }

    /// A store whose empty path is exactly `url`, query included.
    pub(crate) fn store(&self, url: &Url, tally: &Arc<Tally>) -> Result<Store, StorageErrorKind> {
        let mut retry = retries();
        retry.max_retries = self.retries.unwrap_or(retry.max_retries);
        let builder = HttpBuilder::new().with_url(url.as_str()).with_retry(retry);
        Ok(Arc::new(
            builder
                .with_http_connector(Counted(self.clone(), tally.clone()))
                .build()
                .map_err(|error| misconfigured(&error))?,
        ))
    }

    fn new_client(&self) -> reqwest::Result<reqwest::Client> {
        let allowed = self.allowed.clone();
        let redirects = Policy::custom(move |attempt| {
            if allowed.as_ref().is_some_and(|allowed| !allowed.permits_url(attempt.url())) {
                attempt.error(StorageErrorKind::NotAllowed)
            } else {
                Policy::default().redirect(attempt)
            }
        });
        // A Referer would hand a presigned URL to the host that it redirects to.
        let builder = reqwest::Client::builder().redirect(redirects).referer(false).http1_only();
        builder
            .user_agent(USER_AGENT)
            .connect_timeout(CONNECT_TIMEOUT)
            .timeout(self.timeout.unwrap_or(REQUEST_TIMEOUT))
            .build()
    }
}

impl HttpConnector for Web {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        let mut shared = self.client.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(client) = &*shared {
            return Ok(client.clone());
        }
        let client = self.new_client().map_err(|error| object_store::Error::Generic {
            store: "HTTP",
            source: error.into(),
        })?;
        Ok(shared.insert(HttpClient::new(client)).clone())
    }
}
