//! What web servers really send.

use std::collections::HashMap;
use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use axum::body::Body;
use bytes::Bytes;
use flate2::write::GzEncoder;
use hyper::header::HeaderValue;
use hyper::{Request, Response};
use smalti_storage::{Storage, StorageErrorKind};
use smalti_tests::server::{Exchange, Fault, Listener, requested_range};
use smalti_tests::{K, SOURCE, Sandbox, block_on, noise, shapes};

use crate::sandbox_with_mosaic;

type Ask = Request<Body>;
type Answer = Response<Body>;

/// A host with a mosaic, which gives each request and the file that it names to `habit`.
struct Host {
    listener: Listener,
    sandbox: Sandbox,
}

impl Host {
    fn start(habit: impl Fn(&Ask, Bytes) -> Answer + Send + Sync + 'static) -> Self {
        let sandbox = sandbox_with_mosaic(&shapes::small_world());
        let file = |name: String| (format!("/{name}"), sandbox.read(&format!("out/{name}")).into());
        let mut files: HashMap<_, Bytes> = sandbox.output_files().into_iter().map(file).collect();
        // A manifest that is longer than the first read, even when it is compressed.
        let manifest = files.get_mut("/map.mosaic.json").unwrap();
        let padding = noise(1, 200 * K).into_iter().map(|byte| b" \t\r\n"[usize::from(byte & 3)]);
        *manifest = manifest.iter().copied().chain(padding).collect();
        files.insert("/small".into(), "small".into());
        files.insert("/large".into(), noise(1, 100 * K));
        let answer = Arc::new(move |ask: Ask| match files.get(ask.uri().path()) {
            Some(file) => habit(&ask, file.clone()),
            None => status(404),
        });
        Self { listener: Listener::start(move |ask| std::future::ready(answer(ask))), sandbox }
    }

    fn url(&self, name: &str) -> String {
        format!("{}/{name}", self.listener.origin)
    }

    #[track_caller]
    fn assert_is_read_at(&self, url: &str) {
        self.sandbox.smalti(&format!("verify {url} --against {SOURCE}")).succeeds().hides("hush");
    }

    #[track_caller]
    fn assert_is_read(&self) {
        self.assert_is_read_at(&self.url("map.mosaic.json"));
    }

    fn count(&self, wanted: impl Fn(&Exchange) -> bool) -> usize {
        self.listener.traffic.count(wanted)
    }
}

fn status(code: u16) -> Answer {
    Response::builder().status(code).body(Body::empty()).unwrap()
}

fn with(mut answer: Answer, name: &'static str, value: &str) -> Answer {
    answer.headers_mut().insert(name, HeaderValue::from_bytes(value.as_bytes()).unwrap());
    answer
}

fn whole(file: Bytes) -> Answer {
    Response::new(file.into())
}

/// The plainest right answer, with no `ETag` and no date.
fn ranged(ask: &Ask, file: Bytes) -> Answer {
    let Some(range) = requested_range(ask.headers()) else { return whole(file) };
    let size = file.len();
    let [start, end] = [range.start, range.end].map(|at| usize::try_from(at).unwrap().min(size));
    let answer = Response::builder().status(206).body(file.slice(start..end).into()).unwrap();
    with(answer, "content-range", &format!("bytes {start}-{}/{size}", end - 1))
}

fn is_later(ask: &Ask) -> bool {
    requested_range(ask.headers()).is_some_and(|range| range.start > 0)
}

#[test]
fn a_range_that_covers_the_file_may_be_answered_with_200() {
    let host = Host::start(|ask, file| match requested_range(ask.headers()) {
        Some(range) if range.start == 0 && range.end >= file.len() as u64 => whole(file),
        _ => ranged(ask, file),
    });
    host.assert_is_read();
    let small = block_on(Storage::new([]).open(&host.url("small").parse().unwrap())).unwrap();
    assert_eq!((small.size(), small.start()), (5, &b"small"[..]));
}

#[test]
fn a_cache_miss_may_send_the_whole_file() {
    let seen = [(); 2].map(|()| AtomicUsize::new(0));
    let host = Host::start(move |ask, file| {
        let is_miss = ask.uri().path().contains("-part")
            && seen[usize::from(is_later(ask))].fetch_add(1, SeqCst) == 0;
        if is_miss { whole(file) } else { ranged(ask, file) }
    });
    host.assert_is_read();
}

#[test]
fn a_range_may_be_chunked() {
    let chunked = |body: Body| Body::from_stream(body.into_data_stream());
    Host::start(move |ask, file| ranged(ask, file).map(chunked)).assert_is_read();
}

#[test]
fn a_header_need_not_be_ascii() {
    let host = Host::start(|ask, file| {
        let answer = with(ranged(ask, file), "content-disposition", "attachment; filename=città");
        with(answer, "etag", "\"città\"")
    });
    host.assert_is_read();
}

#[test]
fn a_date_in_utc_is_the_same_version_as_in_gmt() {
    for zone in ["GMT", "UTC"] {
        let date = format!("Wed, 01 Jan 2025 00:00:00 {zone}");
        let host = Host::start(move |ask, file| with(ranged(ask, file), "last-modified", &date));
        let small = block_on(Storage::new([]).open(&host.url("small").parse().unwrap())).unwrap();
        assert_eq!(small.version().unwrap(), "5 1735689600");
    }
}

#[test]
fn a_manifest_may_be_gzipped_and_a_slice_only_labelled_so() {
    for has_ranges in [true, false] {
        let host = Host::start(move |ask, file| {
            if ask.uri().path().contains("-part") {
                return with(ranged(ask, file), "content-encoding", "gzip");
            }
            let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
            encoder.write_all(&file).unwrap();
            let file = encoder.finish().unwrap().into();
            with(
                if has_ranges { ranged(ask, file) } else { whole(file) },
                "content-encoding",
                "gzip",
            )
        });
        host.assert_is_read();
    }
}

#[test]
fn a_cut_body_is_fetched_again_without_an_etag() {
    let host = Host::start(ranged);
    let is_later = |request: &Exchange| request.range.as_ref().is_some_and(|range| range.start > 0);
    host.listener.traffic.inject(Fault::CutBody, 2, is_later);
    host.assert_is_read();
    assert_eq!(host.count(|request| request.sabotaged), 2);
}

#[test]
fn another_range_than_was_asked_for_is_an_error() {
    let first_bytes = Request::get("/").header("range", "bytes=0-16383").body(Body::empty());
    let first_bytes = std::sync::Mutex::new(first_bytes.unwrap());
    let host = Host::start(move |_, file| ranged(&first_bytes.lock().unwrap(), file));
    let large = block_on(Storage::new([]).open(&host.url("large").parse().unwrap())).unwrap();
    let error = block_on(large.read(20_000..30_000)).unwrap_err();
    assert!(error.to_string().contains("another range"), "{error}");
}

#[test]
fn a_password_goes_to_its_own_host_and_no_other() {
    let mirror = Host::start(ranged);
    let elsewhere = mirror.listener.origin.clone();
    let host = Host::start(move |ask, file| match ask.headers().get("authorization") {
        // This is `reader:hush@`.
        Some(login) if login == "Basic cmVhZGVyOmh1c2hA" && ask.uri().path() == "/large" => {
            with(status(302), "location", &format!("{elsewhere}/large"))
        }
        Some(login) if login == "Basic cmVhZGVyOmh1c2hA" => ranged(ask, file),
        _ => status(401),
    });
    let url = |name| host.url(name).replace("://", "://reader:hush%40@");

    host.assert_is_read_at(&url("map.mosaic.json"));
    block_on(Storage::new([]).open(&url("large").parse().unwrap())).unwrap();

    assert_eq!((mirror.count(|_| true), mirror.count(|request| request.signed)), (1, 0));
}

#[test]
fn a_redirect_is_followed_once_and_again_when_it_expires() {
    let epoch = Arc::new(AtomicUsize::new(0));
    let now = Arc::clone(&epoch);
    let host = Host::start(move |ask, file| {
        let valid = format!("until={}", now.load(SeqCst));
        match ask.uri().query() {
            None => with(status(302), "location", &format!("?{valid}")),
            Some(query) if query == valid => ranged(ask, file),
            Some(_) => status(403),
        }
    });
    let large = block_on(Storage::new([]).open(&host.url("large").parse().unwrap())).unwrap();

    for redirects in [1, 2] {
        block_on(large.gather(&[20_000..20_001, 60_000..60_001, 99_000..99_001])).unwrap();
        assert_eq!(host.count(|request| request.query.is_empty()), redirects);
        epoch.fetch_add(1, SeqCst);
    }
}

#[test]
fn a_redirect_that_leads_to_another_file_by_now_is_a_change() {
    let opened = AtomicUsize::new(0);
    let host = Host::start(move |ask, file| match ask.uri().query() {
        None => with(status(302), "location", &format!("?{}", opened.fetch_add(1, SeqCst))),
        Some(edition) => with(ranged(ask, file), "etag", edition),
    });
    let large = block_on(Storage::new([]).open(&host.url("large").parse().unwrap())).unwrap();
    let error = block_on(large.ensure_unchanged()).unwrap_err();
    assert_eq!(error.to_string(), StorageErrorKind::Changed.at(large.location()).to_string());
}

#[test]
fn a_manifests_query_goes_to_its_slices_only_if_they_are_refused_without() {
    for refusal in [None, Some(403), Some(404), Some(409)] {
        let host = Host::start(move |ask, file| match refusal {
            Some(code) if ask.uri().query() != Some("sig=hush") => status(code),
            _ => ranged(ask, file),
        });
        host.assert_is_read_at(&host.url("map.mosaic.json?sig=hush"));
        let signed = host.count(|read| read.path.contains("-part") && !read.query.is_empty());
        assert_eq!(signed > 0, refusal.is_some());
    }
}

#[test]
fn a_private_container_is_called_that() {
    let host = Host::start(ranged);
    host.listener.traffic.inject(Fault::Code(409, "PublicAccessNotPermitted"), 1, |_| true);
    let show = host.sandbox.smalti(&format!("show {}", host.url("map.mosaic.json")));
    show.fails().reports(&["409", "private"]);
}
