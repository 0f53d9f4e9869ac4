//! Making a release, filling it, and reading it.

use serde_json::json;
use smalti_tests::cluster::{Api, Cluster, Coordinator, Database};
use smalti_tests::fixture::mbtiles;

use super::*;

#[test]
fn a_rebuild_sends_only_what_changed_and_needs_no_disk() {
    let hub = Hub::on(GitHub::start());
    hub.slice(1, "").with_file_size_limit(8 * K).succeeds();
    assert_eq!(hub.github.drafts(TAG), [false]);
    let first = hub.uploads();
    hub.slice(2, "--dry-run").succeeds();
    hub.slice(2, "").succeeds();
    hub.slice(2, "").succeeds();
    assert_eq!(hub.uploads() - first, 2, "one slice and the manifest");
    hub.assert_holds_just(&world(2));
}

#[test]
fn every_mishap_of_an_upload_is_mended_for_slices_and_for_the_manifest() {
    use Mishap::{Garbled, LostReply, PrimaryLimit, SecondaryLimit, Starter};
    let hub = Hub::on(GitHub::start());
    hub.slice(0, "").succeeds();
    for (revision, mishap) in (1..).zip([Starter, LostReply, Garbled, SecondaryLimit, PrimaryLimit])
    {
        let (before, mended) = (
            hub.uploads(),
            if mishap == LostReply { &[mishap][..] } else { &[mishap, Mishap::None] },
        );
        hub.github.befall(&mended.repeat(2));
        hub.slice(revision, "").succeeds();
        assert_eq!(hub.uploads() - before, 2 * mended.len(), "{mishap:?}");
        hub.assert_holds_just(&world(revision));
    }
}

#[test]
fn any_call_may_fail_before_or_after_it_has_worked() {
    for (seed, fault) in (0..).zip([Fault::Status(502), Fault::DropRequest, Fault::DropResponse]) {
        let (hub, random) =
            (Hub::on(GitHub::private()), std::sync::Mutex::new(fastrand::Rng::with_seed(seed)));
        hub.github
            .traffic()
            .inject(fault, usize::MAX, move |_| random.lock().unwrap().u8(..5) == 0);
        for revision in 1..=3 {
            hub.slice(revision, "").succeeds();
        }
        hub.slice(3, "").succeeds();
        hub.assert_holds_just(&world(3));
        assert_eq!(hub.github.drafts(TAG), [false]);
    }
}

#[test]
fn what_github_would_refuse_is_refused_before_the_first_upload() {
    let hub = Hub::on(GitHub::start());
    hub.sandbox.write(SOURCE, world(0).encode());
    let slice = |output: &str| hub.smalti(&format!("slice {SOURCE} -o github://{output}"));
    slice("owner/maps/v1/map.json --size-limit 2G").is_wrong_usage().reports(&["2 GiB"]);
    slice("owner/maps/v1/città.mosaic.json").fails().reports(&["would change this name"]);
    slice("owner/maps/v1/città.json --dry-run").fails().reports(&["would change this name"]);
    slice("owner/maps/v1/a/map.json").is_wrong_usage().reports(&["no folders"]);
    slice("owner/mapz/v1/map.json").fails().reports(&["repository does not exist"]);
    slice("owner/maps/v1/map.json").env("GITHUB_TOKEN", "").fails().reports(&["GITHUB_TOKEN"]);
    let wrong = slice("owner/maps/v1/map.json").env("GITHUB_TOKEN", "hunter2").fails();
    wrong.reports(&["refused the token"]).hides("hunter2");
    assert_eq!(hub.github.traffic().count(|request| !request.is_read()), 0);
}

#[test]
fn a_full_release_takes_a_small_rebuild_but_no_large_one() {
    let hub = Hub::on(GitHub::start());
    hub.slice(1, "").succeeds();
    for number in hub.github.names(TAG).len()..998 {
        hub.github.put(TAG, &format!("other-{number}"), "x".into());
    }
    hub.slice(2, "").succeeds();
    let before = hub.uploads();
    hub.sandbox.write("3.pmtiles", shapes::small_world().encode());
    hub.slice(3, "--dry-run").fails().reports(&["room for 1;"]);
    hub.slice(3, "").fails().reports(&["room for 1;", "--keep 0"]);
    assert_eq!(hub.uploads(), before);
    hub.mosaic().assert_holds(&world(2), LEAST);

    let full = hub.github.names(TAG).len();
    hub.smalti(&format!("slice {MOSAIC} -o {MOSAIC} --size-limit {LEAST} --keep 0")).succeeds();
    assert_eq!(hub.github.names(TAG).len(), full - 1);
}

#[test]
fn an_immutable_release_is_filled_as_a_draft_and_never_rebuilt() {
    let hub = Hub::on(GitHub::immutable());
    hub.slice(1, "--emit tilejson").succeeds().hides("warning:");
    assert_eq!(hub.github.drafts(TAG), [false]);
    assert!(hub.github.names(TAG).contains(&"map.tilejson.json".into()));
    let before = hub.uploads();
    hub.slice(1, "--emit tilejson").succeeds();
    hub.slice(2, "").fails().reports(&["immutable", "new tag"]);
    assert_eq!(hub.uploads(), before);
}

#[test]
fn somebody_elses_draft_is_filled_but_not_published() {
    let hub = Hub::on(GitHub::immutable());
    hub.github.draft(TAG);
    for revision in [1, 2] {
        hub.slice(revision, "").succeeds();
    }
    hub.assert_holds_just(&world(2));
    assert_eq!(hub.github.drafts(TAG), [true]);
}

#[test]
fn update_sync_and_join_write_there_and_a_tag_may_have_a_slash() {
    let hub = Hub::on(GitHub::private());
    hub.slice(1, "").succeeds();
    hub.sandbox.write("patch.pmtiles", world(2).filtered(|at| at.z() == 3 && at.x() == 3).encode());
    let copy = "github://owner/maps/tiles%2F2026";
    hub.github.befall(&[Mishap::None, Mishap::None, Mishap::Starter]);
    for line in [
        format!("update {MOSAIC} patch.pmtiles"),
        format!("sync {MOSAIC} {copy}/"),
        format!("join {copy}/{NAME} -o {copy}/one.pmtiles"),
        format!("join {MOSAIC} -o {copy}/one.pmtiles --force"),
    ] {
        hub.smalti(&line).succeeds();
    }
    hub.assert_holds_just(&world(2));
    assert!(Tileset::decode(hub.github.read("tiles/2026", "one.pmtiles")).tiles == world(2).tiles);
    assert_eq!(hub.github.drafts("tiles/2026"), [false]);
}

#[test]
fn a_public_map_is_served_with_no_call_to_the_api_and_signed_urls_are_used_until_they_expire() {
    let hub = Hub::on(GitHub::start());
    hub.slice(1, "").succeeds();
    let count =
        |part: &'static str| hub.github.traffic().count(|request| request.path.contains(part));
    let calls = count("/api/");
    let mut process = hub.smalti(&format!("serve {MOSAIC} --port 0 --poll 1h")).start();
    let server = Api::once_listening(&mut process);
    let redirects_for_all_tiles = || {
        let before = count("/download/");
        for (id, bytes) in world(1).tiles {
            assert!(server.get(&format!("/{}", smalti_tests::zxy(id))).bytes == bytes);
        }
        count("/download/") - before
    };
    let slices = hub.mosaic().slices.len();
    assert_eq!([(); 2].map(|()| redirects_for_all_tiles()), [slices, 0]);
    hub.github.expire_signed_urls();
    assert_eq!((redirects_for_all_tiles(), count("/api/")), (slices, calls));
}

#[test]
fn a_job_publishes_an_mbtiles_file_in_a_repository_that_is_allowed() {
    let (cluster, hub) = (Cluster::on(Database::fresh()), Hub::on(GitHub::start()));
    let source = cluster.sandbox.path("world.mbtiles");
    mbtiles::write(&source, &shapes::vector_world());
    let allowed = format!(
        "--allow github://owner/maps/planet --allow {}",
        cluster.sandbox.path("").display()
    );
    let coordinator = Coordinator::once_listening(
        cluster.coordinator_command(&allowed).using(&hub.github).start(),
    );
    let _worker = cluster.client(&coordinator, "worker").using(&hub.github).start();

    let spec = |output: &str| json!({"sources": [source], "output": output, "size_limit": "64K"});
    coordinator.offer(&spec("github://owner/maps/planet2/map.json")).refuses(403, "planet2");
    coordinator.wait_until(&coordinator.submit(&spec(MOSAIC)), "succeeded");
    hub.assert_holds_just(&shapes::vector_world());
    assert_eq!(hub.github.drafts(TAG), [false]);
}
