//! A server that keeps whole requests, to show what a process exported or signed.

use std::sync::{Arc, Mutex};

use axum::body::{Body, to_bytes};
use bytes::Bytes;
use hyper::{Request, Response};
use opentelemetry_proto::tonic::collector::metrics::v1::ExportMetricsServiceRequest;
use prost::Message;

use crate::server::Listener;

/// Answers every request with one status and no body.
pub(super) struct Inbox {
    pub(super) listener: Listener,
    requests: Arc<Mutex<Vec<Request<Bytes>>>>,
}

impl Inbox {
    pub(super) fn answering(status: u16) -> Self {
        let requests = Arc::<Mutex<Vec<_>>>::default();
        let kept = Arc::clone(&requests);
        let listener = Listener::start(move |request: Request<Body>| {
            let kept = Arc::clone(&kept);
            async move {
                let (head, body) = request.into_parts();
                let body = to_bytes(body, usize::MAX).await.unwrap_or_default();
                kept.lock().unwrap().push(Request::from_parts(head, body));
                Response::builder().status(status).body(Body::empty()).unwrap()
            }
        });
        Self { listener, requests }
    }

    pub(super) fn url(&self) -> &str {
        &self.listener.origin
    }

    /// Whether one request has all of `words` in its URL, headers or body.
    pub(super) fn has(&self, words: &[&str]) -> bool {
        self.requests.lock().unwrap().iter().any(|request| {
            let body = String::from_utf8_lossy(request.body());
            let text = format!("{} {:?} {body}", request.uri(), request.headers());
            words.iter().all(|word| text.contains(word))
        })
    }

    /// The names of the metrics that came over OTLP.
    pub(super) fn metric_names(&self) -> Vec<String> {
        let requests = self.requests.lock().unwrap();
        let exports = requests.iter().filter(|request| request.uri().path() == "/v1/metrics");
        exports
            .map(|request| ExportMetricsServiceRequest::decode(request.body().clone()).unwrap())
            .flat_map(|export| export.resource_metrics)
            .flat_map(|resource| resource.scope_metrics)
            .flat_map(|scope| scope.metrics)
            .map(|metric| metric.name)
            .collect()
    }
}
