//! A source that cannot be sliced gives exit 1, its name and the cause, and no manifest.

use smalti_tests::fixture::{Archive, Compression, Entry, Header, Layout, encode_directory};
use smalti_tests::{M, SOURCE, Sandbox, Tileset, noise, shapes, tile};

use crate::{assert_unpublished, sandbox_with_mosaic};

/// Also limits memory, so that trusting a size in the file fails the test rather than the machine.
#[track_caller]
pub(crate) fn assert_refused(source: impl AsRef<[u8]>, cause: &[&str]) {
    let sandbox = Sandbox::with_source(source);
    let outcome = sandbox.slice("--size-limit 64K").with_memory_limit(512 * M).fails();
    outcome.reports(&[SOURCE]).reports(cause);
    assert_unpublished(&sandbox.output_files());
}

/// An archive with one uncompressed directory, the root, over 100 bytes of tile data.
fn with_root(entries: &[Entry]) -> Archive {
    let layout = Layout { compression: Compression::None, levels: 1, ..Layout::default() };
    Archive::from_entries(entries.to_vec(), vec![7; 100], &layout)
}

fn tiles(id: u64, run: u64) -> Entry {
    Entry { id, offset: 0, length: 10, run }
}

#[test]
fn a_missing_file_is_named() {
    let sandbox = Sandbox::empty();
    sandbox.slice("").fails().reports(&[SOURCE, "not found"]);
    assert_eq!(sandbox.output_files(), [""; 0]);
}

#[test]
fn an_unknown_url_scheme_is_wrong_usage() {
    Sandbox::empty().slice_from("ftp://127.0.0.1/a.pmtiles", "").is_wrong_usage().reports(&["ftp"]);
}

#[test]
fn an_empty_file_is_refused() {
    assert_refused("", &["empty"]);
}

#[test]
fn a_file_truncated_in_any_section_is_refused() {
    let archive = shapes::small_world().encode();
    let Header { root, metadata, leaves, tiles, .. } = Header::of(&archive);
    let inside = [root, metadata, leaves, tiles].map(|span| span.offset + span.length / 2);
    for length in [60, tiles.range().end - 1].into_iter().chain(inside) {
        assert_refused(&archive[..usize::try_from(length).unwrap()], &["truncated"]);
    }
}

#[test]
fn an_html_page_is_recognised() {
    assert_refused("<!DOCTYPE html>\n<html><body>Sign in to continue</body></html>\n", &["HTML"]);
}

#[test]
fn a_git_lfs_pointer_is_recognised() {
    let oid = "4d".repeat(32);
    let pointer =
        format!("version https://git-lfs.github.com/spec/v1\noid sha256:{oid}\nsize 123456\n");
    assert_refused(pointer, &["Git LFS"]);
}

#[test]
fn random_bytes_are_refused() {
    assert_refused(noise(1, 50_000), &["not a tileset"]);
}

#[test]
fn a_file_that_is_mistaken_for_another_kind_is_called_what_it_is() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    sandbox.smalti(&format!("join {SOURCE} -o map.mbtiles")).succeeds();
    sandbox.smalti("show map.mbtiles").succeeds().prints(&["mbtiles"]);
    sandbox.smalti("export tilejson map.mbtiles -o tiles.json --scratch room").succeeds();
    assert!(sandbox.path("room").is_dir());
    sandbox.smalti("verify tiles.json").fails().reports(&["tiles.json", "it is TileJSON"]);
    let misnamed = sandbox.smalti(&format!("slice {SOURCE} -o other/map.pmtiles")).succeeds();
    misnamed.warns(&["map.pmtiles", "JSON manifest", "smalti join"]);
}

#[test]
fn a_future_version_is_refused() {
    let mut archive = shapes::small_world().encode();
    archive[7] = 4;
    assert_refused(archive, &["version 4"]);
}

#[test]
fn an_unknown_directory_compression_is_refused() {
    let archive =
        Header::patch(shapes::small_world().encode(), |header| header.directory_compression = 9);
    assert_refused(archive, &["compression"]);
}

#[test]
fn an_archive_with_no_tiles_is_refused() {
    let sandbox = Sandbox::with_source(Tileset::default().encode());
    sandbox.slice("").fails().reports(&["no tile"]);
    assert_eq!(sandbox.output_files(), [""; 0]);
}

#[test]
fn a_leaf_that_points_at_itself_is_refused() {
    let pointer = [Entry::leaf(0, 0, 5)];
    let mut archive = with_root(&pointer);
    archive.leaves = encode_directory(&pointer);
    assert_eq!(archive.leaves.len(), 5);
    assert_refused(archive.to_bytes(), &["cycle"]);
}

#[test]
fn leaves_that_point_at_each_other_are_refused() {
    let [first, second] = [0, 5].map(|offset| [Entry::leaf(0, offset, 5)]);
    let mut archive = with_root(&first);
    archive.leaves = [encode_directory(&second), encode_directory(&first)].concat();
    assert_refused(archive.to_bytes(), &["cycle"]);
}

#[test]
fn a_leaf_with_tiles_outside_its_range_is_refused() {
    let leaf = encode_directory(&[tiles(0, 1), tiles(50, 1)]);
    let mut archive = with_root(&[Entry::leaf(0, 0, leaf.len() as u64), tiles(20, 1)]);
    archive.leaves = leaf;
    assert_refused(archive.to_bytes(), &["leaf", "outside the range"]);
}

#[test]
fn a_tile_offset_out_of_range_is_refused() {
    for offset in [95, 1 << 40, u64::MAX - 20] {
        assert_refused(
            with_root(&[Entry { offset, ..tiles(0, 1) }]).to_bytes(),
            &["offset", "out of range"],
        );
    }
}

#[test]
fn a_leaf_offset_out_of_range_is_refused() {
    for offset in [1 << 40, u64::MAX - 20] {
        assert_refused(
            with_root(&[Entry::leaf(0, offset, 10)]).to_bytes(),
            &["offset", "out of range"],
        );
    }
}

#[test]
fn a_section_out_of_range_is_refused() {
    let slips: [fn(&mut Header); 4] = [
        |header| header.root.offset = u64::MAX,
        |header| header.metadata.offset = 1 << 40,
        |header| header.leaves.offset = u64::MAX,
        |header| header.tiles.offset = u64::MAX,
    ];
    for slip in slips {
        assert_refused(Header::patch(shapes::small_world().encode(), slip), &["ends at byte"]);
    }
}

#[test]
fn entries_that_overlap_are_refused() {
    assert_refused(with_root(&[tiles(0, 5), tiles(3, 1)]).to_bytes(), &["overlap"]);
    assert_refused(with_root(&[tiles(3, 1), tiles(3, 1)]).to_bytes(), &["overlap"]);
}

#[test]
fn a_tile_id_beyond_every_zoom_is_refused() {
    assert_refused(with_root(&[tiles(u64::MAX - 5, 2)]).to_bytes(), &["tile id"]);
}

#[test]
fn zooms_that_clients_cannot_route_are_refused_unless_filtered_out() {
    let shallow = Tileset::default().with_tile(tile(26, 5, 5), 10);
    let sandbox = Sandbox::with_source(shallow.clone().with_tile(tile(27, 5, 5), 10).encode());
    sandbox.slice("").fails().reports(&["zoom", "26"]);
    sandbox.slice("--max-zoom 26").succeeds();
    sandbox.mosaic().assert_holds(&shallow, M);
}

#[test]
fn a_leaf_that_does_not_decompress_is_refused() {
    let mut archive = Archive::new(&shapes::small_world(), &Layout::default());
    archive.leaves[20..40].fill(0xff);
    assert_refused(archive.to_bytes(), &["gzip"]);
}

#[test]
fn a_bad_source_leaves_the_earlier_mosaic_as_it_was() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    let (before, files) = (sandbox.mosaic(), sandbox.output_files());
    sandbox.write(SOURCE, &shapes::dense_city().encode()[..100_000]);

    sandbox.slice("--size-limit 64K").fails();

    assert!(sandbox.mosaic() == before);
    assert_eq!(sandbox.output_files(), files);
}

#[test]
fn the_source_is_never_overwritten_by_the_manifest() {
    let archive = shapes::small_world().encode();
    for name in [SOURCE, "map.mosaic.json"] {
        let sandbox = Sandbox::empty();
        sandbox.write(name, &archive);
        sandbox.smalti(&format!("slice {name} -o {name}")).fails().reports(&[name]);
        assert!(sandbox.read(name) == archive);
    }
}
