//! Finding out what a store allows, before uploading to it.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use smalti_tests::server::{Azurite, Exchange, Fault, Habit, StandIn};
use smalti_tests::{M, SOURCE, Sandbox, Smalti, Tileset, noise, shapes, tile};

use crate::s3::Cloud;

const MANIFEST: &str = "maps/map.mosaic.json";

/// Slices a world that `edition` tells apart from others.
fn slice(store: &StandIn, sandbox: &Sandbox, edition: u64, options: &str) -> Smalti {
    let (source, mut world) = (format!("{edition}.pmtiles"), shapes::small_world());
    world.tiles.insert(tile(4, 3, edition.try_into().unwrap()), noise(u64::MAX - edition, 1024));
    if !sandbox.path(&source).exists() {
        sandbox.write(&source, world.encode());
    }
    let line = format!("slice {source} -o {} --size-limit 64K {options}", store.url(MANIFEST));
    sandbox.smalti(&line).envs(store.settings())
}

#[test]
fn only_a_store_without_conditions_gets_a_warning() {
    for (habit, is_safe) in [
        (Habit::Google, true),
        (Habit::BareETags, true),
        (Habit::ChecksOnlyExisting, true),
        (Habit::RefusesConditions, false),
        (Habit::IgnoresConditions, false),
    ] {
        let (store, sandbox) = (StandIn::start(habit), Sandbox::empty());
        let outcome = slice(&store, &sandbox, 1, "").succeeds();
        if is_safe {
            outcome.hides("warning");
        } else {
            outcome.warns(&[MANIFEST, "conditional", "two runs"]);
        }
        assert!(store.list("").iter().all(|key| !key.contains("probe")), "{habit:?}");
    }
}

#[test]
fn a_dry_run_and_an_unchanged_run_send_no_write() {
    let (store, sandbox) = (StandIn::start(Habit::IgnoresConditions), Sandbox::empty());
    let writes = || store.traffic().count(|request| !request.is_read());
    slice(&store, &sandbox, 1, "--dry-run").succeeds();
    assert_eq!(writes(), 0);

    slice(&store, &sandbox, 1, "").succeeds();
    let before = writes();
    slice(&store, &sandbox, 1, "").succeeds();
    assert_eq!(writes(), before);
}

#[test]
fn a_race_without_conditions_leaves_a_whole_mosaic() {
    for (held, status, winner) in [(MANIFEST, 0, 2), ("-part", 1, 3)] {
        for is_first_publication in [true, false] {
            let (store, sandbox) = (StandIn::start(Habit::IgnoresConditions), Sandbox::empty());
            if !is_first_publication {
                slice(&store, &sandbox, 1, "").succeeds();
            }
            let arrived = AtomicUsize::new(0);
            let is_held =
                move |request: &Exchange| request.writes(held) && arrived.fetch_add(1, SeqCst) == 0;
            let gate = store.traffic().hold(is_held);
            let mut slow = slice(&store, &sandbox, 2, "--keep 0").start();
            slow.wait_at(&gate);

            slice(&store, &sandbox, 3, "--keep 0").succeeds();
            gate.release();

            slow.exits_with(status);
            let line = format!("verify {} --against {winner}.pmtiles", store.url(MANIFEST));
            sandbox.smalti(&line).envs(store.settings()).succeeds();
        }
    }
}

#[test]
fn a_role_that_may_not_list_is_told_so() {
    let store = StandIn::start(Habit::MayNotList);
    slice(&store, &Sandbox::empty(), 1, "").fails().reports(&[MANIFEST, "s3:ListBucket"]);
}

#[test]
fn a_role_that_may_not_write_is_told_before_any_tile_is_read() {
    for command in ["slice", "join"] {
        let cloud = Cloud::with_source(&shapes::small_world());
        let traffic = cloud.s3.traffic();
        traffic.inject(Fault::Code(403, "AccessDenied"), usize::MAX, |request| !request.is_read());
        let output = if command == "join" { "a.pmtiles" } else { "a.mosaic.json" };

        let line = format!("{command} s3://{} -o s3://mosaics/{output}", crate::s3::SOURCE);
        cloud.smalti(&line).fails().reports(&[output, "s3:PutObject"]);

        assert_eq!(traffic.count(|request| request.bytes_out > 16 << 10), 0, "{command}");
    }
}

#[test]
fn a_missing_bucket_or_container_is_named() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    let [s3, google] = [Habit::BareETags, Habit::Google].map(StandIn::start);
    for (scheme, settings, what) in [
        ("s3", s3.settings(), "bucket"),
        ("gs", google.settings(), "bucket"),
        ("az", Azurite::start().settings(), "container"),
    ] {
        let slice = sandbox.smalti(&format!("slice {SOURCE} -o {scheme}://absent/a.mosaic.json"));
        slice.envs(settings).fails().reports(&[&format!("the {what} does not exist")]);
    }
}

#[test]
fn an_odd_key_beside_the_mosaic_does_not_stop_clean_up() {
    let (store, sandbox) = (StandIn::start(Habit::BareETags), Sandbox::empty());
    let odd = ["/b", "../b", "a\tb", ""];
    for key in odd {
        store.put(&format!("maps/{key}"), "odd".into());
    }
    let [_, report] = [1, 2].map(|edition| {
        slice(&store, &sandbox, edition, "--keep 0 --json").succeeds().hides("warning:").json()
    });
    assert_eq!(
        store.list("maps/").len(),
        odd.len() + 1 + report["slices"].as_array().unwrap().len()
    );
}

#[test]
fn a_409_on_a_read_is_no_lost_race() {
    let cloud = Cloud::with_source(&shapes::small_world());
    cloud.s3.traffic().inject(Fault::Code(409, "BlobArchived"), 1, Exchange::is_read);
    cloud.slice("").fails().reports(&["409", "rehydrated"]).hides("another build");
}

#[test]
fn azure_labels_a_slice_in_blocks_and_one_signature_reads_the_mosaic() {
    let store = Azurite::start();
    let sandbox = Sandbox::with_source(Tileset::default().with_zooms(0..=1, 2 * M).encode());
    let slice = sandbox.smalti(&format!("slice {SOURCE} -o {}", store.url(MANIFEST)));
    slice.envs(store.settings()).succeeds();

    let (headers, _) = store.read(&store.list("")[0]);
    assert_eq!(headers["content-type"], "application/vnd.pmtiles");
    assert_eq!(headers["cache-control"], "public, max-age=31536000, immutable");
    sandbox.smalti(&format!("verify {} --against {SOURCE}", store.signed_url(MANIFEST))).succeeds();
}
