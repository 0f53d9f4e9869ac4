//! Telling a job's webhook that it has ended, at least once.

use std::time::Duration;

use ring::hmac;
use serde_json::json;
use smalti_storage::{AllowList, Location};

use crate::error::{ApiError, StartError};
use crate::store::{Delivery, Store};

const TIMEOUT: Duration = Duration::from_secs(10);
/// So that one receiver that hangs does not hold up the rest.
const CONCURRENT_CALLS: usize = 4;
/// The outbox is polled, because no notification comes when a retry falls due.
const POLL_INTERVAL: Duration = Duration::from_secs(1);
const MAX_URL_BYTES: usize = 1024;

pub(crate) struct Webhooks {
    allowed: AllowList,
    /// Absent if no webhook is allowed.
    sender: Option<(reqwest::Client, hmac::Key)>,
}

impl Webhooks {
    pub(crate) fn new(allowed: AllowList, secret: Option<&str>) -> Result<Self, StartError> {
        if allowed.prefixes().is_empty() {
            return Ok(Self { allowed, sender: None });
        }
        let secret = secret
            .filter(|_| allowed.prefixes().iter().all(Location::is_read_only))
            .ok_or(StartError::Webhooks)?;
        // A redirect could lead anywhere, the cluster's own network included.
        let client = reqwest::Client::builder()
            .redirect(reqwest::redirect::Policy::none())
            .user_agent(concat!("smalti/", env!("CARGO_PKG_VERSION")))
            .timeout(TIMEOUT)
            .build();
        let client = client.map_err(|error| {
            StartError::Tls("the system's certificates".into(), error.to_string())
        })?;
        Ok(Self {
            allowed,
            sender: Some((client, hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()))),
        })
    }

    /// The URL in its normal form, if a job may name it. Empty text names none.
    pub(crate) fn admit(&self, url: &str) -> Result<String, ApiError> {
        if url.is_empty() {
            return Ok(String::new());
        }
        let is_plain = |location: &Location| {
            location.is_read_only() && !location.has_secret() && url.len() <= MAX_URL_BYTES
        };
        let location = url.parse().ok().filter(is_plain).ok_or_else(|| {
            ApiError::Invalid(format!("webhook: expected an http(s) URL of at most {MAX_URL_BYTES} bytes, with no password or query"))
        })?;
        if self.allowed.permits(&location) {
            Ok(location.to_string())
        } else {
            Err(ApiError::Forbidden(location))
        }
    }

    async fn call(&self, Delivery { id, job }: &Delivery) -> Result<(), String> {
        // The operator may have narrowed the prefixes since.
        let url = self
            .admit(job.spec.as_ref().map_or("", |spec| &spec.webhook))
            .map_err(|error| error.to_string())?;
        let (client, key) = self.sender.as_ref().ok_or("webhooks are not allowed")?;
        let (body, timestamp) = (json!(job).to_string(), chrono::Utc::now().timestamp());
        let signature = hmac::sign(key, format!("{timestamp}.{body}").as_bytes());
        let hex: Vec<_> = signature.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();

        let request = client
            .post(url)
            .header("content-type", "application/json")
            .header("smalti-delivery", id.to_string());
        match request
            .header("smalti-signature", format!("t={timestamp},v1={}", hex.concat()))
            .body(body)
            .send()
            .await
        {
            Ok(response) if response.status().is_success() => Ok(()),
            Ok(response) => Err(format!("the webhook answered {}", response.status())),
            Err(error) if error.is_timeout() => Err("the webhook did not answer in time".into()),
            Err(_) => Err("the webhook could not be reached".into()),
        }
    }

    /// Works through the outbox, for ever.
    pub(crate) async fn deliver_all(&self, store: &Store) {
        let caller = async || {
            loop {
                let claim = store.claim_delivery(3.0 * TIMEOUT.as_secs_f64());
                match store.liveness.round("webhooks", claim).await {
                    Ok(Some(delivery)) => self.deliver(store, delivery).await,
                    _ => tokio::time::sleep(POLL_INTERVAL).await,
                }
            }
        };
        if self.sender.is_some() {
            futures::future::join_all((0..CONCURRENT_CALLS).map(|_| caller())).await;
        }
        std::future::pending().await
    }

    async fn deliver(&self, store: &Store, delivery: Delivery) {
        let error = self.call(&delivery).await.err();
        if let Some(cause) = &error {
            tracing::warn!(job = delivery.job.id, cause, "a webhook call failed");
        }
        // If this does not get through, the call is made again.
        let _ = store.record_delivery(delivery.id, error.as_deref()).await;
    }
}
