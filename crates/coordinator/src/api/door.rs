use std::net::IpAddr;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::HeaderName;
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE, HOST};
use axum::http::uri::Authority;
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use tonic::Status;

use crate::error::ApiError;

/// Admits the holders of one bearer token. Without a token, it admits this machine's own programs.
#[derive(Clone, Copy)]
pub(super) struct Door {
    /// Digests have one length and compare in constant time.
    token: Option<blake3::Hash>,
}

impl Door {
    pub(super) fn new(token: Option<&str>) -> Self {
        Self { token: token.map(|token| blake3::hash(token.as_bytes())) }
    }

    pub(super) fn guard(self, routes: Router) -> Router {
        routes.route_layer(middleware::from_fn_with_state(self, pass))
    }

    fn check(self, request: &Request) -> Result<(), ApiError> {
        let Some(token) = self.token else {
            return if is_addressed_to_loopback(request) {
                Ok(())
            } else {
                Err(ApiError::ForeignHost)
            };
        };
        match header(request, &AUTHORIZATION).and_then(|value| value.split_once(' ')) {
            Some((scheme, offered))
                if scheme.eq_ignore_ascii_case("bearer")
                    && blake3::hash(offered.trim().as_bytes()) == token =>
            {
                Ok(())
            }
            _ => Err(ApiError::Unauthenticated),
        }
    }
}

async fn pass(State(door): State<Door>, request: Request, next: Next) -> Response {
    let is_grpc =
        header(&request, &CONTENT_TYPE).is_some_and(|value| value.starts_with("application/grpc"));
    match door.check(&request) {
        Ok(()) => next.run(request).await,
        Err(refusal) if is_grpc => Status::from(refusal).into_http(),
        Err(refusal) => refusal.into_response(),
    }
}

fn header<'a>(request: &'a Request, name: &HeaderName) -> Option<&'a str> {
    request.headers().get(name)?.to_str().ok()
}

/// A web page can point its own name at 127.0.0.1, but the browser then sends that name.
fn is_addressed_to_loopback(request: &Request) -> bool {
    let authority: Option<Authority> =
        request.uri().authority().cloned().or_else(|| header(request, &HOST)?.parse().ok());
    authority.is_none_or(|authority| {
        let host = authority.host().trim_matches(['[', ']']);
        host.eq_ignore_ascii_case("localhost")
            || host.parse().is_ok_and(|address: IpAddr| address.is_loopback())
    })
}
