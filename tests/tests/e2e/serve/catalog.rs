//! One server for many tilesets, MBTiles files among them.

use smalti_tests::fixture::{folder, mbtiles};
use smalti_tests::server::S3;

use super::*;

const INDEX: &str = "CREATE UNIQUE INDEX place ON tiles (zoom_level, tile_column, tile_row)";

fn names(server: &Server) -> Vec<String> {
    let catalog = server.get("/catalog.json").json(200);
    let tilesets = catalog["tilesets"].as_array().unwrap();
    tilesets.iter().map(|tileset| tileset["name"].as_str().unwrap().into()).collect()
}

#[track_caller]
fn assert_serves_under(server: &Server, name: &str, expected: &Tileset) {
    for (&id, bytes) in &expected.tiles {
        let answer = server.get_with(&format!("/{name}/{}", zxy(id)), &[GZIP]);
        assert!(answer.bytes == bytes, "{name}/{}: {}", zxy(id), answer.status);
    }
}

#[test]
fn a_folder_serves_its_mosaics_archives_and_mbtiles_but_not_their_slices() {
    let (world, patch) = (shapes::vector_world(), shapes::vector_patch());
    let sandbox = sandbox_with_mosaic(&world);
    let line =
        format!("partition --from-source {SOURCE} --to-pmtiles out/old.pmtiles --size-limit 64K");
    sandbox.smalti(&line).succeeds();
    sandbox.smalti(&format!("slice {SOURCE} -o out/plain.json --emit tilejson")).succeeds();
    sandbox.write("out/map.pmtiles", patch.encode());
    sandbox.write("out/<b>città #1.pmtiles", patch.encode());
    sandbox.write("out/notes.json", "{}");
    mbtiles::write(&sandbox.path("out/loose.mbtiles"), &patch);
    mbtiles::write(&sandbox.path("out/viewer.mbtiles"), &world).execute_batch(INDEX).unwrap();

    let server = Server::start(&sandbox, "out");

    assert_eq!(
        names(&server),
        ["<b>città #1", "loose", "map", "map.pmtiles", "old", "plain", "viewer"]
    );
    let odd = "%3Cb%3Ecitt%C3%A0%20%231";
    for name in ["map", "old", "plain", "viewer"] {
        assert_serves_under(&server, name, &world);
    }
    for name in ["map.pmtiles", "loose", odd] {
        assert_serves_under(&server, name, &patch);
    }
    let tile_json = server.get(&format!("/{odd}/tiles.json")).json(200);
    assert_eq!(tile_json["tiles"][0], format!("{}/{odd}/{{z}}/{{x}}/{{y}}.mvt", server.url));
    let page = server.get("/").text;
    assert!(page.contains(&format!(r#"href="./{odd}/">&lt;b&gt;città #1<"#)), "{page}");
    let statuses = [
        "/map/",
        "/map/viewer/main.js",
        "/viewer/9/0/0",
        "/other/0/0/0",
        "/tiles.json",
        "/healthz",
    ];
    assert_eq!(statuses.map(|path| server.get(path).status), [200, 200, 204, 404, 404, 200]);
}

#[test]
fn several_targets_go_by_their_names_and_a_missing_one_stops_the_start() {
    let sandbox = sandbox_with_mosaic(&shapes::vector_world());
    let slice = format!("out/{}", sandbox.mosaic().names()[0]);
    assert_eq!(
        names(&Server::start(&sandbox, &format!("{MANIFEST} {SOURCE} {slice}"))),
        ["map", "source"]
    );
    sandbox.smalti(&format!("export tilejson {MANIFEST} -o out/map.tilejson.json")).succeeds();
    let with_document = format!("{MANIFEST} {SOURCE} out/map.tilejson.json");
    assert_eq!(names(&Server::start(&sandbox, &with_document)), ["map", "source"]);
    for folder in ["a", "b"] {
        sandbox.write(&format!("{folder}/{SOURCE}"), sandbox.read(SOURCE));
    }
    serve(&sandbox, &format!("{SOURCE} a/{SOURCE} b/{SOURCE}")).fails().reports(&["b/", "rename"]);
    serve(&sandbox, &format!("{MANIFEST} absent.pmtiles")).fails().reports(&["absent.pmtiles"]);
}

#[test]
fn a_bucket_is_only_listed_at_the_start_and_asked_nothing_while_it_is_idle() {
    let (s3, sandbox) = (S3::start(), Sandbox::empty());
    s3.put("mosaics/maps/first.pmtiles", world_at(1).encode());
    s3.put("mosaics/maps/idle.pmtiles", world_at(1).encode());
    s3.put("mosaics/maps/broken.pmtiles", "<html>".into());
    let server = Server::of(serve(&sandbox, "s3://mosaics/maps/ --poll 10ms").using(&s3));
    let asked = |name: &'static str| s3.traffic().count(|request| request.path.contains(name));
    assert_eq!(asked(".pmtiles"), 0);
    assert_eq!(server.get("/idle/0/0/0").status, 200);
    assert_eq!(server.get("/broken/0/0/0").status, 502);

    let before = asked("idle");
    s3.put("mosaics/maps/second.pmtiles", world_at(2).encode());
    wait_until("the new tileset is served", || server.get("/second/0/0/0").status == 200);
    wait_until("the other has been polled often", || {
        server.get("/first/tiles.json").status == 200 && asked("first") > 20
    });
    assert!(asked("idle") <= before + 1);

    s3.remove("mosaics/maps/second.pmtiles");
    wait_until("it is gone", || !names(&server).contains(&"second".into()));
    assert_eq!(server.get("/second/0/0/0").status, 404);
}

#[test]
fn a_thousand_tilesets_stay_within_the_cache() {
    let (sandbox, world) = (Sandbox::empty(), Tileset::default().with_zooms(0..=2, K));
    let archive = world.encode();
    (0..1000).for_each(|number| sandbox.write(&format!("maps/{number}.pmtiles"), &archive));
    let server = Server::start(&sandbox, "maps --cache 1M");
    for number in 0..1000 {
        assert!(server.get(&format!("/{number}/0/0/0")).bytes == world.tiles[&tile(0, 0, 0)]);
    }
    assert!((100 * K..=1024 * K).contains(&server.metric("smalti_cache_size_bytes")));
}

#[test]
fn an_mbtiles_file_is_read_in_place_as_slice_would_read_it() {
    let (sandbox, plain) = (Sandbox::empty(), shapes::vector_patch().gunzipped());
    // Its rows are upside down, and its tiles are not compressed.
    mbtiles::write(&sandbox.path("map.mbtiles"), &folder::in_tms_order(&plain))
        .execute_batch(INDEX)
        .unwrap();
    let server = Server::start(&sandbox, "map.mbtiles --scheme xyz --scratch scratch");
    assert_eq!(sandbox.files_in("scratch"), [""; 0]);
    for (&id, bytes) in &plain.tiles {
        assert!(server.get(&format!("/{}.pbf", zxy(id))).bytes == bytes, "{}", zxy(id));
    }
    assert_eq!(server.get("/tiles.json").json(200)["maxzoom"], 4);

    let shown = sandbox.smalti("show map.mbtiles --json").succeeds().json();
    assert_eq!((&shown["kind"], &shown["min_zoom"]), (&json!("mbtiles"), &json!(3)));
    let mut one = plain.filtered(|at| at.z() == 4);
    one.tiles
        .insert(tile(4, 9, 3), sandbox.smalti("tile map.mbtiles 4/9/12").succeeds().stdout.into());
    assert!(one.gunzipped().tiles[&tile(4, 9, 3)] == plain.tiles[&tile(4, 9, 3)]);

    mbtiles::write(&sandbox.path("next"), &folder::in_tms_order(&shapes::vector_world()))
        .execute_batch(INDEX)
        .unwrap();
    std::fs::rename(sandbox.path("next"), sandbox.path("map.mbtiles")).unwrap();
    server.assert_serves(&shapes::vector_world());
}
