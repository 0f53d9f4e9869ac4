//! Serving a target that changes.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use smalti_tests::server::S3;

use super::*;

const LAST_REVISION: u8 = 3;

/// Tells the clients to stop when it is dropped, so that a failed test ends too.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::SeqCst);
    }
}

#[track_caller]
fn wait_for_revision(server: &Server, revision: u8) {
    wait_until("the new revision is served", || server.tile(tile(0, 0, 0)).bytes[0] == revision);
}

/// Has two clients ask for every tile over and over while `publish` makes each revision.
fn load_through_rebuilds(server: &Server, publish: impl Fn(&Tileset)) {
    let revisions: Vec<_> = (0..=LAST_REVISION).map(world_at).collect();
    let stopped = AtomicBool::new(false);
    let client = || {
        let mut latest = 0;
        for &id in revisions[0].tiles.keys().cycle() {
            let answer = server.tile(id);
            assert_eq!(answer.status, 200, "{}: {}", zxy(id), answer.text);
            let revision = usize::from(answer.bytes[0]);
            assert!(answer.bytes == revisions[revision].tiles[&id], "{} is wrong", zxy(id));
            assert!(revision >= latest, "back from revision {latest} to {revision}");
            latest = revision;
            if stopped.load(Ordering::SeqCst) {
                break;
            }
        }
    };
    thread::scope(|clients| {
        let _stop = Stop(&stopped);
        clients.spawn(client);
        clients.spawn(client);
        for revision in 1..=LAST_REVISION {
            publish(&world_at(revision));
            wait_for_revision(server, revision);
        }
    });
    server.assert_serves(&world_at(LAST_REVISION));
}

#[test]
fn a_load_through_rebuilds_sees_no_error() {
    // Without a cache, every request opens its slice, and so meets the deletions.
    for (keep, cache) in [(1, "64M"), (0, "64M"), (0, "1")] {
        let sandbox = sandbox_with_mosaic(&world_at(0));
        let server = Server::start(&sandbox, &format!("{MANIFEST} --cache {cache}"));
        load_through_rebuilds(&server, |next| rebuild(&sandbox, next, &format!("--keep {keep}")));
    }
}

#[test]
fn a_load_through_rebuilds_in_a_bucket_that_keep_nothing_sees_no_error() {
    let (s3, sandbox, target) = (S3::start(), Sandbox::empty(), "s3://mosaics/map.mosaic.json");
    let publish = |tileset: &Tileset| {
        sandbox.write(SOURCE, tileset.encode());
        let line = format!("slice {SOURCE} -o {target} --size-limit 64K --keep 0");
        sandbox.smalti(&line).using(&s3).succeeds();
    };
    publish(&world_at(0));
    load_through_rebuilds(&Server::of(serve(&sandbox, target).using(&s3)), publish);
}

#[test]
fn a_load_through_replacements_of_a_plain_archive_sees_no_error() {
    let sandbox = Sandbox::with_source(world_at(0).encode());
    load_through_rebuilds(&Server::start(&sandbox, SOURCE), |next| {
        sandbox.write("next", next.encode());
        std::fs::rename(sandbox.path("next"), sandbox.path(SOURCE)).unwrap();
    });
}

#[test]
fn a_new_manifest_is_noticed_with_no_slice_missed_and_unchanged_tiles_keep_their_etags() {
    let sandbox = sandbox_with_mosaic(&world_at(0));
    let mut server = Server::start(&sandbox, MANIFEST);
    let tags = |server: &Server| [0, 1].map(|x| server.tile(tile(3, x, 0)).header("etag"));
    let before = tags(&server);
    let next = world_at(0).with_tile(tile(3, 1, 0), 99).with_tile(tile(4, 0, 0), 99);

    rebuild(&sandbox, &next, "");
    wait_until("it is noticed", || server.get("/tiles.json").json(200)["maxzoom"] == 4);
    server.process.wait_for_log("serving its new version");

    server.assert_serves(&next);
    let after = tags(&server);
    assert!(before[0] == after[0] && before[1] != after[1], "{before:?} {after:?}");
}

#[test]
fn a_request_whose_slice_is_deleted_under_it_is_answered_from_the_new_revision() {
    let sandbox = sandbox_with_mosaic(&world_at(0));
    let (old, id) = (sandbox.mosaic(), tile(3, 7, 0));
    rebuild(&sandbox, &world_at(1), "");
    let (host, url) = hosted(&old);
    let server = Server::start(&sandbox, &url);
    let gate = host.traffic().hold(is_for_slice);

    let answer = thread::scope(|client| {
        let request = client.spawn(|| server.tile(id));
        wait_until("the old slice is asked for", || gate.is_reached());
        replace_hosted(&host, &old, &sandbox.mosaic());
        gate.release();
        request.join().unwrap()
    });

    assert_eq!(answer.status, 200);
    assert!(answer.bytes == world_at(1).tiles[&id]);
}

#[test]
fn a_host_that_answers_403_for_a_deleted_slice_fails_no_request_either() {
    let sandbox = sandbox_with_mosaic(&world_at(0));
    let old = sandbox.mosaic();
    rebuild(&sandbox, &world_at(1), "");
    let (host, url) = hosted(&old);
    let server = Server::start(&sandbox, &url);

    put_mosaic(&host, &sandbox.mosaic());
    let is_old = move |read: &Exchange| old.names().iter().any(|name| read.path.ends_with(name));
    host.traffic().inject(Fault::Status(403), usize::MAX, is_old);

    server.assert_serves(&world_at(1));
}

#[test]
fn a_broken_or_missing_manifest_leaves_the_old_one_served_until_a_good_one_comes() {
    let sandbox = sandbox_with_mosaic(&world_at(0));
    let (host, url) = hosted(&sandbox.mosaic());
    let mut server = Server::start(&sandbox, &format!("{url} --poll 0s"));

    host.put(HOSTED_MANIFEST, r#"{"version": 1, "slices": {"#);
    server.assert_serves(&world_at(0));
    server.process.wait_for_log("not a valid mosaic manifest");

    host.remove(HOSTED_MANIFEST);
    let looks = host.traffic().count(is_for_manifest);
    server.assert_serves(&world_at(0));
    assert!(host.traffic().count(is_for_manifest) > looks + 1);
    assert_eq!(server.get("/readyz").status, 200);

    rebuild(&sandbox, &world_at(1), "");
    // The host starts a deleted file's versions afresh.
    for _ in 0..2 {
        put_mosaic(&host, &sandbox.mosaic());
    }
    wait_for_revision(&server, 1);
}
