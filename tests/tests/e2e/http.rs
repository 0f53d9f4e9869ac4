//! Sources on plain web hosts.

use smalti_tests::server::{ETags, Exchange, Fault, FileServer, Quirks};
use smalti_tests::{MANIFEST, Sandbox, shapes, tile};

use crate::{LEAST, assert_unpublished, sandbox_with_mosaic};

const SIGNED_QUERY: &str = "expires=99&signature=hush%2Bhush";
const SIGNED: Quirks = Quirks {
    ignores_range: false,
    etags: ETags::Strong,
    redirects: false,
    required_query: Some(SIGNED_QUERY),
    headers: &[],
};

#[track_caller]
fn assert_slices_from(server: &FileServer, query: &str) {
    let (tileset, sandbox) = (shapes::small_world(), Sandbox::empty());
    let url = server.put("world.pmtiles", tileset.encode());
    sandbox.slice_from(&format!("{url}{query}"), "--size-limit 64K").succeeds().hides("hush");
    sandbox.mosaic().assert_holds(&tileset, LEAST);
    assert!(!sandbox.mosaic().manifest.to_string().contains("hush"));
}

#[test]
fn a_source_is_read_with_any_kind_of_etag() {
    for etags in [ETags::Strong, ETags::Weak, ETags::Absent] {
        assert_slices_from(&FileServer::start(Quirks { etags, ..Quirks::default() }), "");
    }
}

#[test]
fn redirects_are_followed() {
    assert_slices_from(&FileServer::start(Quirks { redirects: true, ..Quirks::default() }), "");
}

#[test]
fn a_signed_query_is_sent_unchanged_and_never_shown() {
    assert_slices_from(&FileServer::start(SIGNED), &format!("?{SIGNED_QUERY}"));
}

#[test]
fn a_signed_query_is_kept_out_of_errors() {
    let (server, sandbox) = (FileServer::start(SIGNED), Sandbox::empty());
    server.put("page.pmtiles", "<html></html>");
    server.put("world.pmtiles", shapes::small_world().encode());
    for (name, query, cause) in [
        ("world.pmtiles", "signature=hush-but-wrong", "403"),
        ("absent.pmtiles", SIGNED_QUERY, "not found"),
        ("page.pmtiles", SIGNED_QUERY, "HTML"),
    ] {
        let url = format!("{}?{query}", server.url(name));
        sandbox.slice_from(&url, "").fails().reports(&[name, cause]).hides("hush");
    }
}

#[test]
fn a_password_in_a_url_is_kept_out_of_errors() {
    let server = FileServer::start(Quirks::default());
    let url = server.url("absent.pmtiles").replace("://", "://reader:hush@");
    Sandbox::empty().slice_from(&url, "").fails().reports(&["absent.pmtiles"]).hides("hush");
}

#[test]
fn show_keeps_a_signed_query_to_itself() {
    let server = FileServer::start(SIGNED);
    let url = server.put("world.pmtiles", shapes::small_world().encode());
    for command in ["show", "show --json", "verify", "verify --json"] {
        Sandbox::empty()
            .smalti(&format!("{command} {url}?{SIGNED_QUERY}"))
            .succeeds()
            .hides("hush");
    }
}

#[test]
fn a_server_that_ignores_range_is_refused() {
    let server = FileServer::start(Quirks { ignores_range: true, ..Quirks::default() });
    let url = server.put("world.pmtiles", shapes::small_world().encode());
    let sandbox = Sandbox::empty();
    sandbox.slice_from(&url, "").fails().reports(&[&url, "range"]);
    assert_unpublished(&sandbox.output_files());
}

#[test]
fn passing_faults_are_retried() {
    for fault in [Fault::Status(503), Fault::DropRequest, Fault::CutBody] {
        let server = FileServer::start(Quirks::default());
        let past_the_start =
            |request: &Exchange| request.range.as_ref().is_some_and(|range| range.start > 0);
        server.traffic().inject(fault, 2, past_the_start);
        assert_slices_from(&server, "");
        assert_eq!(server.traffic().count(|request| request.sabotaged), 2, "{fault:?}");
    }
}

#[test]
fn a_source_that_changes_mid_run_fails_the_build_with_any_kind_of_etag() {
    for etags in [ETags::Strong, ETags::Weak, ETags::Absent] {
        let (server, sandbox) =
            (FileServer::start(Quirks { etags, ..Quirks::default() }), Sandbox::empty());
        let mut archive = shapes::small_world().encode();
        let url = server.put("world.pmtiles", archive.clone());
        let last_byte = archive.len() as u64 - 1..archive.len() as u64;
        let gate = server.traffic().hold(move |request| request.reads(&last_byte));

        let mut running = sandbox.slice_from(&url, "--size-limit 64K").start();
        running.wait_at(&gate);
        *archive.last_mut().unwrap() ^= 1;
        server.put("world.pmtiles", archive);
        gate.release();

        running.exits_with(1).reports(&[&url, "changed"]);
        assert_unpublished(&sandbox.output_files());
    }
}

#[test]
fn a_hosted_mosaic_is_read_from_beside_its_manifest() {
    let tileset = shapes::small_world();
    let (server, sandbox) = (FileServer::start(Quirks::default()), sandbox_with_mosaic(&tileset));
    for name in sandbox.output_files() {
        let path = format!("out/{name}");
        server.put(&path, sandbox.read(&path));
    }
    let (url, elsewhere) = (server.url(MANIFEST), Sandbox::empty());

    let outcome = elsewhere.smalti(&format!("tile {url} 4 9 5")).succeeds();
    assert!(outcome.stdout == tileset.tiles[&tile(4, 9, 5)]);
    elsewhere.smalti(&format!("verify {url}")).succeeds();
}

#[test]
fn gs_and_az_sources_are_read_from_their_endpoints() {
    // To a reader, both clouds are file hosts that have a folder for each bucket.
    let (server, tileset) = (FileServer::start(Quirks::default()), shapes::small_world());
    let endpoint = server.put("maps/world", tileset.encode()).replace("/maps/world", "");
    let google_key =
        r#"{"private_key": "", "private_key_id": "", "client_email": "", "disable_oauth": true}"#;
    for source in ["gs://maps/world", "az://maps/world"] {
        let sandbox = Sandbox::empty();
        sandbox
            .slice_from(source, "--size-limit 64K")
            .env("GOOGLE_BASE_URL", &endpoint)
            .env("GOOGLE_SERVICE_ACCOUNT_KEY", google_key)
            .env("AZURE_STORAGE_ENDPOINT", &endpoint)
            .env("AZURE_STORAGE_ACCOUNT_NAME", "dummy")
            .env("AZURE_STORAGE_ACCOUNT_KEY", "ZHVtbXk=")
            .succeeds();
        sandbox.mosaic().assert_holds(&tileset, LEAST);
    }
}
