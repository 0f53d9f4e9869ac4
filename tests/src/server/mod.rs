//! Servers on loopback, inside the test process except for [`Azurite`].
//!
//! Every request passes through the server's [`Traffic`], which records it and may sabotage it.

mod azurite;
mod github;
mod http;
mod proxy;
mod s3;
mod slow_link;
mod stand_in;
mod traffic;
mod webhook;

use std::sync::Arc;

use axum::body::Body;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio::task::{JoinHandle, JoinSet};

pub use self::azurite::Azurite;
pub use self::github::{GitHub, Mishap};
pub use self::http::{ETags, FileServer, Quirks};
pub use self::proxy::Proxy;
pub use self::s3::S3;
pub use self::slow_link::SlowLink;
pub use self::stand_in::{Habit, StandIn};
pub use self::traffic::{Exchange, Fault, Gate, Traffic, requested_range};
pub use self::webhook::{Call, Webhook};
use crate::RUNTIME;

/// A store that commands can be pointed at.
pub trait Endpoint {
    /// The variables that lead a client to it.
    fn variables(&self) -> Vec<(&'static str, String)>;
}

impl Endpoint for S3 {
    fn variables(&self) -> Vec<(&'static str, String)> {
        Self::settings_for(self.endpoint())
    }
}

impl Endpoint for GitHub {
    fn variables(&self) -> Vec<(&'static str, String)> {
        self.settings()
    }
}

/// An HTTP listener on a free port, which closes its connections when dropped.
pub struct Listener {
    /// Its scheme and address.
    pub origin: String,
    /// What clients have asked, and the faults in store for them.
    pub traffic: Arc<Traffic>,
    task: JoinHandle<()>,
}

impl Listener {
    /// Starts a server that gives each request to `answer`.
    pub fn start<F>(answer: impl Fn(Request<Body>) -> F + Clone + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Response<Body>> + Send + 'static,
    {
        let socket = RUNTIME.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let origin = format!("http://{}", socket.local_addr().unwrap());
        let traffic = Arc::new(Traffic::default());
        let service = service_fn({
            let traffic = Arc::clone(&traffic);
            move |request: Request<hyper::body::Incoming>| {
                Arc::clone(&traffic).relay(request.map(Body::new), answer.clone())
            }
        });
        let task = RUNTIME.spawn(async move {
            let mut connections = JoinSet::new();
            loop {
                let (stream, _) = socket.accept().await.unwrap();
                stream.set_nodelay(true).unwrap();
                let stream = TokioIo::new(stream);
                connections.spawn(http1::Builder::new().serve_connection(stream, service.clone()));
            }
        });
        Self { origin, traffic, task }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.task.abort();
    }
}

fn bodiless(status: StatusCode) -> Response<Body> {
    Response::builder().status(status).body(Body::empty()).unwrap()
}
