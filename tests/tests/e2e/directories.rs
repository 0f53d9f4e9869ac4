//! The options that tune the directories of slices.

use smalti_tests::fixture::Compression;
use smalti_tests::{M, Mosaic, SOURCE, Sandbox, shapes};

use crate::{LEAST, sliced};

#[track_caller]
fn assert_roots_end_within(mosaic: &Mosaic, bytes: u64) {
    let ends: Vec<_> = mosaic.slices.iter().map(|slice| slice.header().root.range().end).collect();
    assert!(ends.iter().all(|&end| end <= bytes), "roots end at {ends:?}");
}

/// How many entries the root of the only slice has. Its directories must be uncompressed.
fn root_entries(mosaic: &Mosaic) -> u8 {
    let [slice] = &mosaic.slices[..] else { panic!("{} slices", mosaic.slices.len()) };
    let count = slice.bytes[usize::try_from(slice.header().root.offset).unwrap()];
    assert!(count < 0x80, "the count takes more than one byte");
    count
}

#[test]
fn directories_are_gzipped_unless_another_compression_is_asked_for() {
    for (option, compression) in [
        ("", Compression::Gzip),
        ("--directory-compression none", Compression::None),
        ("--directory-compression gzip", Compression::Gzip),
        ("--directory-compression brotli", Compression::Brotli),
        ("--directory-compression zstd", Compression::Zstd),
    ] {
        for slice in sliced(&shapes::small_world(), 2 * LEAST, option).slices {
            assert_eq!(slice.header().directory_compression, compression as u8, "{option}");
        }
    }
}

#[test]
fn a_small_slice_has_no_leaves() {
    assert_eq!(sliced(&shapes::small_world(), M, "").slices[0].header().leaves.length, 0);
}

#[test]
fn entries_that_overflow_the_root_go_into_leaves() {
    assert!(sliced(&shapes::dust(8000), M, "").slices[0].header().leaves.length > 0);
}

#[test]
fn leaves_hold_as_many_entries_as_asked() {
    let mosaic = sliced(&shapes::dust(4000), M, "--leaf-size 100 --directory-compression none");
    assert_eq!(root_entries(&mosaic), 40);
}

#[test]
fn leaves_grow_when_a_small_root_cannot_list_them() {
    let mosaic = sliced(&shapes::dust(4000), M, "--leaf-size 4 --root-size 512");
    assert_eq!(mosaic.slices.len(), 1);
    assert_roots_end_within(&mosaic, 512);
}

#[test]
fn leaves_nest_when_more_depth_is_allowed() {
    // 4,000 entries in 200 leaves, which the root cannot list, under 10 leaves, which it can.
    let options = "--leaf-size 20 --root-size 512 --max-depth 3 --directory-compression none";
    let mosaic = sliced(&shapes::dust(4000), M, options);
    assert_eq!(root_entries(&mosaic), 10);
}

#[test]
fn slices_are_split_when_leaves_are_forbidden() {
    let mosaic = sliced(&shapes::dust(4000), M, "--max-depth 1 --root-size 4096");
    assert!(mosaic.slices.len() > 1);
    assert!(mosaic.slices.iter().all(|slice| slice.header().leaves.length == 0));
    assert_roots_end_within(&mosaic, 4096);
}

#[test]
fn one_archive_that_outgrows_a_flat_root_names_the_options() {
    let sandbox = Sandbox::with_source(shapes::dust(4000).encode());
    let line = format!("join {SOURCE} -o flat.pmtiles --max-depth 1 --root-size 512");
    sandbox.smalti(&line).fails().reports(&["do not fit", "512 bytes", "--max-depth"]);
    assert!(!sandbox.path("flat.pmtiles").exists());
}

#[test]
fn impossible_directory_options_are_wrong_usage() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    for (option, subject) in [
        ("--leaf-size 0", "leaf"),
        ("--root-size 127", "root"),
        ("--root-size 16385", "root"),
        ("--max-depth 0", "depth"),
        ("--max-depth 5", "depth"),
        ("--directory-compression lzma", "lzma"),
    ] {
        sandbox.slice(option).is_wrong_usage().reports(&[subject]);
    }
}
