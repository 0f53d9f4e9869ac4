//! One attempt at one request.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures::future::{Either, select};
use http::header::RETRY_AFTER;
use http::{HeaderMap, Method, Response};
use url::Url;

use super::body::{Download, Payload, Sending};
use super::error::{Refusal, Setback};
use super::hosts::{Host, rate_limit, retry_after};
use super::patience::silence_limit;
use super::shared::Network;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const USER_AGENT: &str = concat!("smalti/", env!("CARGO_PKG_VERSION"));
/// How much of an error's body is read.
const MAX_ERROR_BYTES: usize = 64 << 10;
/// "Not found" and "precondition failed" are normal answers, so they do not count as errors.
const EXPECTED_REFUSALS: [u16; 2] = [404, 412];

/// The cryptography of every TLS connection that smalti makes or accepts.
#[expect(deprecated, reason = "ring lacks post-quantum key exchange, but builds in seconds")]
pub fn crypto_provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// Sends requests, counts them, and keeps to their hosts' pauses. Clones share connections.
#[derive(Clone, Debug)]
pub(crate) struct Client {
    pub(crate) connections: reqwest::Client,
    pub(crate) network: Arc<Network>,
    pub(crate) stall_timeout: Option<Duration>,
}

impl Client {
    /// The settings that all connections start from.
    pub(crate) fn builder() -> reqwest::ClientBuilder {
        // A Referer would hand a presigned URL to the host that it redirects to.
        let builder = reqwest::Client::builder().referer(false).http1_only();
        // The kernel's limit would also end an upload that a slow proxy holds back.
        #[cfg(target_os = "linux")]
        let builder = builder.tcp_user_timeout(None);
        builder.user_agent(USER_AGENT).connect_timeout(CONNECT_TIMEOUT)
    }

    /// Gives the answer, unless it is a failure that may pass. An error has its [`Refusal`] as an
    /// extension. A name and password in the URL are sent as Basic authentication.
    pub(crate) async fn send(
        &self,
        method: Method,
        url: Url,
        headers: HeaderMap,
        body: Payload,
    ) -> Result<Response<Download>, Setback> {
        let origin = url.origin().ascii_serialization();
        // The caller does the waiting, because the request's signature could expire meanwhile.
        if !self.network.hosts.get(&origin).pause().is_zero() {
            let setback = Setback::new("the server has asked for fewer requests");
            return Err(Setback { is_unsent: true, ..setback.at(&origin) });
        }
        let counters = &self.network.counters;
        counters.requests.fetch_add(1, Relaxed);
        let request = self.connections.request(method, url).headers(headers);
        let response = match self.exchange(request, body, &origin).await {
            Ok(response) => self.judge(response, &origin).await,
            Err(setback) => Err(setback),
        };
        let status = response.as_ref().map(|response| response.status().as_u16());
        if !status.is_ok_and(|status| status < 400 || EXPECTED_REFUSALS.contains(&status)) {
            counters.errors.fetch_add(1, Relaxed);
        }
        response.map_err(|setback| setback.at(&origin))
    }

    async fn exchange(
        &self,
        request: reqwest::RequestBuilder,
        body: Payload,
        origin: &str,
    ) -> Result<reqwest::Response, Setback> {
        let limit = silence_limit(self.stall_timeout, self.network.hosts.get(origin).has_answered);
        let mut sending = Sending::start(&self.network);
        let answer = request.body(sending.body(body)).send();
        let on_overdue = |time: Duration| {
            let seconds = time.as_secs();
            self.network.announce(&format!("waiting for {origin}: no answer for {seconds} s, but an upload may still be on its way"));
        };
        let answer = match select(pin!(answer), pin!(sending.silence(limit, on_overdue))).await {
            Either::Left((answer, _)) => answer,
            Either::Right((time, _)) => {
                return Err(Setback::stalled(limit.max(Duration::from_secs(time.as_secs()))));
            }
        };
        sending.is_answered = answer.is_ok();
        answer.map_err(|error| Setback {
            silence: if error.is_timeout() { CONNECT_TIMEOUT } else { Duration::ZERO },
            ..Setback::broken(&error.without_url())
        })
    }

    async fn judge(
        &self,
        response: reqwest::Response,
        origin: &str,
    ) -> Result<Response<Download>, Setback> {
        let limit = silence_limit(self.stall_timeout, true);
        let mut response = Response::from(response).map(|body| Download::new(body, origin, limit));
        let (hosts, status) = (&self.network.hosts, response.status().as_u16());
        if status < 400 {
            hosts.update(origin, Host::answered);
            return Ok(response);
        }

        let mut body = Vec::new();
        let read = response.body_mut().read_past(MAX_ERROR_BYTES, &mut body).await;
        let (text, now) = (String::from_utf8_lossy(&body), chrono::Utc::now());
        let limited =
            rate_limit(response.headers(), &text, now).filter(|_| matches!(status, 403 | 429));
        let refusal = Refusal::new(if limited.is_some() { 429 } else { status }, &text);
        let wait = response.headers().get(RETRY_AFTER).filter(|_| refusal.may_pass());
        let wait = wait.and_then(|value| retry_after(value.to_str().ok()?, now)).or(limited);
        if refusal.is_throttling() || wait.is_some() {
            hosts.update(origin, |host| host.throttled(wait));
        } else {
            hosts.update(origin, Host::answered);
        }
        if refusal.may_pass() {
            return Err(Setback::new(&refusal));
        }
        // The part that is missing may have said that the error will pass.
        read?;
        response.extensions_mut().insert(refusal);
        Ok(response.map(|_| Download::new(body.into(), origin, limit)))
    }
}
