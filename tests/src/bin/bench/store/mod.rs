//! An S3 endpoint that costs as little as one can: it serves one source and discards what is uploaded.
//!
//! It checks no signature, and knows only the requests that a build and an update make.

mod source;
mod upload;

use std::collections::BTreeMap;
use std::fmt::Write;
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex};

use axum::body::Body;
use bytes::Bytes;
use futures::stream;
use hyper::header::{CONTENT_LENGTH, CONTENT_RANGE, ETAG, LAST_MODIFIED};
use hyper::http::response::Builder;
use hyper::{Method, Request, Response, StatusCode};
use smalti_tests::Smalti;
use smalti_tests::server::{Listener, Traffic, requested_range};

use self::source::CHUNK_BYTES;
pub(crate) use self::source::Source;
use self::upload::Upload;
pub(crate) use self::upload::{Inspector, Remains, Watch};

pub(crate) const SOURCE: &str = "s3://sources/planet.pmtiles";
pub(crate) const MANIFEST: &str = "s3://mosaics/planet.mosaic.json";

struct Contents {
    source: Source,
    inspector: Option<Arc<dyn Inspector>>,
    objects: Mutex<BTreeMap<String, Remains>>,
    uploads: Mutex<BTreeMap<String, Arc<Upload>>>,
}

pub(crate) struct Store {
    listener: Listener,
    contents: Arc<Contents>,
}

impl Store {
    /// Serves an archive as [`SOURCE`]. An `inspector` is shown the slices as they pass.
    pub(crate) fn serving(archive: &Path, inspector: Option<Arc<dyn Inspector>>) -> Self {
        let (source, (objects, uploads)) = (Source::open(archive), Default::default());
        let contents = Arc::new(Contents { source, inspector, objects, uploads });
        let listener = Listener::start({
            let contents = contents.clone();
            move |request| contents.clone().answer(request)
        });
        Self { listener, contents }
    }

    /// Points a command's `s3://` locations here.
    pub(crate) fn attach(&self, command: Smalti) -> Smalti {
        command.using_endpoint(&self.listener.origin)
    }

    pub(crate) fn traffic(&self) -> &Traffic {
        &self.listener.traffic
    }

    pub(crate) fn source(&self) -> &Source {
        &self.contents.source
    }

    /// The finished uploads, by name.
    pub(crate) fn objects(&self) -> BTreeMap<String, Remains> {
        self.contents.objects.lock().unwrap().clone()
    }
}

impl Contents {
    async fn answer(self: Arc<Self>, request: Request<Body>) -> Response<Body> {
        let (request, body) = request.into_parts();
        let range = requested_range(&request.headers);
        let Some(path) = request.uri.path().strip_prefix("/mosaics") else {
            return ranged(range.unwrap(), self.source.size, move |rest| self.source.chunk(rest));
        };
        let (name, query) = (path.trim_matches('/'), request.uri.query().unwrap_or_default());
        let part = query.split('&').find_map(|pair| pair.strip_prefix("partNumber=")?.parse().ok());
        let (begin, stored) = (
            || Upload::new(name, self.inspector.clone()),
            self.objects.lock().unwrap().get(name).cloned(),
        );
        let text = match (request.method, part, stored) {
            (Method::PUT, ..) if name.ends_with("-probe") => {
                return status(StatusCode::PRECONDITION_FAILED);
            }
            (Method::PUT, Some(number), _) => {
                let upload = self.uploads.lock().unwrap()[name].clone();
                upload.receive(number, body).await;
                String::new()
            }
            (Method::PUT, None, _) => {
                let upload = begin();
                upload.receive(1, body).await;
                self.objects.lock().unwrap().insert(name.into(), upload.finish());
                String::new()
            }
            (Method::POST, ..) if query.starts_with("uploads") => {
                self.uploads.lock().unwrap().insert(name.into(), begin().into());
                "<Result><UploadId>1</UploadId></Result>".into()
            }
            (Method::POST, ..) => {
                let upload = self.uploads.lock().unwrap().remove(name).unwrap();
                self.objects.lock().unwrap().insert(name.into(), upload.finish());
                "<Result><ETag>\"1\"</ETag></Result>".into()
            }
            (Method::GET, ..) if name.is_empty() => listing(&self.objects.lock().unwrap()),
            (Method::HEAD, _, Some(stored)) => {
                return found().header(CONTENT_LENGTH, stored.size).body(().into()).unwrap();
            }
            (Method::GET, _, Some(Remains { size, start })) => {
                let Some(range) = range else { return found().body(start.into()).unwrap() };
                let at = |position: u64| usize::try_from(position).unwrap();
                return ranged(range, size, move |rest| {
                    start.slice(at(rest.start)..at(rest.end).min(at(rest.start) + CHUNK_BYTES))
                });
            }
            _ => return status(StatusCode::NOT_FOUND),
        };
        found().body(text.into()).unwrap()
    }
}

/// Answers with a range of a file of `size` bytes. `chunk` gives the first bytes of what is left of it.
fn ranged(
    range: Range<u64>,
    size: u64,
    chunk: impl Fn(Range<u64>) -> Bytes + Send + 'static,
) -> Response<Body> {
    let mut rest = range.start..range.end.min(size);
    let response = found()
        .status(StatusCode::PARTIAL_CONTENT)
        .header(CONTENT_RANGE, format!("bytes {}-{}/{size}", rest.start, rest.end - 1))
        .header(CONTENT_LENGTH, rest.end - rest.start);
    let chunks = std::iter::from_fn(move || {
        let bytes = (!rest.is_empty()).then(|| chunk(rest.clone()))?;
        rest.start += bytes.len() as u64;
        Some(Ok::<_, std::io::Error>(bytes))
    });
    response.body(Body::from_stream(stream::iter(chunks))).unwrap()
}

fn found() -> Builder {
    Response::builder().header(ETAG, "\"1\"").header(LAST_MODIFIED, "Wed, 01 Jan 2025 00:00:00 GMT")
}

fn status(status: StatusCode) -> Response<Body> {
    found().status(status).body(().into()).unwrap()
}

fn listing(objects: &BTreeMap<String, Remains>) -> String {
    let mut text = String::from("<Result>");
    for (name, Remains { size, .. }) in objects {
        let date = "<LastModified>2025-01-01T00:00:00Z</LastModified>";
        write!(text, "<Contents><Key>{name}</Key><Size>{size}</Size>{date}</Contents>").unwrap();
    }
    text + "</Result>"
}
