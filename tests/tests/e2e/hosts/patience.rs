//! Faults that pass, faults that do not, and slow links.

use std::net::TcpListener;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use smalti_storage::{Content, Storage};
use smalti_tests::server::{Exchange, Fault, FileServer, Quirks, S3, SlowLink};
use smalti_tests::{K, M, Sandbox, Tileset, block_on, noise, shapes, wait_until};

use crate::LEAST;
use crate::s3::{Cloud, MANIFEST, SOURCE};

fn is_past_the_start(request: &Exchange) -> bool {
    request.range.as_ref().is_some_and(|range| range.start > 0)
}

#[test]
fn a_fifth_of_the_requests_fail_and_the_bytes_are_those_of_a_clean_run() {
    const FAULTS: [Fault; 8] = [
        Fault::DropRequest,
        Fault::DropResponse,
        Fault::Latency(Duration::from_secs(3)),
        Fault::StallBody,
        Fault::CutBody,
        Fault::Code(503, "SlowDown"),
        Fault::Code(400, "RequestTimeout"),
        Fault::RetryAfter(1),
    ];
    // Many small slices, and one that is uploaded in parts.
    let tileset = Tileset::default().with_zooms(0..=2, 512 * K);
    for (seed, tileset, limit) in [(1, shapes::small_world(), LEAST), (2, tileset, 11 * M)] {
        let [clean, rough] = [(); 2].map(|()| Cloud::with_source(&tileset));
        for (index, fault) in (0..).zip(FAULTS) {
            // A rule sees what the earlier ones have left, so each takes a fortieth of all.
            let random = Mutex::new(fastrand::Rng::with_seed(100 * seed + index));
            let is_hit = move |_: &Exchange| random.lock().unwrap().u64(..40 - index) == 0;
            rough.s3.traffic().inject(fault, usize::MAX, is_hit);
        }

        clean.slice(&format!("--size-limit {limit}")).succeeds();
        rough.slice(&format!("--size-limit {limit} --stall-timeout 2s")).succeeds();

        assert!(rough.s3.mosaic(MANIFEST) == clean.s3.mosaic(MANIFEST), "seed {seed}");
        assert_eq!(rough.s3.list("mosaics"), clean.s3.list("mosaics"));
        assert!(rough.s3.traffic().count(|request| request.sabotaged) > 0, "seed {seed}");
    }
}

#[test]
fn a_timeout_whose_code_is_lost_with_the_body_is_tried_again_but_not_for_long() {
    let is_head = |request: &Exchange| request.method == "HEAD" && request.path.contains("-part");
    let [passing, lasting] = [2, usize::MAX].map(|times| {
        let cloud = Cloud::with_source(&shapes::small_world());
        cloud.s3.traffic().inject(Fault::Code(400, "RequestTimeout"), times, is_head);
        cloud
    });
    passing.slice("").succeeds();
    lasting.slice("").fails().reports(&["400"]);
}

#[test]
fn an_outage_is_announced_and_waited_out() {
    let cloud = Cloud::with_source(&shapes::small_world());
    let outage = std::sync::Arc::new(());
    let lasts = std::sync::Arc::downgrade(&outage);
    let is_hit = move |request: &Exchange| lasts.strong_count() > 0 && request.writes("-part");
    cloud.s3.traffic().inject(Fault::Code(503, "SlowDown"), usize::MAX, is_hit);

    let mut running = cloud.slice("").start();
    let line = running.wait_for_log("waiting for ");
    assert!(line.starts_with(cloud.s3.endpoint()) && line.contains("SlowDown"), "{line}");
    drop(outage);

    running.exits_with(0);
    cloud.s3.mosaic(MANIFEST).assert_holds(&shapes::small_world(), M);
}

#[test]
fn an_outage_that_outlasts_retry_for_is_reported() {
    let cloud = Cloud::with_source(&shapes::small_world());
    cloud.s3.traffic().inject(Fault::Status(500), usize::MAX, |request| request.writes("-part"));
    let outcome = cloud.slice("").env("SMALTI_RETRY_FOR", "500ms").fails();
    outcome.reports(&["map-part0000", "500", "gave up after"]);
}

#[test]
fn retry_after_holds_back_the_other_requests_to_its_host() {
    let server = FileServer::start(Quirks::default());
    let [first, second] = ["a", "b"].map(|name| server.put(name, "1").parse().unwrap());
    server.traffic().inject(Fault::RetryAfter(1), 1, |_| true);
    let storage = Storage::new([]);

    assert!(block_on(storage.with_retry_for(Duration::ZERO).open(&first)).is_err());
    block_on(storage.open(&second)).unwrap();

    let requests = server.traffic().matching(|_| true);
    assert_eq!(requests.len(), 2);
    assert!(requests[1].arrived - requests[0].arrived >= Duration::from_secs(1));
}

#[test]
fn a_pause_beyond_retry_for_is_not_begun() {
    let server = FileServer::start(Quirks::default());
    server.traffic().inject(Fault::RetryAfter(3000), 1, |_| true);
    let outcome = Sandbox::empty().slice_from(&server.put("a.pmtiles", "1"), "").fails();
    outcome.reports(&["429", "--retry-for"]);
}

#[test]
fn what_cannot_pass_is_not_waited_for() {
    // The harness calls a run hung long before the ten minutes of patience are over.
    let (sandbox, silent) = (Sandbox::empty(), TcpListener::bind("127.0.0.1:0").unwrap());
    let url = format!("http://{}/a.pmtiles", silent.local_addr().unwrap());
    sandbox.slice_from(&url, "--stall-timeout 1s").fails().reports(&[&url, "no byte moved"]);

    let server = FileServer::start(Quirks::default());
    server.traffic().inject(Fault::Status(403), 1, |_| true);
    sandbox.slice_from(&server.url("a"), "").fails().reports(&["403"]);
    assert_eq!(server.traffic().count(|_| true), 1);
}

#[test]
fn a_part_that_times_out_is_sent_again_alone() {
    let cloud = Cloud::with_source(&shapes::heavy_world());
    let traffic = cloud.s3.traffic();
    traffic
        .inject(Fault::Code(400, "RequestTimeout"), 1, |request| request.part_number() == Some(2));

    cloud.slice("").succeeds();

    let sent = |part| traffic.count(|request| request.part_number() == Some(part));
    assert_eq!([1, 2, 3, 4, 5].map(sent), [1, 2, 1, 1, 1]);
}

#[test]
fn an_upload_whose_last_answer_is_lost_still_counts() {
    let tileset = Tileset::default().with_zooms(0..=1, 2 * M);
    let cloud = Cloud::with_source(&tileset);
    let completes = |request: &Exchange| request.query.starts_with("uploadId");
    cloud.s3.traffic().inject(Fault::DropResponse, 1, completes);

    cloud.slice("").succeeds();

    cloud.s3.mosaic(MANIFEST).assert_holds(&tileset, 11 * M);
    assert_eq!(cloud.s3.traffic().count(|request| request.sabotaged), 1);
}

#[test]
fn a_body_that_is_cut_or_stalls_is_fetched_on_from_where_it_stopped() {
    for fault in [Fault::CutBody, Fault::StallBody] {
        let (server, content) = (FileServer::start(Quirks::default()), noise(1, 100 * K));
        let storage = Storage::new([]).with_stall_timeout(Duration::from_secs(2));
        let object = block_on(storage.open(&server.put("a", content.clone()).parse().unwrap()));
        server.traffic().inject(fault, 1, is_past_the_start);

        assert!(block_on(object.unwrap().read(20_000..60_000)).unwrap() == content[20_000..60_000]);

        let ranges = server.traffic().matching(is_past_the_start);
        let ranges: Vec<_> = ranges.into_iter().filter_map(|request| request.range).collect();
        assert_eq!(ranges, [20_000..60_000, 40_000..60_000], "{fault:?}");
    }
}

#[test]
fn a_request_that_gets_no_answer_is_made_again() {
    let cloud = Cloud::with_source(&Tileset::default().with_zooms(0..=1, 100));
    let never = Fault::Latency(Duration::from_hours(1));
    cloud.s3.traffic().inject(never, 1, |request| request.writes("-part"));
    cloud.slice("--stall-timeout 1s").succeeds();
}

#[test]
fn on_a_slow_link_a_request_may_take_longer_than_the_timeout() {
    // Each way takes four seconds, and the whole upload fits in the sockets' buffers.
    let tileset = Tileset::default().with_zooms(0..=1, 40 * K);
    let cloud = Cloud::with_source(&tileset);
    let link = SlowLink::to(cloud.s3.endpoint());

    let line = format!("slice s3://{SOURCE} -o s3://{MANIFEST} --stall-timeout 3s --retry-for 0s");
    cloud.sandbox.smalti(&line).using_endpoint(&link.origin).succeeds();

    cloud.s3.mosaic(MANIFEST).assert_holds(&tileset, M);
}

#[test]
fn uploads_that_share_a_slow_link_get_time_for_each_other() {
    let (tileset, s3) = (
        Tileset::default()
            .with_tile(smalti_tests::tile(0, 0, 0), K)
            .with_zooms(1..=1, 63 * K + 512),
        S3::start(),
    );
    let (sandbox, link) =
        (smalti_tests::Sandbox::with_source(tileset.encode()), SlowLink::to(s3.endpoint()));
    let line = format!(
        "slice source.pmtiles -o s3://{MANIFEST} --size-limit 64K --stall-timeout 1s --retry-for 0s"
    );
    sandbox.smalti(&line).env("SMALTI_RETRY_FOR", "").using_endpoint(&link.origin).succeeds();
    s3.mosaic(MANIFEST).assert_holds(&tileset, 64 * K);
}

#[test]
fn verify_does_not_call_a_slice_damaged_that_it_may_not_read() {
    let cloud = Cloud::with_source(&shapes::small_world());
    cloud.slice("--size-limit 64K").succeeds();
    cloud
        .s3
        .traffic()
        .inject(Fault::Status(403), usize::MAX, |request| request.path.contains("-part"));
    cloud.smalti(&format!("verify s3://{MANIFEST}")).fails().reports(&["403"]).hides("delete");
}

#[test]
fn progress_counts_only_the_bytes_that_the_store_has_taken() {
    static STORED: AtomicU64 = AtomicU64::new(0);
    let s3 = S3::start();
    let settings = S3::settings_for(s3.endpoint());
    let storage = Storage::new(settings.into_iter().map(|(name, value)| (name.into(), value)));
    let gate = s3.traffic().hold(|request| request.part_number() == Some(2));
    let (location, size) = ("s3://mosaics/a".parse().unwrap(), 11 << 20);
    let mut upload = block_on(storage.upload(&location, Content::Slice, size, size)).unwrap();
    upload.report_to(|bytes| _ = STORED.fetch_add(bytes, SeqCst));

    block_on(upload.write(noise(1, 11 * M))).unwrap();
    wait_until("one part is stored", || STORED.load(SeqCst) > 0 && gate.is_reached());
    assert_eq!(STORED.load(SeqCst), 5 << 20);

    gate.release();
    block_on(upload.finish()).unwrap();
    assert_eq!(STORED.load(SeqCst), size);
}
