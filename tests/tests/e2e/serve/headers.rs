//! Media types, codings, validators, caching and CORS.

use smalti_tests::fixture::Compression;

use super::*;

const TILE: &str = "/2/1/1.mvt";
const ALLOWED_ORIGIN: &str = "access-control-allow-origin";

fn plain_world() -> Tileset {
    shapes::vector_world().gunzipped()
}

#[test]
fn each_kind_of_tile_has_its_media_type_and_extension() {
    for (tile_type, extension, media_type) in [
        (1, "mvt", "application/vnd.mapbox-vector-tile"),
        (2, "png", "image/png"),
        (3, "jpg", "image/jpeg"),
        (4, "webp", "image/webp"),
        (5, "avif", "image/avif"),
        (6, "mlt", "application/vnd.maplibre-vector-tile"),
    ] {
        let tileset = Tileset { tile_type, ..Tileset::default().with_zooms(0..=0, 9) };
        let sandbox = Sandbox::with_source(tileset.encode());
        let server = Server::start(&sandbox, SOURCE);

        let answer = server.get_with(&format!("/0/0/0.{extension}"), &[GZIP]);

        assert_eq!((answer.status, answer.header("content-type")), (200, media_type.into()));
        assert_eq!(answer.header("content-encoding"), "");
        let template = format!("{}/{{z}}/{{x}}/{{y}}.{extension}", server.url);
        assert_eq!(server.get("/tiles.json").json(200)["tiles"], json!([template]));
    }
}

#[test]
fn a_compressed_tile_passes_through_to_clients_that_accept_it_and_is_decoded_for_others() {
    let id = tile(2, 1, 1);
    for (compression, coding) in
        [(Compression::Gzip, "gzip"), (Compression::Brotli, "br"), (Compression::Zstd, "zstd")]
    {
        let stored = plain_world().compressed(compression);
        let sandbox = sandbox_with_mosaic(&stored);
        let server = Server::start(&sandbox, MANIFEST);
        let accepting = |list: &str| server.get_with(TILE, &[("accept-encoding", list)]);

        for answer in [coding, "deflate, gzip;q=0.5, br, zstd", "*"].map(accepting) {
            assert_eq!(answer.header("content-encoding"), coding);
            assert_eq!(answer.header("vary"), "Accept-Encoding");
            assert!(answer.bytes == stored.tiles[&id]);
        }
        let refusals = ["identity", "deflate", &format!("{coding};q=0, *")].map(accepting);
        for answer in refusals.into_iter().chain([server.get(TILE)]) {
            assert_eq!(answer.header("content-encoding"), "");
            assert_eq!(answer.header("vary"), "Accept-Encoding");
            assert!(answer.bytes == plain_world().tiles[&id]);
        }
    }
}

#[test]
fn a_tile_that_cannot_be_decoded_is_502() {
    let cut_short = shapes::vector_world().mapped(|tile| tile[..100].to_vec());
    let sandbox = Sandbox::with_source(cut_short.encode());
    assert_eq!(Server::start(&sandbox, SOURCE).get(TILE).status, 502);
}

#[test]
fn a_known_etag_is_304_and_each_tile_and_coding_has_its_own() {
    let sandbox = sandbox_with_mosaic(&shapes::vector_world());
    let server = Server::start(&sandbox, MANIFEST);
    let tag = server.get_with(TILE, &[GZIP]).header("etag");

    for known in [tag.clone(), format!("W/{tag}"), format!("\"other\", {tag}")] {
        let answer = server.get_with(TILE, &[GZIP, ("if-none-match", &known)]);
        assert_eq!((answer.status, answer.bytes.len()), (304, 0), "{known}");
        assert_eq!(answer.header("etag"), tag);
        assert_eq!(answer.header("cache-control"), "public, max-age=60");
    }
    assert_eq!(server.get_with(TILE, &[("if-none-match", &tag)]).status, 200);
    assert_eq!(server.get_with("/2/1/2.mvt", &[GZIP, ("if-none-match", &tag)]).status, 200);

    let replica = Server::start(&sandbox, SOURCE);
    assert_eq!(replica.get_with(TILE, &[GZIP]).header("etag"), tag);
}

#[test]
fn head_gives_a_tiles_headers_alone() {
    let sandbox = Sandbox::with_source(shapes::vector_world().encode());
    let server = Server::start(&sandbox, SOURCE);
    let [whole, head] = ["GET", "HEAD"].map(|method| server.send(method, TILE, &[GZIP], ""));
    assert_eq!((head.status, head.header("etag")), (200, whole.header("etag")));
    assert_eq!(head.header("content-length"), whole.bytes.len().to_string());
}

#[test]
fn tiles_are_kept_for_max_age_documents_are_revalidated_and_errors_are_not_kept() {
    let sandbox = Sandbox::with_source(shapes::vector_world().encode());
    let server = Server::start(&sandbox, &format!("{SOURCE} --max-age 2h"));
    let caching = |path| server.get(path).header("cache-control");

    assert_eq!([TILE, "/9/0/0.mvt"].map(caching), ["public, max-age=7200"; 2]);
    assert_eq!(caching("/0/1/1.mvt"), "no-store");
    for path in ["/tiles.json", "/slices.json", "/"] {
        assert_eq!(caching(path), "no-cache");
        let tag = server.get(path).header("etag");
        assert_eq!(server.get_with(path, &[("if-none-match", &tag)]).status, 304, "{path}");
    }
}

#[test]
fn any_origin_may_read_tiles_documents_and_errors_by_default() {
    let sandbox = Sandbox::with_source(shapes::vector_world().encode());
    let server = Server::start(&sandbox, SOURCE);
    let origin = ("origin", "https://maps.example");

    for path in [TILE, "/9/0/0.mvt", "/0/1/1.mvt", "/tiles.json"] {
        assert_eq!(server.get_with(path, &[origin]).header(ALLOWED_ORIGIN), "*", "{path}");
    }
    assert_eq!(server.get_with("/metrics", &[origin]).header(ALLOWED_ORIGIN), "");
    let preflight =
        server.send("OPTIONS", TILE, &[origin, ("access-control-request-method", "GET")], "");
    assert_eq!((preflight.status, preflight.header(ALLOWED_ORIGIN)), (204, "*".into()));
    assert!(preflight.header("access-control-allow-methods").contains("GET"));
}

#[test]
fn cors_lets_only_the_listed_origins_read() {
    let sandbox = Sandbox::with_source(shapes::vector_world().encode());
    let listed = ["https://a.example", "http://b.example:8080"];
    let server = Server::start(&sandbox, &format!("{SOURCE} --cors {}", listed.join(" --cors ")));
    let from = |origin| server.get_with(TILE, &[("origin", origin)]);

    assert_eq!(listed.map(|origin| from(origin).header(ALLOWED_ORIGIN)), listed);
    for answer in ["https://a.example.org", "http://a.example", "null"].map(from) {
        assert_eq!(answer.header(ALLOWED_ORIGIN), "");
        assert_eq!(answer.header("vary"), "Accept-Encoding, Origin");
    }
}

#[test]
fn each_picture_has_its_own_media_type_and_a_gap_can_be_404() {
    let mut mixed = shapes::picture_world().filtered(|at| at.x() < 7);
    mixed.tiles.insert(tile(3, 1, 1), b"\xff\xd8\xff\xe0 a JPEG".to_vec().into());
    let sandbox = sandbox_with_mosaic(&mixed);

    let server = Server::start(&sandbox, &format!("{MANIFEST} --missing-tiles 404"));

    assert_eq!(server.get("/3/1/1.png").header("content-type"), "image/jpeg");
    assert_eq!(server.get("/3/1/2.png").header("content-type"), "image/png");
    let gap = server.get("/3/7/0.png");
    assert_eq!((gap.status, gap.header("cache-control")), (404, "public, max-age=60".into()));
}
