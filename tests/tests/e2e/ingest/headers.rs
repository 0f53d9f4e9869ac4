//! Archives whose headers lie about their tiles, and `verify` as a second opinion.

use std::io::Write;

use smalti_tests::fixture::mbtiles;
use smalti_tests::shapes::{picture_world, vector_world};
use smalti_tests::{SOURCE, tile};

use super::*;

fn sandbox_with(tileset: &Tileset, tile_type: u8, tile_compression: u8) -> Sandbox {
    Sandbox::with_source(Tileset { tile_type, tile_compression, ..tileset.clone() }.encode())
}

#[test]
fn every_wrong_compression_is_overruled_and_no_tile_is_compressed_twice() {
    let plain = vector_world().gunzipped().filtered(|at| at.z() < 3);
    for actual in Compression::ALL {
        let honest = plain.compressed(actual);
        for stated in Compression::ALL.into_iter().filter(|&stated| stated != actual) {
            let sandbox = sandbox_with(&honest, 1, stated as u8);

            assert_gives(&sandbox, SOURCE, &honest).warns(&[SOURCE, "header", "compression"]);

            sandbox.smalti(&format!("join {SOURCE} -o all.mbtiles")).succeeds();
            let joined =
                Tileset { tiles: mbtiles::tiles(&sandbox.path("all.mbtiles")), ..plain.clone() };
            assert!(joined.gunzipped().tiles == plain.tiles, "{actual:?} under {stated:?}");
        }
    }
}

#[test]
fn tiles_longer_than_a_glance_are_found_out_too() {
    let plain = smalti_tests::shapes::as_vectors(&Tileset::default().with_zooms(0..=1, 9000));
    assert_gives(&sandbox_with(&plain, 1, 3), SOURCE, &plain).warns(&["brotli", "none"]);
    let brotli = plain.compressed(Compression::Brotli);
    assert_gives(&sandbox_with(&brotli, 1, 0), SOURCE, &brotli).warns(&["brotli"]);
}

#[test]
fn a_compression_that_no_header_can_state_becomes_gzip() {
    let plain = vector_world().gunzipped();
    let zlib = plain.mapped(|tile| {
        let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(tile).unwrap();
        encoder.finish().unwrap()
    });
    let mixed = plain.filtered(|at| at.y() % 2 == 0).over(&vector_world());
    for tiles in [zlib, mixed] {
        assert_gives_gzipped(&sandbox_with(&tiles, 1, 2), SOURCE, &plain);
    }
}

#[test]
fn a_wrong_type_is_overruled_and_is_a_fault_to_verify() {
    for (honest, stated) in [(picture_world(), 1), (vector_world(), 4)] {
        let sandbox = sandbox_with(&honest, stated, honest.tile_compression);
        assert_gives(&sandbox, SOURCE, &honest).warns(&[SOURCE, "header"]);
        sandbox.smalti(&format!("verify {SOURCE}")).fails().prints(&["85 of the 85 tiles"]);
    }
}

#[test]
fn only_a_deep_look_is_sure_to_find_one_bad_tile() {
    let sound = smalti_tests::shapes::as_vectors(&Tileset::default().with_zooms(0..=5, 20));
    let sound = sound.compressed(Compression::Gzip);
    let gzip = |bytes: &[u8]| Compression::Gzip.apply(bytes);
    let victim = &sound.tiles[&tile(5, 9, 12)];
    let damages = [
        (victim[..victim.len() - 5].to_vec(), "decompress"),
        (gzip(victim), "compressed once more"),
        (gzip(b"<html>Bad gateway</html>"), "error pages"),
        (gzip(b"garbage"), "do not start as mvt"),
    ];
    for (bytes, flaw) in damages {
        let mut damaged = sound.clone();
        damaged.tiles.insert(tile(5, 9, 12), bytes.into());
        let sandbox = Sandbox::with_source(damaged.encode());
        mbtiles::write(&sandbox.path("in.mbtiles"), &damaged);
        slice(&sandbox, SOURCE);

        for target in [SOURCE, MANIFEST, "in.mbtiles"] {
            sandbox
                .smalti(&format!("verify {target} --deep"))
                .fails()
                .prints(&["1 of the", flaw, "5/9/12"]);
        }
    }
}
