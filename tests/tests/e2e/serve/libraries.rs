//! The exported reader under each map library. Leaflet and OpenLayers run the examples of `web/README.md`.

use std::process::Command;

use smalti_tests::observe::Browser;

use super::maps::*;
use super::static_host::Page;
use super::*;
use crate::formats::installed;

const WHITE: [u8; 3] = [255; 3];

/// Opens the example that has `words`, on a static host beside the sandbox's mosaic.
fn open_example(words: &str, sandbox: &Sandbox) -> (Browser, FileServer) {
    let mut command = Command::new("node");
    command.arg(installed("js/readme-page.mjs")).arg(words).arg(sandbox.path("page"));
    Running::spawn(command, "readme-page.mjs".into()).exits_with(0);
    let (host, _) = hosted(&sandbox.mosaic());
    for name in sandbox.files_in("page") {
        host.put(&name, sandbox.read(&format!("page/{name}")));
    }
    let mut browser = Browser::start();
    browser.resize(1000, 600);
    browser.open(&host.url("page.html"));
    browser.wait_until("window.map?.project");
    (browser, host)
}

/// Waits, because tiles fade in.
#[track_caller]
fn wait_for_colour(browser: &mut Browser, place: [i32; 2], colour: [u8; 3]) {
    wait_until(&format!("{place:?} is {colour:?}"), || colour_at(browser, place) == colour);
}

#[test]
fn leaflet_and_openlayers_draw_pictures_and_a_safe_attribution() {
    let beacon = FileServer::start(Quirks::default());
    let metadata = json!({"attribution": hostile_html(&beacon.url("beacon"))});
    let sandbox = sandbox_with_mosaic(&Tileset { metadata, ..two_pictures() });

    for words in ["L.GridLayer", "ImageTileSource"] {
        let (mut browser, _host) = open_example(words, &sandbox);

        wait_for_colour(&mut browser, [-40, 40], RED);
        wait_for_colour(&mut browser, [40, -40], GREEN);
        assert_eq!(colour_at(&mut browser, [40, 40]), WHITE);
        browser.wait_until("document.body.textContent.includes('Credit and link')");
        assert_eq!(browser.run("'ran' in window"), false);
    }
    assert_eq!(beacon.traffic().count(|_| true), 0);
}

#[test]
fn openlayers_draws_the_example() {
    let (mut browser, _host) = open_example("VectorTileSource", &sandbox_with_example());

    wait_for_colour(&mut browser, [-50, -10], GREEN);
    assert_eq!(colour_at(&mut browser, [-30, 20]), WHITE);
}

#[test]
fn maplibre_is_told_the_size_and_the_encoding_of_pictures() {
    let metadata = json!({"tileSize": 256, "encoding": "terrarium"});
    let sandbox = sandbox_with_mosaic(&Tileset { metadata, ..two_pictures() });
    let mut page = Page::beside(&sandbox.mosaic());
    page.browser.run(&format!("show({HOSTED_MANIFEST:?}, null, {{zoom: 0.2}})"));
    wait_for_map(&mut page.browser);

    let heights = json!({"type": "raster-dem", "url": format!("mosaic://{HOSTED_MANIFEST}")});
    page.browser.run(&format!("void map.addSource('heights', {heights})"));
    page.browser.wait_until("map.getSource('heights').tiles");

    assert_eq!(page.browser.run("map.getSource('tiles').tileSize"), 256);
    assert_eq!(page.browser.run("map.getSource('heights').encoding"), "terrarium");
}
