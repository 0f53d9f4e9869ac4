//! Reaching a coordinator, for workers and clients alike.

use std::error::Error;
use std::time::Duration;

use tonic::metadata::{Ascii, MetadataValue};
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};
use tonic::{Code, Request, Status};

use crate::v1::job_service_client::JobServiceClient;
use crate::v1::schedule_service_client::ScheduleServiceClient;
use crate::v1::worker_service_client::WorkerServiceClient;

/// Notices a coordinator that vanished without closing its connections.
const KEEP_ALIVE: Duration = Duration::from_secs(10);

/// Why a connection cannot be set up.
#[derive(Debug, thiserror::Error)]
pub enum ConnectionError {
    /// The URL is not one.
    #[error("the coordinator's URL must be http://HOST:PORT or https://HOST:PORT")]
    Url,
    /// The token cannot go into a header.
    #[error("the token must be printable ASCII")]
    Token,
    /// The certificates are not usable.
    #[error("cannot set up TLS: {0}")]
    Tls(String),
}

/// A channel that adds the bearer token to every call.
pub type Transport = InterceptedService<Channel, Bearer>;

/// A lazy connection that reconnects by itself.
#[derive(Clone)]
pub struct Connection(Transport);

impl Connection {
    /// For https, the certificate is checked against `authority` (PEM) or else the system's roots.
    pub fn new(
        url: &str,
        token: Option<&str>,
        authority: Option<Vec<u8>>,
    ) -> Result<Self, ConnectionError> {
        let url = if url.contains("://") { url.to_owned() } else { format!("http://{url}") };
        let endpoint = Endpoint::from_shared(url).map_err(|_| ConnectionError::Url)?;
        let endpoint = match endpoint.uri().scheme_str() {
            _ if endpoint.uri().authority().is_some_and(|host| host.as_str().contains('@')) => {
                return Err(ConnectionError::Url);
            }
            Some("http") => endpoint,
            Some("https") => {
                let tls = match authority {
                    Some(pem) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem)),
                    None => ClientTlsConfig::new().with_native_roots(),
                };
                let cause = |error: tonic::transport::Error| {
                    error.source().map_or(error.to_string(), ToString::to_string)
                };
                endpoint.tls_config(tls).map_err(|error| ConnectionError::Tls(cause(error)))?
            }
            _ => return Err(ConnectionError::Url),
        };
        let channel = endpoint
            .connect_timeout(KEEP_ALIVE)
            .http2_keep_alive_interval(KEEP_ALIVE)
            .keep_alive_timeout(KEEP_ALIVE);
        Ok(Self(InterceptedService::new(channel.connect_lazy(), Bearer::new(token)?)))
    }

    /// A client of the job service.
    pub fn jobs(&self) -> JobServiceClient<Transport> {
        JobServiceClient::new(self.0.clone())
    }

    /// A client of the schedule service.
    pub fn schedules(&self) -> ScheduleServiceClient<Transport> {
        ScheduleServiceClient::new(self.0.clone())
    }

    /// A client of the worker service.
    pub fn workers(&self) -> WorkerServiceClient<Transport> {
        WorkerServiceClient::new(self.0.clone())
    }
}

#[derive(Clone)]
pub struct Bearer(Option<MetadataValue<Ascii>>);

impl Bearer {
    fn new(token: Option<&str>) -> Result<Self, ConnectionError> {
        let Some(token) = token else { return Ok(Self(None)) };
        let mut header: MetadataValue<Ascii> =
            format!("Bearer {token}").parse().map_err(|_| ConnectionError::Token)?;
        header.set_sensitive(true);
        Ok(Self(Some(header)))
    }
}

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(header) = &self.0 {
            request.metadata_mut().insert("authorization", header.clone());
        }
        Ok(request)
    }
}

/// Whether a call failed on the way, or for want of a database, and may be made again.
pub fn is_unreachable(status: &Status) -> bool {
    matches!(
        status.code(),
        Code::Unavailable
            | Code::Unknown
            | Code::Cancelled
            | Code::Internal
            | Code::DeadlineExceeded
    )
}

/// Pauses that double up to five seconds, with jitter so that a fleet does not return all at once.
#[derive(Default)]
pub struct Backoff {
    failures: u32,
}

impl Backoff {
    /// Whether nothing has failed yet.
    pub fn is_fresh(&self) -> bool {
        self.failures == 0
    }

    /// Counts a failure, and waits.
    pub async fn pause(&mut self) {
        let longest = (100u64 << self.failures.min(6)).min(5000);
        self.failures = self.failures.saturating_add(1);
        tokio::time::sleep(Duration::from_millis(fastrand::u64(longest / 2..=longest))).await;
    }
}
