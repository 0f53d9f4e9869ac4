//! Files at http(s) URLs, which can only be read.
//!
//! They do not go through `object_store`, whose HTTP store refuses much of what real servers send.

mod address;
mod backend;
mod headers;

use std::sync::{Arc, OnceLock};

use reqwest::redirect::Policy;
use url::Url;

use self::address::Address;
pub(crate) use self::backend::WebBackend;
use crate::allow::AllowList;
use crate::backend::Context;
use crate::error::StorageErrorKind;
use crate::network::{Client, Patience, innermost_cause};

/// Makes a backend for each URL. The backends share one connection pool.
#[derive(Clone, Default)]
pub(crate) struct Web {
    connections: Arc<OnceLock<Result<reqwest::Client, String>>>,
    /// Where redirects may lead.
    allowed: Option<Arc<AllowList>>,
}

impl Web {
    pub(crate) fn restricted_to(&self, allowed: Arc<AllowList>) -> Self {
        Self { allowed: Some(allowed), ..self.clone() }
    }

    pub(crate) fn file(
        &self,
        url: &Url,
        spare_query: Option<&str>,
        context: Arc<Context>,
        patience: Patience,
    ) -> Result<WebBackend, StorageErrorKind> {
        let client = self.client(&context, patience)?;
        let address = Address::new(client, url.clone(), spare_query, self.allowed.clone());
        Ok(WebBackend::new(address, context, patience))
    }

    /// A client that follows no redirect.
    pub(crate) fn client(
        &self,
        context: &Context,
        patience: Patience,
    ) -> Result<Client, StorageErrorKind> {
        let connections = self.connections.get_or_init(|| {
            let built = Client::builder().redirect(Policy::none()).build();
            built.map_err(|error| format!("HTTP cannot be set up: {}", innermost_cause(&error)))
        });
        Ok(Client {
            connections: connections.clone().map_err(StorageErrorKind::Refused)?,
            network: context.network.clone(),
            stall_timeout: patience.stall_timeout,
        })
    }
}
