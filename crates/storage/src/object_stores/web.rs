//! The client for http(s) URLs.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use object_store::ClientOptions;
use object_store::client::{HttpClient, HttpConnector};
use object_store::http::HttpBuilder;
use reqwest::redirect::Policy;
use url::Url;

use super::client::{REQUEST_TIMEOUT, Store, retries};
use super::counting::Counted;
use super::errors::misconfigured;
use crate::allow::AllowList;
use crate::error::StorageErrorKind;
use crate::traffic::Counters;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const USER_AGENT: &str = concat!("smalti/", env!("CARGO_PKG_VERSION"));

/// Makes a store for each URL. The stores share one connection pool.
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
    pub(crate) fn store(
        &self,
        url: &Url,
        counters: &Arc<Counters>,
    ) -> Result<Store, StorageErrorKind> {
        let mut retry = retries();
        retry.max_retries = self.retries.unwrap_or(retry.max_retries);
        let builder = HttpBuilder::new().with_url(url.as_str()).with_retry(retry);
        Ok(Arc::new(
            builder
                .with_http_connector(Counted(self.clone(), counters.clone()))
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
