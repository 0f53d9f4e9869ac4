//! Every legal form of a PMTiles 3 source, and the untidy ones seen in the wild.

use smalti_tests::fixture::Section::{Leaves, Metadata, Root, Tiles};
use smalti_tests::fixture::{Archive, Compression, Entry, Header, Layout};
use smalti_tests::{K, MANIFEST, Mosaic, SOURCE, Sandbox, Tileset, shapes, tile};

use crate::{LEAST, sliced, sliced_from};

#[track_caller]
fn sliced_in(layout: &Layout, tileset: &Tileset) -> Mosaic {
    sliced_from(&Archive::new(tileset, layout).to_bytes(), tileset, LEAST, "")
}

#[test]
fn leaves_are_read_to_any_depth() {
    for (levels, leaf_size) in [(1, 1), (2, 1), (3, 7), (5, 3), (16, 2)] {
        sliced_in(&Layout { levels, leaf_size, ..Layout::default() }, &shapes::small_world());
    }
}

#[test]
fn sections_are_read_in_any_order() {
    for order in [
        [Root, Tiles, Metadata, Leaves],
        [Root, Leaves, Tiles, Metadata],
        [Metadata, Leaves, Root, Tiles],
        [Tiles, Leaves, Metadata, Root],
    ] {
        sliced_in(&Layout { order, ..Layout::default() }, &shapes::small_world());
    }
}

#[test]
fn directories_are_read_in_every_compression() {
    for compression in Compression::ALL {
        sliced_in(&Layout { compression, ..Layout::default() }, &shapes::small_world());
    }
}

#[test]
fn an_unclustered_source_gives_clustered_slices() {
    sliced_in(&Layout { clustered: false, ..Layout::default() }, &shapes::land_and_ocean());
}

#[test]
fn a_false_claim_to_be_clustered_does_no_harm() {
    let tileset = shapes::land_and_ocean();
    let mut archive = Archive::new(&tileset, &Layout { clustered: false, ..Layout::default() });
    archive.header.clustered = true;
    sliced_from(&archive.to_bytes(), &tileset, LEAST, "");
}

#[test]
fn tiles_of_every_type_and_compression_pass_through_untouched() {
    // The bytes are noise, so any attempt to decode them would fail.
    for (tile_type, tile_compression) in
        [(0, 0), (1, 2), (1, 3), (2, 1), (3, 1), (4, 1), (5, 4), (6, 1)]
    {
        sliced(&Tileset { tile_type, tile_compression, ..shapes::small_world() }, LEAST, "");
    }
}

#[test]
fn a_run_may_cross_zooms_and_slices() {
    let mut tileset = shapes::small_world();
    let ocean = tileset.tiles[&tile(0, 0, 0)].clone();
    for (_, bytes) in tileset.tiles.range_mut(..=tile(4, 3, 3)) {
        bytes.clone_from(&ocean);
    }
    assert!(sliced(&tileset, LEAST, "").slices.len() > 1);
}

#[test]
fn an_archive_may_be_shorter_than_the_first_read() {
    let tileset = Tileset::default().with_tile(tile(0, 0, 0), 10);
    assert!(tileset.encode().len() < K);
    sliced(&tileset, LEAST, "");
}

#[test]
fn the_tiles_overrule_a_careless_header() {
    let tileset = shapes::small_world();
    let slips: [fn(&mut Header); 4] = [
        |header| (header.addressed_tiles, header.tile_entries, header.tile_contents) = (0, 0, 0),
        |header| (header.min_zoom, header.max_zoom, header.center_zoom) = (2, 3, 19),
        |header| header.bounds = [0; 4],
        |header| header.tiles.length /= 2,
    ];
    for slip in slips {
        sliced_from(&Header::patch(tileset.encode(), slip), &tileset, LEAST, "");
    }
}

#[test]
fn the_version_may_be_an_ascii_digit() {
    let tileset = shapes::small_world();
    let mut archive = tileset.encode();
    archive[7] = b'3';
    sliced_from(&archive, &tileset, LEAST, "");
}

#[test]
fn entries_of_no_length_are_left_out_with_a_warning() {
    let entry = |id, offset, length| Entry { id, offset, length, run: 1 };
    let entries = vec![entry(0, 0, 4), entry(1, 4, 0), entry(2, 4, 3)];
    let archive = Archive::from_entries(entries, b"landsea".to_vec(), &Layout::default());
    let sandbox = Sandbox::with_source(archive.to_bytes());

    sandbox.slice("").succeeds().warns(&[SOURCE, "no length"]);

    let tiles = [(tile(0, 0, 0), "land".into()), (tile(1, 0, 1), "sea".into())].into();
    sandbox.mosaic().assert_holds(&Tileset { tiles, tile_type: 0, ..Tileset::default() }, LEAST);
}

#[test]
fn metadata_that_is_not_json_is_left_out_with_a_warning() {
    let tileset = shapes::small_world();
    let mut archive = Archive::new(&tileset, &Layout::default());
    archive.metadata = Compression::Gzip.apply(b"{\"name\": ");
    let sandbox = Sandbox::with_source(archive.to_bytes());

    let outcome = sandbox.slice("--size-limit 64K --json").succeeds();

    outcome.warns(&[SOURCE, "metadata", "JSON"]);
    assert_eq!(outcome.json()["warnings"].as_array().unwrap().len(), 1);
    sandbox.mosaic().assert_holds(&tileset, LEAST);
}

#[test]
fn file_urls_name_the_same_places_as_paths() {
    let tileset = shapes::small_world();
    let sandbox = Sandbox::with_source(tileset.encode());
    let url = |name| format!("file://{}", sandbox.path(name).display());
    let manifest = url(MANIFEST);
    sandbox.smalti(&format!("slice {} -o {manifest} --size-limit 64K", url(SOURCE))).succeeds();
    sandbox.mosaic().assert_holds(&tileset, LEAST);
}

#[test]
fn paths_may_hold_characters_that_urls_would_escape() {
    let (source, manifest) = ("città 100% #1.pmtiles", "new/deep ~[x]/città?.mosaic.json");
    let tileset = shapes::small_world();
    let sandbox = Sandbox::empty();
    sandbox.write(source, tileset.encode());

    sandbox.smalti("slice --size-limit 64K -o").arg(manifest).arg(source).succeeds();

    Mosaic::open(&sandbox.path(manifest)).assert_holds(&tileset, LEAST);
    sandbox.smalti("verify --against").arg(source).arg(manifest).succeeds();
}
