//! Making and sharing the clients of buckets.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey};
use object_store::{ClientOptions, RetryConfig};

use super::connector::Connector;
use super::profile::with_profile;
use super::remote::{Bucket, Store};
use super::settings::Settings;
use crate::error::StorageErrorKind;
use crate::location::Cloud;
use crate::network::Network;

/// One client for each bucket, made on first use.
pub(crate) struct Buckets {
    settings: Settings,
    clients: Mutex<HashMap<Recipe, Arc<Bucket>>>,
}

/// What sets one client apart from another.
#[derive(PartialEq, Eq, Hash)]
struct Recipe {
    cloud: Cloud,
    name: String,
    anonymous: bool,
    stall_timeout: Option<Duration>,
}

impl Buckets {
    pub(crate) fn new(variables: impl IntoIterator<Item = (String, String)>) -> Self {
        Self { settings: Settings::new(variables), clients: Mutex::default() }
    }

    pub(crate) fn open(
        &self,
        (cloud, name): (Cloud, &str),
        anonymous: bool,
        stall_timeout: Option<Duration>,
        network: &Arc<Network>,
    ) -> Result<Arc<Bucket>, StorageErrorKind> {
        let mut clients = self.clients.lock().unwrap_or_else(PoisonError::into_inner);
        let recipe = Recipe { cloud, name: name.to_owned(), anonymous, stall_timeout };
        if let Some(bucket) = clients.get(&recipe) {
            return Ok(bucket.clone());
        }
        let settings = self.settings_of(&recipe).map_err(StorageErrorKind::Refused)?;
        let bucket = recipe.build(&settings, network).map_err(|error| {
            StorageErrorKind::Refused(recipe.diagnose(&settings, network, &error))
        })?;
        Ok(clients.entry(recipe).or_insert(Arc::new(bucket)).clone())
    }

    fn settings_of(&self, recipe: &Recipe) -> Result<Settings, String> {
        let all = &self.settings;
        let settings = match recipe.cloud {
            Cloud::S3 => match with_profile(all) {
                // An unsigned request can do without the profile.
                Err(_) if recipe.anonymous => all.clone(),
                other => other?,
            }
            .known_as::<AmazonS3ConfigKey>(&["aws_"]),
            Cloud::Google => all.known_as::<GoogleConfigKey>(&["google_"]),
            Cloud::Azure => all.known_as::<AzureConfigKey>(&["azure_", "identity_endpoint"]),
        };
        settings.check().map(|()| settings)
    }
}

impl Recipe {
    /// Sends no request.
    fn build(&self, settings: &Settings, network: &Arc<Network>) -> object_store::Result<Bucket> {
        // Plain HTTP is used only where an endpoint spells it out.
        let options = ClientOptions::new().with_allow_http(true);
        let options = options.with_timeout_disabled().with_connect_timeout(Duration::from_secs(10));
        let connector = Connector { network: network.clone(), stall_timeout: self.stall_timeout };
        // The builders have the same methods but no trait in common.
        macro_rules! configured {
            ($builder:expr) => {{
                let mut builder = $builder
                    .with_client_options(options)
                    .with_retry(RetryConfig { max_retries: 0, ..RetryConfig::default() })
                    .with_http_connector(connector);
                for setting in &settings.0 {
                    builder = builder.with_config(setting.name.parse()?, &setting.value);
                }
                if self.anonymous { builder.with_skip_signature(true) } else { builder }
            }};
        }
        let (name, mut azure_credentials) = (&self.name, None);
        let store: Box<dyn Store> = match self.cloud {
            Cloud::S3 => {
                Box::new(configured!(AmazonS3Builder::new()).with_bucket_name(name).build()?)
            }
            Cloud::Google => Box::new(
                configured!(GoogleCloudStorageBuilder::new()).with_bucket_name(name).build()?,
            ),
            Cloud::Azure => {
                let store =
                    configured!(MicrosoftAzureBuilder::new()).with_container_name(name).build()?;
                azure_credentials = Some(store.credentials().clone());
                Box::new(store)
            }
        };
        Ok(Bucket { cloud: self.cloud, store, azure_credentials, swaps: Mutex::default() })
    }

    /// `object_store` does not say which setting it refuses, so this looks for one that it can do without.
    fn diagnose(
        &self,
        settings: &Settings,
        network: &Arc<Network>,
        error: &object_store::Error,
    ) -> String {
        let text = error.to_string();
        if text.contains("Account must be specified") {
            return "AZURE_STORAGE_ACCOUNT_NAME is not set".into();
        }
        let culprit = settings.0.iter().find(|suspect| {
            let others = settings.0.iter().filter(|setting| setting.name != suspect.name);
            self.build(&Settings(others.cloned().collect()), network).is_ok()
        });
        // What follows a quote is the offending value, which may be a key.
        let cause = text.split('"').next().unwrap_or_default().trim_end();
        match culprit {
            Some(setting) => format!("{} is not valid: {cause}", setting.source),
            None => format!("the storage settings are not valid: {cause}"),
        }
    }
}
