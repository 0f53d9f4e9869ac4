//! A receiver of webhook calls.

use std::sync::{Arc, Mutex};

use axum::body::Body;
use hyper::{HeaderMap, Request, Response};

use super::Listener;

/// One request that arrived.
#[derive(Clone)]
pub struct Call {
    /// The path that was called.
    pub path: String,
    /// The request's headers.
    pub headers: HeaderMap,
    /// The request's body.
    pub body: String,
}

/// Records every call. Each answer has a `Location`, which only a redirect status gives meaning.
pub struct Webhook {
    listener: Listener,
    calls: Arc<Mutex<Vec<Call>>>,
}

impl Webhook {
    /// Answers with `statuses` in turn, and then with 200.
    pub fn answering(statuses: &'static [u16]) -> Self {
        let calls = Arc::<Mutex<Vec<Call>>>::default();
        let recorded = Arc::clone(&calls);
        let listener = Listener::start(move |request: Request<Body>| {
            let calls = Arc::clone(&recorded);
            async move {
                let (head, body) = request.into_parts();
                let body =
                    String::from_utf8(axum::body::to_bytes(body, usize::MAX).await.unwrap().into())
                        .unwrap();
                let mut calls = calls.lock().unwrap();
                let status = statuses.get(calls.len()).copied().unwrap_or(200);
                calls.push(Call { path: head.uri.path().into(), headers: head.headers, body });
                Response::builder()
                    .status(status)
                    .header("location", "/hooks/moved")
                    .body(Body::empty())
                    .unwrap()
            }
        });
        Self { listener, calls }
    }

    /// The URL of a path on this server.
    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.listener.origin)
    }

    /// The calls so far.
    pub fn calls(&self) -> Vec<Call> {
        self.calls.lock().unwrap().clone()
    }
}
