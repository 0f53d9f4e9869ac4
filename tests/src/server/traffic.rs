//! The layer in front of a server that counts requests and injects faults.

use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::body::Body;
use futures::{StreamExt, stream};
use hyper::header::{AUTHORIZATION, CACHE_CONTROL, CONTENT_LENGTH, RANGE};
use hyper::{HeaderMap, Method, Request, Response};
use tokio::sync::watch;

/// One request, and the size of its answer.
#[derive(Clone, Debug)]
pub struct Exchange {
    /// The HTTP method.
    pub method: Method,
    /// The path, which for S3 starts with the bucket.
    pub path: String,
    /// The query string, or nothing.
    pub query: String,
    /// The bytes asked for, if there is a `Range` header with both ends.
    pub range: Option<Range<u64>>,
    /// Whether there is an `Authorization` header.
    pub signed: bool,
    /// The `Cache-Control` header, which an upload leaves with its object.
    pub cache_control: Option<String>,
    /// The size of the request's body.
    pub bytes_in: u64,
    /// The size of the response's body, once there is a response.
    pub bytes_out: u64,
    /// When it arrived.
    pub arrived: Instant,
    /// Whether a fault was injected.
    pub sabotaged: bool,
}

impl Exchange {
    fn new(request: &Request<Body>) -> Self {
        Self {
            method: request.method().clone(),
            path: request.uri().path().to_owned(),
            query: request.uri().query().unwrap_or_default().to_owned(),
            range: requested_range(request.headers()),
            signed: request.headers().contains_key(AUTHORIZATION),
            cache_control: request
                .headers()
                .get(CACHE_CONTROL)
                .map(|value| value.to_str().unwrap().to_owned()),
            bytes_in: content_length(request.headers()),
            bytes_out: 0,
            arrived: Instant::now(),
            sabotaged: false,
        }
    }

    /// Whether the request leaves the store as it is.
    pub fn is_read(&self) -> bool {
        self.method.is_safe()
    }

    /// Whether the request asks for any of `bytes`.
    pub fn reads(&self, bytes: &Range<u64>) -> bool {
        let overlaps = |range: &Range<u64>| range.start < bytes.end && bytes.start < range.end;
        self.method == Method::GET && self.range.as_ref().is_none_or(overlaps)
    }

    /// Whether the request stores an object, or a part of one, whose path contains `name`.
    pub fn writes(&self, name: &str) -> bool {
        self.method == Method::PUT && self.path.contains(name)
    }

    /// The part's number, if the request uploads a part of a multipart upload.
    pub fn part_number(&self) -> Option<u32> {
        self.query.split('&').find_map(|pair| pair.strip_prefix("partNumber=")?.parse().ok())
    }
}

/// Something that goes wrong with a request.
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// The server answers with this status and does nothing.
    Status(u16),
    /// As [`Status`](Self::Status), with this `Code` in an XML body.
    Code(u16, &'static str),
    /// The server answers 429, and asks for a pause of this many seconds.
    RetryAfter(u32),
    /// The connection closes before the server acts.
    DropRequest,
    /// The server acts, but the connection closes before it answers.
    DropResponse,
    /// The connection closes halfway through the response's body.
    CutBody,
    /// The connection stays open, but the second half of the body never comes.
    StallBody,
    /// The request waits this long.
    Latency(Duration),
}

impl Fault {
    /// What the server says in place of acting.
    fn refusal(self) -> Option<Response<Body>> {
        let response = Response::builder();
        let (response, body) = match self {
            Self::Status(status) => (response.status(status), String::new()),
            Self::Code(status, code) => {
                (response.status(status), format!("<Error><Code>{code}</Code></Error>"))
            }
            Self::RetryAfter(seconds) => {
                (response.status(429).header("retry-after", seconds), String::new())
            }
            _ => return None,
        };
        Some(response.body(body.into()).unwrap())
    }
}

/// Holds requests until it is released or dropped.
pub struct Gate {
    reached: Arc<AtomicBool>,
    discard: watch::Sender<()>,
}

impl Gate {
    /// Whether a request has arrived.
    pub fn is_reached(&self) -> bool {
        self.reached.load(Ordering::SeqCst)
    }

    /// Lets the held requests through, and all later ones.
    pub fn release(self) {}

    /// Closes the connections of the held requests, and lets later ones through.
    pub fn discard(self) {
        self.discard.send_replace(());
    }
}

#[derive(Clone)]
enum Action {
    Inject(Fault),
    Hold { reached: Arc<AtomicBool>, discarded: watch::Receiver<()> },
}

struct Rule {
    applies_to: Box<dyn Fn(&Exchange) -> bool + Send>,
    action: Action,
    remaining: usize,
}

impl Rule {
    fn is_live(&self) -> bool {
        match &self.action {
            Action::Inject(_) => self.remaining > 0,
            Action::Hold { discarded, .. } => discarded.has_changed().is_ok(),
        }
    }
}

/// The requests that a server has seen, and the faults that await the next ones.
#[derive(Default)]
pub struct Traffic {
    log: Mutex<Vec<Exchange>>,
    rules: Mutex<Vec<Rule>>,
    write_delay: Mutex<Duration>,
}

impl Traffic {
    /// Every request so far that `wanted` accepts, in order of arrival.
    pub fn matching(&self, wanted: impl Fn(&Exchange) -> bool) -> Vec<Exchange> {
        self.log.lock().unwrap().iter().filter(|exchange| wanted(exchange)).cloned().collect()
    }

    /// How many requests so far `wanted` accepts.
    pub fn count(&self, wanted: impl Fn(&Exchange) -> bool) -> usize {
        self.matching(wanted).len()
    }

    /// Makes `fault` befall the next `times` requests that `applies_to` accepts.
    pub fn inject(
        &self,
        fault: Fault,
        times: usize,
        applies_to: impl Fn(&Exchange) -> bool + Send + 'static,
    ) {
        let (applies_to, action) = (Box::new(applies_to), Action::Inject(fault));
        self.rules.lock().unwrap().push(Rule { applies_to, action, remaining: times });
    }

    /// Makes every write wait, unless a fault befalls it.
    pub fn delay_writes(&self, delay: Duration) {
        *self.write_delay.lock().unwrap() = delay;
    }

    /// Holds every request that `applies_to` accepts, for as long as the gate lives.
    pub fn hold(&self, applies_to: impl Fn(&Exchange) -> bool + Send + 'static) -> Gate {
        let (discard, discarded) = watch::channel(());
        let reached = Arc::new(AtomicBool::new(false));
        let action = Action::Hold { reached: Arc::clone(&reached), discarded };
        let rule = Rule { applies_to: Box::new(applies_to), action, remaining: usize::MAX };
        self.rules.lock().unwrap().push(rule);
        Gate { reached, discard }
    }

    /// Passes `request` to `answer`. An error makes the server close the connection.
    pub(super) async fn relay<F>(
        self: Arc<Self>,
        request: Request<Body>,
        answer: impl FnOnce(Request<Body>) -> F,
    ) -> io::Result<Response<Body>>
    where
        F: Future<Output = Response<Body>> + Send + 'static,
    {
        let has_body = request.method() != Method::HEAD;
        let (index, action) = self.admit(Exchange::new(&request));
        let fault = match action {
            Some(Action::Inject(fault)) => Some(fault),
            Some(Action::Hold { reached, mut discarded }) => {
                reached.store(true, Ordering::SeqCst);
                // The wait ends with a message to discard, or else when the gate is dropped.
                discarded.changed().await.is_ok().then_some(Fault::DropRequest)
            }
            None if request.method().is_safe() => None,
            None => Some(*self.write_delay.lock().unwrap())
                .filter(|delay| !delay.is_zero())
                .map(Fault::Latency),
        };
        if let Some(refusal) = fault.and_then(Fault::refusal) {
            // Answering before the body is in would reset the connection and lose the status.
            request.into_body().into_data_stream().count().await;
            return Ok(refusal);
        }
        match fault {
            Some(Fault::DropRequest) => return Err(hang_up()),
            Some(Fault::Latency(delay)) => tokio::time::sleep(delay).await,
            _ => {}
        }

        // On a task of its own, since a real store finishes a request whose client has gone.
        let response = tokio::spawn(answer(request)).await?;
        if has_body {
            self.log.lock().unwrap()[index].bytes_out = content_length(response.headers());
        }
        match fault {
            Some(Fault::DropResponse) => Err(hang_up()),
            Some(Fault::CutBody) => Ok(cut_in_half(response, false).await),
            Some(Fault::StallBody) => Ok(cut_in_half(response, true).await),
            _ => Ok(response),
        }
    }

    /// Logs a request. Returns its place in the log and the action of the first rule that applies.
    fn admit(&self, mut exchange: Exchange) -> (usize, Option<Action>) {
        let mut rules = self.rules.lock().unwrap();
        rules.retain(Rule::is_live);
        let rule = rules.iter_mut().find(|rule| (rule.applies_to)(&exchange));
        let action = rule.map(|rule| {
            rule.remaining -= 1;
            rule.action.clone()
        });
        exchange.sabotaged = matches!(action, Some(Action::Inject(_)));
        let mut log = self.log.lock().unwrap();
        log.push(exchange);
        (log.len() - 1, action)
    }
}

async fn cut_in_half(response: Response<Body>, stalls: bool) -> Response<Body> {
    let (head, body) = response.into_parts();
    let whole = axum::body::to_bytes(body, usize::MAX).await.unwrap();
    let half = stream::iter([Ok(whole.slice(..whole.len() / 2))]);
    let end = stream::once(async move {
        if stalls {
            std::future::pending::<()>().await;
        }
        // Lets the server flush the first half before it sees the error.
        tokio::task::yield_now().await;
        Err(hang_up())
    });
    Response::from_parts(head, Body::from_stream(half.chain(end)))
}

fn hang_up() -> io::Error {
    io::ErrorKind::ConnectionAborted.into()
}

/// The bytes of a `Range` header that has both ends.
pub fn requested_range(headers: &HeaderMap) -> Option<Range<u64>> {
    let (first, last) =
        headers.get(RANGE)?.to_str().ok()?.strip_prefix("bytes=")?.split_once('-')?;
    Some(first.parse().ok()?..last.parse::<u64>().ok()? + 1)
}

fn content_length(headers: &HeaderMap) -> u64 {
    headers.get(CONTENT_LENGTH).map_or(0, |value| value.to_str().unwrap().parse().unwrap())
}
