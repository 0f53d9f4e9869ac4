//! Which bytes an address gives.

use super::*;
use crate::formats::s2::{CUBE, library};

/// Asks for every address of the example's zooms, whether or not it has a tile there.
#[track_caller]
fn assert_serves_the_example(server: &Server) {
    let countries = Tileset::decode(COUNTRIES);
    server.assert_serves(&countries);
    let grid = Tileset::default().with_zooms(0..=6, 0).tiles.into_keys();
    for id in grid.filter(|id| !countries.tiles.contains_key(id)) {
        assert_eq!(server.tile(id).status, 204, "{}", zxy(id));
    }
}

#[test]
fn every_tile_of_the_example_comes_back_from_our_mosaic() {
    assert_serves_the_example(&Server::start(&sandbox_with_example(), MANIFEST));
}

#[test]
fn every_tile_of_the_example_comes_back_from_a_mosaic_of_the_original() {
    assert_serves_the_example(&Server::start(&sandbox_with_example_of_the_original(), MANIFEST));
}

#[test]
fn a_plain_archive_is_served_too() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    Server::start(&sandbox, SOURCE).assert_serves(&shapes::small_world());
}

#[test]
fn a_manifest_from_before_version_1_is_served() {
    let sandbox = sandbox_with_mosaic(&shapes::vector_world());
    sandbox.write(MANIFEST, before_version_1(&sandbox.mosaic()).to_string());
    Server::start(&sandbox, MANIFEST).assert_serves(&shapes::vector_world());
}

#[test]
fn an_absent_tile_is_204_and_a_malformed_address_400() {
    let sandbox = sandbox_with_mosaic(&shapes::vector_patch());
    let server = Server::start(&sandbox, MANIFEST);
    for (status, paths) in [
        (200, "/3/2/1.mvt /3/2/1.pbf /3/2/1 /3/2/1.mvt?key=value"),
        (204, "/3/0/0.mvt /0/0/0.mvt /20/5/5.mvt"),
        (400, "/3/8/0.mvt /3/0/8.mvt /3/-1/0.mvt /3/+2/1.mvt /a/0/0.mvt /3//1.mvt /99/0/0.mvt"),
        (400, "/3/4294967298/1.mvt /3/2/1.png /0/3/2/1.mvt"),
        (404, "/favicon.ico /3/2"),
    ] {
        for path in paths.split(' ') {
            let answer = server.get(path);
            assert_eq!(answer.status, status, "{path}");
            assert_eq!(answer.bytes.is_empty(), status == 204, "{path}");
        }
    }
    assert_eq!(server.send("POST", "/3/2/1.mvt", &[], "").status, 405);
}

#[test]
fn s2_tiles_have_their_face_in_front() {
    let sandbox = Sandbox::empty();
    library(&sandbox, "write", CUBE);
    sandbox.slice_from(CUBE, "--size-limit 64K").succeeds();

    for target in [CUBE, MANIFEST] {
        let server = Server::start(&sandbox, target);
        for face in 0..6 {
            for (x, y) in [(0, 0), (39, 0), (17, 64), (0, 127), (39, 127)] {
                let text = server.get(&format!("/{face}/7/{x}/{y}.png")).text;
                assert_eq!(text, format!("\u{fffd}PNG of {face}/{x}/{y}"), "{target}");
            }
        }
        let statuses = ["/5/7/40/0.png", "/6/7/0/0.png", "/7/0/0.png", "/tiles.json"]
            .map(|path| server.get(path).status);
        assert_eq!(statuses, [204, 400, 400, 404], "{target}");
    }
}
