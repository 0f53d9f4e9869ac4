//! Making and sharing the clients of buckets.

use std::collections::HashMap;
use std::str::FromStr;
use std::sync::{Arc, Mutex, PoisonError};

use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::client::ReqwestConnector;
use object_store::gcp::GoogleCloudStorageBuilder;

use super::client::{Store, crypto_provider, options, retries};
use super::counting::Counted;
use super::errors::misconfigured;
use crate::error::StorageErrorKind;
use crate::location::Cloud;
use crate::traffic::Counters;

/// One client for each bucket, made on first use.
pub(crate) struct Buckets {
    counters: Arc<Counters>,
    /// Variables such as `AWS_ENDPOINT`, with their names in lower case.
    settings: Vec<(String, String)>,
    stores: Mutex<HashMap<(Cloud, String, bool), Store>>,
}

impl Buckets {
    pub(crate) fn new(
        settings: impl IntoIterator<Item = (String, String)>,
        counters: Arc<Counters>,
    ) -> Self {
        // Fails only if the program has chosen a provider already, which is as good.
        let _ = crypto_provider().install_default();
        let settings = settings.into_iter().filter(|(_, value)| !value.is_empty());
        Self {
            settings: settings.map(|(name, value)| (name.to_ascii_lowercase(), value)).collect(),
            stores: Mutex::default(),
            counters,
        }
    }

    pub(crate) fn store(
        &self,
        cloud: Cloud,
        bucket: &str,
        anonymous: bool,
    ) -> Result<Store, StorageErrorKind> {
        let mut stores = self.stores.lock().unwrap_or_else(PoisonError::into_inner);
        let key = (cloud, bucket.to_owned(), anonymous);
        if let Some(store) = stores.get(&key) {
            return Ok(store.clone());
        }
        let store = self.build(cloud, bucket, anonymous).map_err(|error| misconfigured(&error))?;
        stores.insert(key, store.clone());
        Ok(store)
    }

    fn build(&self, cloud: Cloud, bucket: &str, anonymous: bool) -> object_store::Result<Store> {
        // The builders have the same methods but no trait in common.
        macro_rules! build {
            ($builder:expr, $prefixes:expr) => {{
                let builder = $builder.with_client_options(options()).with_retry(retries());
                let builder = builder.with_http_connector(Counted(
                    ReqwestConnector::default(),
                    self.counters.clone(),
                ));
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
