//! Sending `object_store`'s requests with our own client.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use futures::StreamExt;
use http_body::{Body, Frame};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse,
    HttpResponseBody, HttpService,
};
use object_store::{ClientConfigKey as Setting, ClientOptions};
use reqwest::{Certificate, NoProxy, Proxy};
use url::Url;

use super::{azure, listing};
use crate::network::{Client, Download, Network};

/// A page of a listing has a few thousand short entries.
const MAX_PAGE_BYTES: usize = 64 << 20;

#[derive(Debug)]
pub(super) struct Connector {
    pub(super) network: Arc<Network>,
    pub(super) stall_timeout: Option<Duration>,
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let connections = connections(options)
            .map_err(|source| object_store::Error::Generic { store: "HTTP", source })?;
        let (network, stall_timeout) = (self.network.clone(), self.stall_timeout);
        Ok(HttpClient::new(Service(Client { connections, network, stall_timeout })))
    }
}

/// Connections with the settings that variables such as `AWS_PROXY_URL` give.
fn connections(
    options: &ClientOptions,
) -> Result<reqwest::Client, Box<dyn std::error::Error + Send + Sync>> {
    let get = |setting| options.get_config_value(&setting);
    let time = |setting| get(setting).map(|text| humantime::parse_duration(&text)).transpose();
    let flag = |setting| match get(setting).unwrap_or_default().to_ascii_lowercase().as_str() {
        "1" | "true" | "on" | "yes" | "y" => Ok(true),
        "0" | "false" | "off" | "no" | "n" => Ok(false),
        _ => Err("it must be true or false"),
    };

    let mut builder = Client::builder()
        .https_only(!flag(Setting::AllowHttp)?)
        .danger_accept_invalid_certs(flag(Setting::AllowInvalidCertificates)?);
    if flag(Setting::NoSystemCertificates)? {
        builder = builder.tls_certs_only([]);
    }
    if let Some(url) = get(Setting::ProxyUrl) {
        let excluded = get(Setting::ProxyExcludes).and_then(|hosts| NoProxy::from_string(&hosts));
        builder = builder.proxy(Proxy::all(url)?.no_proxy(excluded));
        if let Some(pem) = get(Setting::ProxyCaCertificate) {
            builder = builder.tls_certs_merge([Certificate::from_pem(pem.as_bytes())?]);
        }
    }
    if let Some(name) = get(Setting::UserAgent) {
        builder = builder.user_agent(name);
    }
    if let Some(count) = get(Setting::PoolMaxIdlePerHost) {
        builder = builder.pool_max_idle_per_host(count.parse()?);
    }
    if let Some(time) = time(Setting::PoolIdleTimeout)? {
        builder = builder.pool_idle_timeout(time);
    }
    if let Some(time) = time(Setting::ConnectTimeout)? {
        builder = builder.connect_timeout(time);
    }
    if let Some(time) = time(Setting::ReadTimeout)? {
        builder = builder.read_timeout(time);
    }
    if let Some(time) = time(Setting::Timeout)? {
        builder = builder.timeout(time);
    }
    Ok(builder.build()?)
}

#[derive(Debug)]
struct Service(Client);

#[async_trait::async_trait]
impl HttpService for Service {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        azure::label_commit(&mut request).map_err(failed)?;
        let (head, mut body) = request.into_parts();
        let url = Url::parse(&head.uri.to_string()).map_err(failed)?;
        let mut chunks = Vec::new();
        while let Some(frame) = std::future::poll_fn(|cx| Pin::new(&mut body).poll_frame(cx)).await
        {
            chunks.extend(frame?.into_data());
        }

        let is_listing = listing::is_request(&url);
        let mut response =
            self.0.send(head.method, url, head.headers, chunks.into()).await.map_err(failed)?;
        if !is_listing {
            return Ok(response.map(|body| HttpResponseBody::new(Frames(body))));
        }
        let mut page = Vec::new();
        response.body_mut().read_past(MAX_PAGE_BYTES, &mut page).await.map_err(failed)?;
        let page = listing::without_odd_keys(&String::from_utf8_lossy(&page));
        Ok(response.map(|_| Bytes::from(page).into()))
    }
}

/// The kind is of no interest, because `object_store` retries nothing.
fn failed(error: impl std::error::Error + Send + Sync + 'static) -> HttpError {
    HttpError::new(HttpErrorKind::Unknown, error)
}

struct Frames(Download);

impl Body for Frames {
    type Data = Bytes;
    type Error = HttpError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, HttpError>>> {
        self.0.poll_next_unpin(context).map_ok(Frame::data).map_err(failed)
    }
}
