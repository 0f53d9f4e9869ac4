//! Random tilesets in random layouts at random limits.
//!
//! The seed is fixed so that a run is repeatable. To search further, set `PROPTEST_RNG_SEED` and
//! `PROPTEST_CASES`.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use smalti_tests::fixture::{Archive, Compression, Layout};
use smalti_tests::{K, M, MANIFEST, SOURCE, Sandbox, Tileset, noise, tile};

use crate::LEAST;

/// A rectangle of tiles somewhere in the pyramid.
#[derive(Clone, Debug)]
struct Patch {
    zoom: u8,
    /// The north-west corner on the grid of zoom 26.
    corner: (u32, u32),
    size: (u32, u32),
    /// The bytes that the tiles would take if none were shared.
    weight: usize,
    /// How many of each four tiles are one of the few blobs that all patches share.
    shared_quarters: u8,
}

fn patches() -> impl Strategy<Value = Patch> {
    // Mostly near the same few places, so that patches nest, and meet at the grid's edges and middle.
    let position =
        || prop_oneof![0..1_u32 << 26, select(&[0, (1 << 25) - 3, 35_651_584, (1 << 26) - 9])];
    let zoom = prop_oneof![0..=7_u8, 0..=26_u8];
    (zoom, (position(), position()), (1..24_u32, 1..24_u32), 0..200 * K, 0..=4_u8).prop_map(
        |(zoom, corner, size, weight, shared_quarters)| Patch {
            zoom,
            corner,
            size,
            weight,
            shared_quarters,
        },
    )
}

fn layouts() -> impl Strategy<Value = Layout> {
    (select(&Compression::ALL), 1..=4_usize, 16..400_usize, any::<bool>()).prop_map(
        |(compression, levels, leaf_size, clustered)| Layout {
            compression,
            levels,
            leaf_size,
            clustered,
            ..Layout::default()
        },
    )
}

fn tileset_of(patches: &[Patch]) -> Tileset {
    let shared = [noise(u64::MAX, 40), noise(u64::MAX - 1, 3 * K), noise(u64::MAX - 2, 25 * K)];
    let mut random = fastrand::Rng::with_seed(0);
    let mut tileset = Tileset::default();
    for &Patch { zoom, corner, size, weight, shared_quarters } in patches {
        let span = |start: u32, length| (start >> (26 - zoom)..1 << zoom).take(length as usize);
        let (columns, rows) = (span(corner.0, size.0), span(corner.1, size.1));
        let longest = (2 * weight / (columns.len() * rows.len())).clamp(1, 60 * K);
        for id in columns.flat_map(|x| rows.clone().map(move |y| tile(zoom, x, y))) {
            let bytes = if random.u8(..4) < shared_quarters {
                shared[random.usize(..3).min(random.usize(..3))].clone()
            } else {
                noise(id.value(), random.usize(1..=longest))
            };
            tileset.tiles.insert(id, bytes);
        }
    }
    tileset
}

fn config() -> ProptestConfig {
    let mut config = ProptestConfig {
        failure_persistence: None,
        max_shrink_iters: 200,
        ..ProptestConfig::default()
    };
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
    }
    if std::env::var_os("PROPTEST_CASES").is_none() {
        config.cases = 48;
    }
    config
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn every_tile_lands_once_where_clients_look_and_no_slice_exceeds_the_limit(
        patches in prop::collection::vec(patches(), 1..8),
        layout in layouts(),
        limit in LEAST..3 * LEAST,
        options in select(&[
            "",
            "--directory-compression none",
            "--max-depth 1 --root-size 600",
            "--max-depth 3 --root-size 512 --leaf-size 8",
        ]),
    ) {
        let tileset = tileset_of(&patches);
        let sandbox = Sandbox::with_source(Archive::new(&tileset, &layout).to_bytes());
        sandbox.slice(&format!("--size-limit {limit} {options}")).succeeds();
        sandbox.mosaic().assert_holds(&tileset, limit);
        sandbox.smalti(&format!("verify {MANIFEST} --against {SOURCE}")).succeeds();
    }

    #[test]
    fn a_damaged_index_is_refused_or_gives_a_sound_mosaic(
        damage in prop::collection::vec((8..600_usize, any::<u8>()), 1..4),
    ) {
        let layout = Layout { compression: Compression::None, leaf_size: 16, ..Layout::default() };
        let mut archive = Archive::new(&Tileset::default().with_zooms(0..=3, K), &layout).to_bytes();
        for (position, byte) in damage {
            archive[position] = byte;
        }
        let sandbox = Sandbox::with_source(archive);

        let running = sandbox.slice("--size-limit 64K").with_memory_limit(512 * M).start();
        let outcome = running.exits_with_any(&[0, 1]);

        if sandbox.path(MANIFEST).exists() {
            sandbox.smalti(&format!("verify {MANIFEST} --against {SOURCE}")).succeeds();
        } else {
            outcome.reports(&[]);
        }
    }
}
