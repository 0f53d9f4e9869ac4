//! The page at `/`, in a real browser.

use base64::prelude::{BASE64_STANDARD, Engine};
use ring::digest::{SHA384, digest};
use smalti_tests::observe::Browser;
use smalti_tests::server::Proxy;
use smalti_tests::{Slice, noise, tools};

use super::maps::*;
use super::*;
use crate::formats::installed;
use crate::formats::s2::sandbox_with_folder;

const MAPLIBRE: &str = "js/node_modules/maplibre-gl";
const BACKGROUND: [u8; 3] = [0x14, 0x26, 0x3c];

fn with_assets(sandbox: &Sandbox, target: &str) -> Server {
    Server::of(serve(sandbox, target).arg("--assets").arg(installed(MAPLIBRE).join("dist")))
}

fn visit(url: &str) -> Browser {
    let mut browser = Browser::start();
    browser.resize(1000, 600);
    browser.open(url);
    browser
}

fn click_at(browser: &mut Browser, place: [i32; 2]) {
    let [x, y] = point_of(browser, place);
    browser.click(x.into(), y.into());
}

/// The slice of a zoom whose box has a place.
fn slice_at(mosaic: &Mosaic, zoom: u8, place: [i32; 2]) -> &Slice {
    let [lon, lat] = place.map(|degrees| degrees * 10_000_000);
    let found = mosaic.slices.iter().find(|slice| {
        let [west, south, east, north] = slice.extent.bounds();
        slice.extent.has_zoom(zoom) && (west..east).contains(&lon) && (south..north).contains(&lat)
    });
    found.unwrap()
}

#[track_caller]
fn assert_no_problem(browser: &mut Browser) {
    assert_eq!(browser.run("document.getElementById('problem').textContent"), "");
}

/// Zoom 1 of terrain: a plateau in the north-west, a ridge along 90° E in the north-east, a plain
/// in the south-east, and a gap.
fn terrain(encoding: &str) -> Tileset {
    let picture = |metres_at: fn(u32) -> u32| {
        let pixel = |column| {
            let metres = metres_at(column);
            let code =
                if encoding == "mapbox" { (metres + 10_000) * 10 } else { (metres + 32_768) * 256 };
            code.to_be_bytes().into_iter().skip(1)
        };
        let row: Vec<_> = (0..256).flat_map(pixel).collect();
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, 256, 256);
        encoder.set_color(png::ColorType::Rgb);
        encoder.write_header().unwrap().write_image_data(&row.repeat(256)).unwrap();
        file.into()
    };
    let ridge = |column: u32| 1500 + 400 * 32_u32.saturating_sub(column.abs_diff(128));
    let tiles = [
        (tile(1, 0, 0), picture(|_| 1500)),
        (tile(1, 1, 0), picture(ridge)),
        (tile(1, 1, 1), picture(|_| 600)),
    ];
    Tileset { tiles: tiles.into(), metadata: json!({"encoding": encoding}), ..two_pictures() }
}

/// To allow for rounding in the shaders.
#[track_caller]
fn assert_near(found: [u8; 3], expected: [u8; 3]) {
    let is_near = found.iter().zip(expected).all(|(found, expected)| found.abs_diff(expected) <= 2);
    assert!(is_near, "{found:?} is not {expected:?}");
}

#[test]
fn it_draws_the_example_with_the_slices_of_each_zoom_and_a_click_names_one() {
    let sandbox = sandbox_with_example();
    let (server, mosaic) = (with_assets(&sandbox, MANIFEST), sandbox.mosaic());
    let mut browser = visit(&server.url);
    wait_for_map(&mut browser);
    let count = format!("{} slices", mosaic.slices.len());
    browser.wait_for(&["Countries of the world", &count, "countries", "Made with Natural Earth"]);
    assert_eq!(drawn_at(&mut browser, "tiles", [-50, -10]), json!(["Brazil"]));

    // Past zoom 6, the tiles are still those of zoom 6.
    for ((place, country), (zoom, tile_zoom)) in
        PLACES.into_iter().zip([(2.9, 2), (5.0, 5), (9.0, 6)])
    {
        go_to(&mut browser, place, zoom);
        let slice = slice_at(&mosaic, tile_zoom, place);
        assert_eq!(drawn_at(&mut browser, "tiles", place), json!([country]));
        assert_eq!(drawn_at(&mut browser, "slices", place), json!([slice.name]));

        click_at(&mut browser, place);
        let size = format!("{:.1} KiB", slice.bytes.len() as f64 / 1024.0);
        browser.wait_for(&[&slice.name, &size, country]);
    }

    go_to(&mut browser, [-3, 44], 3.0);
    click_at(&mut browser, [3, 26]);
    browser.wait_for(&["Algeria"]);
    wait_for_map(&mut browser);
    browser.screenshot("viewer");

    browser.run("document.querySelectorAll('input').forEach(box => box.click())");
    wait_for_map(&mut browser);
    assert_eq!(browser.run("map.queryRenderedFeatures().length"), 0);
    assert_no_problem(&mut browser);
    let is_own = |url: &String| url.contains(&server.url) || url.starts_with("data:");
    assert!(browser.requests().iter().all(is_own), "{:?}", browser.requests());
}

#[test]
fn a_layer_has_the_colour_of_its_swatch_even_in_the_chosen_slice() {
    let sandbox = sandbox_with_example();
    let server = with_assets(&sandbox, MANIFEST);
    let mut browser = visit(&server.url);
    wait_for_map(&mut browser);
    let (brazil, atlantic) = ([-50, -10], [-25, -20]);
    go_to(&mut browser, brazil, 3.0);

    let [red, green, blue] = colour_at(&mut browser, brazil);
    let swatch = browser.run("getComputedStyle(document.querySelector('.swatch')).backgroundColor");
    assert_eq!(swatch, format!("rgb({red}, {green}, {blue})"));

    click_at(&mut browser, brazil);
    browser.wait_for(&["Brazil"]);
    wait_for_map(&mut browser);
    assert_eq!(colour_at(&mut browser, atlantic), BACKGROUND);
}

#[test]
fn it_colours_and_shades_terrain_of_both_encodings_and_leaves_its_gaps_blank() {
    for encoding in ["terrarium", "mapbox"] {
        let sandbox = Sandbox::with_source(terrain(encoding).encode());
        let server = with_assets(&sandbox, SOURCE);
        let mut browser = visit(&server.url);
        wait_for_map(&mut browser);
        go_to(&mut browser, [0, 0], 1.0);

        // The colours that `style.js` gives to 1500 m and to 600 m.
        assert_near(colour_at(&mut browser, [-40, 40]), [0xd2, 0xb9, 0x8f]);
        assert_near(colour_at(&mut browser, [40, -40]), [0xcf, 0xd3, 0xa2]);
        assert_eq!(colour_at(&mut browser, [-40, -40]), BACKGROUND);
        let [west, east] = [[80, 40], [100, 40]].map(|slope| colour_at(&mut browser, slope)[0]);
        assert!(east < west - 4, "{encoding}: the slopes are {west} and {east}");
        assert_no_problem(&mut browser);

        let failing = Proxy::start(&server.url);
        let is_plateau = |request: &Exchange| request.path.ends_with("/1/0/0.png");
        failing.traffic().inject(Fault::Status(502), 1, is_plateau);
        browser.open(&failing.url());
        browser.wait_for(&["502", "1/0/0.png"]);
    }
}

#[test]
fn the_tile_size_decides_which_tiles_are_drawn_and_which_slices_are_outlined() {
    // A PNG ignores what follows it, and this gives each zoom a slice.
    let heavy = two_pictures().mapped(|picture| [picture, &noise(0, 40_000)[..]].concat());
    let [red, green] = [tile(1, 0, 0), tile(1, 1, 1)].map(|id| heavy.tiles[&id].clone());
    let two_zooms =
        Tileset { tiles: [(tile(1, 0, 0), red), (tile(2, 1, 1), green)].into(), ..heavy };
    let place = [-40, 40];

    for (size, zoom, colour) in
        [(json!(512), 1, RED), (json!("512"), 1, RED), (json!("large"), 2, GREEN)]
    {
        let tileset = Tileset { metadata: json!({"tileSize": size}), ..two_zooms.clone() };
        let sandbox = Sandbox::with_source(tileset.encode());
        sandbox.slice("--size-limit 64K").succeeds();
        let (server, mosaic) = (with_assets(&sandbox, MANIFEST), sandbox.mosaic());
        assert_eq!(mosaic.slices.len(), 2);
        let mut browser = visit(&server.url);
        wait_for_map(&mut browser);
        go_to(&mut browser, place, 1.0);

        assert_eq!(colour_at(&mut browser, place), colour, "{size}");
        let slice = slice_at(&mosaic, zoom, place);
        assert_eq!(drawn_at(&mut browser, "slices", place), json!([slice.name]), "{size}");
    }
}

#[test]
fn on_a_phone_the_panel_starts_folded_and_opens_at_a_tap_and_popups_fit() {
    let sandbox = sandbox_with_example();
    let server = with_assets(&sandbox, MANIFEST);
    let mut browser = Browser::start();
    browser.resize(375, 667);
    browser.open(&server.url);
    wait_for_map(&mut browser);
    let is_folded = "document.querySelector('aside').offsetHeight < 50";
    assert_eq!(browser.run(is_folded), true);
    browser.wait_for(&["Countries of the world"]);

    browser.click(100.0, 30.0);
    browser.wait_for(&["Slices", "zoom 0"]);
    browser.click(100.0, 30.0);
    browser.wait_until(is_folded);

    browser.click(115.0, 400.0);
    browser.wait_for(&[".pmtiles"]);
    let right = "document.querySelector('.maplibregl-popup').getBoundingClientRect().right";
    assert!(browser.run(right).as_f64().unwrap() <= 375.0);
}

#[test]
fn it_finds_the_layers_of_a_tileset_whose_metadata_lists_none() {
    let world = Tileset::decode(COUNTRIES).filtered(|at| at.z() == 0);
    let sandbox = Sandbox::with_source(Tileset { metadata: json!({}), ..world }.encode());
    let server = with_assets(&sandbox, SOURCE);
    let mut browser = visit(&server.url);
    wait_for_map(&mut browser);

    assert_eq!(drawn_at(&mut browser, "tiles", [-50, -10]), json!(["Brazil"]));
    assert_no_problem(&mut browser);
}

#[test]
fn it_draws_pictures_behind_a_proxys_prefix_and_tells_of_a_tile_that_fails() {
    let sandbox = Sandbox::with_source(two_pictures().encode());
    let server = with_assets(&sandbox, &format!("{SOURCE} --public-url https://cdn.example"));
    let proxy = Proxy::start(&server.url);
    let mut browser = visit(&proxy.url());
    wait_for_map(&mut browser);

    assert_eq!([[-40, 40], [40, -40]].map(|place| colour_at(&mut browser, place)), [RED, GREEN]);
    click_at(&mut browser, [40, -40]);
    browser.wait_for(&[SOURCE, &format!("{} B", sandbox.read(SOURCE).len())]);
    assert_no_problem(&mut browser);

    let failing = Proxy::start(&server.url);
    failing.traffic().inject(Fault::Status(502), 1, |request| request.path.ends_with("/1/0/0.png"));
    browser.open(&failing.url());
    browser.wait_for(&["502", "1/0/0.png"]);
}

#[test]
fn names_and_attributions_run_no_script_and_load_no_beacon() {
    let beacon = FileServer::start(Quirks::default());
    let hostile = hostile_html(&beacon.url("beacon"));
    let markup = "<img src=x onerror=window.ran=true>";
    let sandbox = sandbox_with_example();
    let mut mosaic = sandbox.mosaic();
    for (index, slice) in mosaic.slices.iter().enumerate() {
        let (slices, name) = (&mut mosaic.manifest["slices"], format!("{markup}{index}.pmtiles"));
        slices[&name] = slices.as_object_mut().unwrap().remove(&slice.name).unwrap();
        sandbox.write(&format!("out/{name}"), &slice.bytes);
    }
    mosaic.manifest["metadata"] = json!({
        "name": format!("</title>{markup}"),
        "attribution": hostile,
        "description": hostile,
        "tiles": [beacon.url("{z}/{x}/{y}")],
        "vector_layers": [{"id": "countries", "fields": {}}, {"id": hostile, "fields": {}}],
    });
    sandbox.write(MANIFEST, mosaic.manifest.to_string());
    let server = with_assets(&sandbox, MANIFEST);

    let mut browser = visit(&server.url);
    wait_for_map(&mut browser);
    click_at(&mut browser, [-50, -10]);

    let slice = format!("{markup}0.pmtiles");
    browser.wait_for(&[&format!("</title>{markup}"), "<script>window.ran", &slice, "Brazil"]);
    assert_shows_only_text_and_link(&mut browser, "#attribution");
    assert_eq!(browser.count("body :is(script, style, link, img, svg, iframe)"), 0);

    // Even markup that did get into the page would meet its policy.
    browser.run(&format!(
        "new Promise(failed => {{
            document.body.append(document.createRange().createContextualFragment({hostile:?}));
            document.images[0].addEventListener('error', () => failed());
        }})"
    ));
    assert_eq!(browser.run("'ran' in window"), false);
    assert_eq!(beacon.traffic().count(|_| true), 0);
}

#[test]
fn it_says_that_it_cannot_draw_s2() {
    let sandbox = sandbox_with_folder("fzxy");
    sandbox.slice_from("folder", "").succeeds();
    let server = with_assets(&sandbox, MANIFEST);
    visit(&server.url).wait_for(&["S2 cube", "s2tiles.json"]);
}

#[test]
fn without_assets_it_takes_the_tested_maplibre_from_a_cdn_and_refuses_an_altered_one() {
    let sandbox = Sandbox::with_source(two_pictures().encode());
    let server = Server::start(&sandbox, SOURCE);
    let read = |name: &str| std::fs::read(installed(MAPLIBRE).join(name)).unwrap();
    let package: Value = serde_json::from_slice(&read("package.json")).unwrap();
    let version = package["version"].as_str().unwrap();
    let url = |file| format!("https://unpkg.com/maplibre-gl@{version}/{file}");
    let (script, styles) = ("dist/maplibre-gl.js", "dist/maplibre-gl.css");

    let page = server.get("/").text;
    for file in [script, styles] {
        let hash = BASE64_STANDARD.encode(digest(&SHA384, &read(file)));
        let attributes = format!(r#""{}" integrity="sha384-{hash}""#, url(file));
        assert!(page.contains(&attributes), "no {attributes} in {page}");
    }
    assert_eq!(page.matches("https://").count(), 2);
    let manual = std::fs::read_to_string(tools::repository().join("docs/serving.md")).unwrap();
    assert!(manual.contains(&format!("maplibre-gl@{version}")));

    let visit_with = |addition: &[u8]| {
        let mut browser = Browser::start();
        browser.stand_in(&url(script), "text/javascript", &[&read(script), addition].concat());
        browser.stand_in(&url(styles), "text/css", &read(styles));
        browser.open(&server.url);
        browser
    };
    let mut browser = visit_with(b"");
    wait_for_map(&mut browser);
    assert_eq!(colour_at(&mut browser, [40, -40]), GREEN);
    assert_eq!(browser.run("getComputedStyle(map.getCanvas()).position"), "absolute");
    visit_with(b";").wait_for(&["MapLibre could not be loaded"]);
}

#[test]
fn assets_must_hold_maplibre_and_nothing_else_in_them_is_served() {
    let sandbox = Sandbox::with_source(two_pictures().encode());
    let arguments = format!("{SOURCE} --assets assets");
    sandbox.write("assets/maplibre-gl.css", "");
    sandbox.write("assets/private.js", "");
    serve(&sandbox, &arguments).fails().reports(&["assets/maplibre-gl.js"]);

    sandbox.write("assets/maplibre-gl.js", "// No library.");
    let server = Server::start(&sandbox, &arguments);

    assert_eq!(server.get("/viewer/maplibre-gl.js").text, "// No library.");
    for path in ["/viewer/private.js", "/viewer/..%2Fsource.pmtiles"] {
        assert_eq!(server.get(path).status, 404, "{path}");
    }
    visit(&server.url).wait_for(&["MapLibre could not be loaded"]);
}
