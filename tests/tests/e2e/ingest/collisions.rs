//! Different tiles that a fast hash cannot tell apart.

use bytes::Bytes;
use smalti_tests::fixture::{Compression, Header, folder, mbtiles};
use smalti_tests::{K, SOURCE, Sandbox, Tileset, noise, shapes, tile};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

/// Where the second word of XXH3's fourth and sixth stripes starts, and what it is XOR-ed with.
const BLIND_SPOTS: [(usize, [u8; 4]); 2] =
    [(200, [0xcb, 0x79, 0xe6, 0x4e]), (328, [0xb8, 0x08, 0x46, 0x74])];

/// One of any number of tiles with the same XXH3.
///
/// XXH3 multiplies a word's halves after the XOR. With one half zero it only adds the word to a sum,
/// so one word can make up for another.
fn twin(start: &[u8], number: u32) -> Bytes {
    let mut bytes = [start, &noise(7, 900)].concat();
    for ((at, key), half) in BLIND_SPOTS.into_iter().zip([number, 1000 - number]) {
        bytes[at..at + 8].copy_from_slice([key, half.to_le_bytes()].as_flattened());
    }
    bytes.into()
}

/// Five twins, each many times over, among 13 MiB of other tiles that put them far apart.
fn twins_among_others(start: &[u8]) -> Tileset {
    let twins: Vec<_> = (0..5).map(|number| twin(start, number)).collect();
    let hashes = |tile: &Bytes| (xxh3_64(tile), xxh3_128(tile));
    assert!(twins.iter().all(|tile| hashes(tile) == hashes(&twins[0])));

    let others = Tileset::default().with_zooms(5..=5, 14 * K);
    let mut tileset = others.mapped(|noise| [start, noise].concat());
    for (n, tile) in tileset.tiles.values_mut().step_by(10).enumerate() {
        *tile = twins[n % twins.len()].clone();
    }
    tileset
}

#[test]
fn joining_keeps_each_once_and_gives_the_same_file_every_time() {
    let tileset = twins_among_others(b"");
    let sandbox = Sandbox::with_source(tileset.encode());

    for output in ["one.pmtiles", "two.pmtiles"] {
        sandbox.smalti(&format!("join {SOURCE} -o {output}")).succeeds();
    }

    let joined = sandbox.read("one.pmtiles");
    assert_eq!(Header::of(&joined).tile_contents, Header::of(&tileset.encode()).tile_contents);
    assert!(joined == sandbox.read("two.pmtiles"));
    assert!(Tileset::decode(joined).tiles == tileset.tiles);
}

#[test]
fn pictures_from_a_folder_stay_apart() {
    let (tileset, sandbox) = (twins_among_others(b"\x89PNG\r\n\x1a\n"), Sandbox::empty());
    folder::write(&sandbox.path("tiles"), &tileset, "png");

    sandbox.smalti("join tiles -o map.pmtiles").succeeds();

    assert!(Tileset::decode(sandbox.read("map.pmtiles")).tiles == tileset.tiles);
}

#[test]
fn vectors_that_have_to_be_gzipped_stay_apart_among_some_that_are() {
    let (mut plain, sandbox) = (shapes::vector_world().gunzipped(), Sandbox::empty());
    let mut stored = plain.compressed(Compression::Gzip);
    for x in 0..8 {
        for tileset in [&mut plain, &mut stored] {
            tileset.tiles.insert(tile(3, x, 2), twin(b"\x1a", x % 3));
        }
    }
    mbtiles::write(&sandbox.path("map.mbtiles"), &stored);

    sandbox.smalti("join map.mbtiles -o map.pmtiles").succeeds();

    let joined = sandbox.read("map.pmtiles");
    assert_eq!(Header::of(&joined).tile_contents, 85 - 8 + 3);
    assert!(Tileset::decode(joined).gunzipped().tiles == plain.tiles);
}
