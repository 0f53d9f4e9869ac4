use std::net::IpAddr;
use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE, HOST, WWW_AUTHENTICATE};
use axum::http::uri::Authority;
use axum::http::{HeaderName, Method};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use tonic::Status;

use crate::error::ApiError;

/// How the names of the gRPC methods that change nothing begin.
const READING_VERBS: [&str; 3] = ["Get", "List", "Watch"];

/// Admits the holders of some bearer tokens. Without any, it admits this machine's own programs.
#[derive(Clone)]
pub(super) struct Auth {
    /// Digests have one length and compare in constant time.
    tokens: Arc<[blake3::Hash]>,
    read_tokens: Arc<[blake3::Hash]>,
    is_for_browsers: bool,
}

impl Auth {
    pub(super) fn new(tokens: &[String], read_tokens: &[String]) -> Self {
        let digests =
            |tokens: &[String]| tokens.iter().map(|token| blake3::hash(token.as_bytes())).collect();
        Self { tokens: digests(tokens), read_tokens: digests(read_tokens), is_for_browsers: false }
    }

    /// Also takes the token as the password of a browser's own dialog.
    ///
    /// A browser then sends it with requests from any site, so this is only for pages that change nothing.
    pub(super) fn for_browsers(self) -> Self {
        Self { is_for_browsers: true, ..self }
    }

    pub(super) fn guard(self, routes: Router) -> Router {
        routes.route_layer(middleware::from_fn_with_state(self, authenticate))
    }

    fn check(&self, request: &Request) -> Result<(), ApiError> {
        if self.tokens.is_empty() {
            return if is_addressed_to_loopback(request) {
                Ok(())
            } else {
                Err(ApiError::ForeignHost)
            };
        }
        let offered = match header(request, &AUTHORIZATION).and_then(|value| value.split_once(' '))
        {
            Some((scheme, offered)) if scheme.eq_ignore_ascii_case("bearer") => {
                Some(offered.trim().to_owned())
            }
            Some((scheme, encoded))
                if scheme.eq_ignore_ascii_case("basic") && self.is_for_browsers =>
            {
                password(encoded)
            }
            _ => None,
        };
        let offered = blake3::hash(offered.ok_or(ApiError::Unauthenticated)?.as_bytes());
        if self.tokens.contains(&offered) {
            Ok(())
        } else if !self.read_tokens.contains(&offered) {
            Err(ApiError::Unauthenticated)
        } else if only_reads(request) {
            Ok(())
        } else {
            Err(ApiError::ReadOnlyToken)
        }
    }
}

/// The path decides what is gRPC, as it does for the router: a service answers any HTTP method.
fn only_reads(request: &Request) -> bool {
    match request.uri().path().strip_prefix("/smalti.") {
        Some(call) => call
            .split_once('/')
            .is_some_and(|(_, method)| READING_VERBS.iter().any(|verb| method.starts_with(verb))),
        None => matches!(*request.method(), Method::GET | Method::HEAD),
    }
}

fn password(encoded: &str) -> Option<String> {
    let pair = String::from_utf8(BASE64_STANDARD.decode(encoded.trim()).ok()?).ok()?;
    Some(pair.split_once(':')?.1.to_owned())
}

async fn authenticate(State(auth): State<Auth>, request: Request, next: Next) -> Response {
    let is_grpc =
        header(&request, &CONTENT_TYPE).is_some_and(|value| value.starts_with("application/grpc"));
    match auth.check(&request) {
        Ok(()) => next.run(request).await,
        Err(refusal) if is_grpc => Status::from(refusal).into_http(),
        Err(refusal @ ApiError::Unauthenticated) if auth.is_for_browsers => (
            [(
                WWW_AUTHENTICATE,
                r#"Basic realm="smalti: any name, and the token as the password""#,
            )],
            refusal,
        )
            .into_response(),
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
