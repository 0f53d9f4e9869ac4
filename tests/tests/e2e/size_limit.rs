//! No slice exceeds the limit, whatever the shape of the tileset.

use smalti_tests::fixture::{Archive, Entry, Layout};
use smalti_tests::{K, M, MANIFEST, Sandbox, Tileset, noise, shapes, tile};

use crate::{LEAST, sliced};

/// Slices a tileset that cannot fit in one slice.
#[track_caller]
fn assert_splits(tileset: &Tileset) {
    assert!(sliced(tileset, LEAST, "").slices.len() > 1);
}

#[test]
fn a_world_of_land_and_ocean_is_split() {
    assert_splits(&shapes::land_and_ocean());
}

#[test]
fn one_dense_city_is_split() {
    assert_splits(&shapes::dense_city());
}

#[test]
fn a_single_column_is_split() {
    assert_splits(&Tileset::default().with_block(10, 517..=517, 0..=1023, 500));
}

#[test]
fn a_single_row_is_split() {
    assert_splits(&Tileset::default().with_block(10, 0..=1023, 300..=300, 500));
}

#[test]
fn zooms_with_gaps_between_them_are_split() {
    let low = Tileset::default().with_zooms(0..=0, 30 * K).with_zooms(4..=4, K);
    assert_splits(&low.with_block(13, 4000..=4015, 2040..=2055, K));
}

#[test]
fn tiles_with_no_parent_are_split() {
    let west = Tileset::default().with_block(3, 0..=1, 2..=5, 10 * K);
    assert_splits(&west.with_block(4, 10..=15, 0..=15, K).with_block(5, 12..=13, 0..=31, 2 * K));
}

#[test]
fn a_few_blobs_repeated_everywhere_are_split() {
    assert_splits(&shapes::repeated_blobs());
}

#[test]
fn tiles_that_weigh_less_than_their_directories_are_split() {
    assert_splits(&shapes::dust(12_000));
}

#[test]
fn a_tower_of_heavy_tiles_is_split_by_zoom() {
    let tower =
        (0..=12).fold(Tileset::default(), |tower, z| tower.with_tile(tile(z, 0, 0), 40 * K));
    assert_eq!(sliced(&tower, LEAST, "").slices.len(), 13);
}

#[test]
fn both_sides_of_the_antimeridian_are_split_without_a_wrapped_box() {
    let west = Tileset::default().with_block(8, 0..=3, 130..=145, K);
    assert_splits(&west.with_block(8, 252..=255, 130..=145, K));
}

#[test]
fn the_corners_of_the_highest_zoom_are_routed_rightly() {
    let last = (1 << 26) - 1;
    let north_west = Tileset::default().with_block(26, 0..=3, 0..=3, 20 * K);
    assert_splits(&north_west.with_block(26, last - 3..=last, last - 3..=last, 20 * K));
}

#[test]
fn metadata_counts_towards_the_limit() {
    let mut tileset = shapes::small_world();
    tileset.metadata["legend"] = format!("{:x}", noise(1, 30 * K)).into();
    assert_splits(&tileset);
}

#[test]
fn the_limit_is_exact_to_the_byte() {
    let tileset = Tileset::default().with_zooms(1..=1, 20 * K);
    let size = sliced(&tileset, M, "").bytes();
    assert_eq!(sliced(&tileset, size, "").slices.len(), 1);
    assert_eq!(sliced(&tileset, size - 1, "").slices.len(), 2);
}

#[test]
fn an_even_world_takes_few_more_slices_than_it_must() {
    let limit = 256 * K;
    let mosaic = sliced(&Tileset::default().with_zooms(0..=6, K), limit, "");
    let (slices, fewest) = (mosaic.slices.len(), mosaic.bytes().div_ceil(limit));
    assert!(slices <= fewest * 11 / 10 + 1, "{slices} slices where {fewest} would hold the bytes");
}

#[test]
fn a_run_of_a_billion_tiles_is_never_expanded() {
    let ocean = Entry { id: 0, offset: 0, length: 5, run: tile(16, 0, 0).value() };
    let archive = Archive::from_entries(vec![ocean], b"ocean".to_vec(), &Layout::default());
    let sandbox = Sandbox::with_source(archive.to_bytes());

    sandbox.slice("--size-limit 64K").with_memory_limit(512 * M).succeeds();

    let slices = sandbox.mosaic().slices;
    assert_eq!(slices.iter().map(|slice| slice.header().addressed_tiles).sum::<u64>(), ocean.run);
    assert_eq!(sandbox.smalti(&format!("tile {MANIFEST} 15 31000 9")).succeeds().stdout, b"ocean");
}

#[test]
fn a_tile_that_cannot_fit_is_named_before_anything_is_written() {
    // The second size is under the limit, but leaves no room for a header.
    for size in [70_000, 65_500] {
        let sandbox =
            Sandbox::with_source(shapes::small_world().with_tile(tile(4, 15, 1), size).encode());
        sandbox.slice("--size-limit 64K").fails().reports(&["4/15/1", &format!("{size} bytes")]);
        assert_eq!(sandbox.output_files(), [""; 0]);
    }
}

#[test]
fn a_limit_is_bytes_a_number_with_a_unit_or_a_preset() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    let limits: [(&str, u64); 8] = [
        ("--size-limit 65536", 65_536),
        ("--size-limit 64K", 65_536),
        ("--size-limit 3M", 3_145_728),
        ("--size-limit 1.5G", 1_610_612_736),
        ("--size-limit github_release", 2_147_483_647),
        ("--size-limit github_file", 104_857_600),
        ("--size-limit cloudflare_object", 512_000_000),
        ("", 2_147_483_647),
    ];
    for (option, bytes) in limits {
        let report = sandbox.slice(&format!("{option} --dry-run --json")).succeeds().json();
        assert_eq!(report["size_limit"], bytes, "{option}");
    }
}

#[test]
fn a_limit_that_is_too_small_or_no_size_is_wrong_usage() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    for limit in ["65535", "63K", "0", "-1M", "big", "12Q", "NaNG", "99999999999999999999G"] {
        sandbox.slice(&format!("--size-limit={limit}")).is_wrong_usage().reports(&[limit]);
    }
}
