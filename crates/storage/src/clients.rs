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
use url::Url;

use crate::Fault;
use crate::location::Cloud;

pub(crate) type Store = Arc<dyn ObjectStore>;

/// Long enough for one upload part on a slow link that several parts share.
const REQUEST_TIMEOUT: Duration = Duration::from_mins(2);

pub(crate) struct Clients {
    /// Variables such as `AWS_ENDPOINT`, with their names in lower case.
    settings: Vec<(String, String)>,
    buckets: Mutex<HashMap<(Cloud, String, bool), Store>>,
    web: SharedConnector,
}

impl Clients {
    pub(crate) fn new(settings: impl IntoIterator<Item = (String, String)>) -> Self {
        // Fails only if the program has chosen a provider already, which is as good.
        #[expect(
            deprecated,
            reason = "ring lacks post-quantum key exchange, but builds in seconds"
        )]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let settings = settings.into_iter().filter(|(_, value)| !value.is_empty());
        Self {
            settings: settings.map(|(name, value)| (name.to_ascii_lowercase(), value)).collect(),
            buckets: Mutex::default(),
            web: SharedConnector::default(),
        }
    }

    pub(crate) fn bucket(
        &self,
        cloud: Cloud,
        bucket: &str,
        anonymous: bool,
    ) -> Result<Store, Fault> {
        let mut buckets = self.buckets.lock().unwrap_or_else(PoisonError::into_inner);
        let key = (cloud, bucket.to_owned(), anonymous);
        if let Some(store) = buckets.get(&key) {
            return Ok(store.clone());
        }
        let store = self.build(cloud, bucket, anonymous).map_err(|error| misconfigured(&error))?;
        buckets.insert(key, store.clone());
        Ok(store)
    }

    /// A store whose empty path is exactly `url`, query included.
    pub(crate) fn web(&self, url: &Url) -> Result<Store, Fault> {
        let builder = HttpBuilder::new()
            .with_url(url.as_str())
            .with_client_options(options())
            .with_retry(retries());
        Ok(Arc::new(
            builder
                .with_http_connector(self.web.clone())
                .build()
                .map_err(|error| misconfigured(&error))?,
        ))
    }

    fn build(&self, cloud: Cloud, bucket: &str, anonymous: bool) -> object_store::Result<Store> {
        // The builders have the same methods but no trait in common.
        macro_rules! build {
            ($builder:expr, $prefixes:expr) => {{
                let builder = $builder.with_client_options(options()).with_retry(retries());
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

fn options() -> ClientOptions {
    // Plain HTTP is used only where a URL or an endpoint spells it out.
    ClientOptions::new().with_allow_http(true).with_timeout(REQUEST_TIMEOUT)
}

fn retries() -> RetryConfig {
    let backoff = BackoffConfig { max_backoff: Duration::from_secs(5), ..BackoffConfig::default() };
    RetryConfig { backoff, max_retries: 10, retry_timeout: 2 * REQUEST_TIMEOUT }
}

fn misconfigured(error: &object_store::Error) -> Fault {
    // What follows a quote is the offending value, which may be a key.
    let text = error.to_string();
    Fault::Refused(format!(
        "the storage settings are not valid: {}",
        text.split('"').next().unwrap_or_default().trim_end()
    ))
}

/// One connection pool for all URLs, although each has a store of its own.
#[derive(Clone, Debug, Default)]
struct SharedConnector(Arc<Mutex<Option<HttpClient>>>);

impl HttpConnector for SharedConnector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let mut shared = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        match &*shared {
            Some(client) => Ok(client.clone()),
            None => Ok(shared.insert(ReqwestConnector::default().connect(options)?).clone()),
        }
    }
}
