//! A rebuild writes only the slices whose tiles changed.

use fastrand::Rng;
use serde_json::{Value, json};
use smalti_tests::fixture::{Archive, Layout, Span, folder, mbtiles};
use smalti_tests::server::Exchange;
use smalti_tests::{Extent, MANIFEST, SOURCE, Sandbox};

use super::*;
use crate::s3::{self, Cloud};
use crate::{LEAST, sandbox_with_mosaic};

/// Rebuilds from `tileset`, has the judge pass the mosaic, and returns the report.
#[track_caller]
fn rebuild(sandbox: &Sandbox, tileset: &Tileset, options: &str) -> Value {
    sandbox.write(SOURCE, tileset.encode());
    let report = sandbox.slice(&format!("--size-limit 64K --json {options}")).succeeds().json();
    sandbox.mosaic().assert_holds(tileset, LEAST);
    report
}

fn cuts(mosaic: &Mosaic) -> Vec<Extent> {
    mosaic.slices.iter().map(|slice| slice.extent).collect()
}

#[test]
fn one_changed_tile_of_the_same_length_writes_one_slice() {
    let cloud = Cloud::with_source(&world_at(1));
    cloud.slice("--size-limit 64K").succeeds();
    let before = cloud.s3.mosaic(s3::MANIFEST);
    cloud.s3.put(s3::SOURCE, world_at(2).encode());

    let report = cloud.slice("--size-limit 64K --json").succeeds().json();

    let after = cloud.s3.mosaic(s3::MANIFEST);
    after.assert_holds(&world_at(2), LEAST);
    let [name] = &only_in(&after, &before)[..] else { panic!("{report}") };
    assert_eq!(
        cloud.s3.traffic().count(|request| request.writes("-part")),
        before.slices.len() + 1
    );
    let written = cloud.s3.read(&format!("mosaics/{name}")).len();
    assert_eq!(
        ["slices_written", "bytes_written", "slices_reused", "bytes_reused"]
            .map(|key| &report[key]),
        [1, written, after.slices.len() - 1, after.bytes() - written]
    );
}

#[test]
fn a_tile_that_outgrows_its_slice_splits_only_that_slice() {
    // The first is found too large by its exact layout, the second already by the plan.
    for length in [12 * K, 55 * K] {
        let sandbox = sandbox_with_mosaic(&shapes::small_world());
        let before = sandbox.mosaic();
        let fullest = before.slices.iter().max_by_key(|slice| slice.bytes.len()).unwrap();
        let id = Tileset::decode(fullest.bytes.clone()).tiles.pop_last().unwrap().0;

        rebuild(&sandbox, &shapes::small_world().with_tile(id, length), "");

        let after = sandbox.mosaic();
        assert_eq!(only_in(&before, &after), [fullest.name.as_str()]);
        assert!(only_in(&after, &before).len() >= 2, "{:?}", after.names());
    }
}

#[test]
fn new_metadata_and_new_byte_offsets_write_no_slice() {
    let mut tileset = shapes::land_and_ocean();
    let sandbox = sandbox_with_mosaic(&tileset);
    let before = sandbox.mosaic();
    tileset.metadata["attribution"] = json!("© someone who has a rather long name");
    let layout = Layout { clustered: false, leaf_size: 50, ..Layout::default() };
    sandbox.write(SOURCE, Archive::new(&tileset, &layout).to_bytes());

    sandbox.slice("--size-limit 64K").succeeds().prints(&[" 0 written"]);

    let after = sandbox.mosaic();
    assert!(after.slices == before.slices);
    assert_eq!(after.manifest["metadata"]["attribution"], tileset.metadata["attribution"]);
}

#[test]
fn slices_that_another_compressor_encoded_are_kept_unless_their_shape_is_to_change() {
    let (mut tileset, mut random) = (Tileset::default(), Rng::with_seed(1));
    for (x, y) in (0..40).flat_map(|x| (0..40).map(move |y| (x, y))) {
        tileset.tiles.insert(tile(6, x, y), noise(random.u64(..), random.usize(16..100)));
    }
    for (levels, options) in [(1, ""), (2, "--root-size 300 --leaf-size 200")] {
        let sandbox = Sandbox::empty();
        rebuild(&sandbox, &tileset, options);
        let Mosaic { mut manifest, slices } = sandbox.mosaic();
        let mut is_different = false;
        for slice in &slices {
            assert_eq!(slice.header().leaves.length > 0, levels == 2);
            let layout = Layout { levels, leaf_size: 200, ..Layout::default() };
            let mut archive = Archive::new(&Tileset::decode(slice.bytes.clone()), &layout);
            let stored = |span: Span| {
                &slice.bytes[span.offset.try_into().unwrap()..][..span.length.try_into().unwrap()]
            };
            is_different |= archive.root != stored(slice.header().root)
                || archive.leaves != stored(slice.header().leaves);
            archive.header = slice.header();
            let bytes = archive.to_bytes();
            manifest["slices"][&slice.name]["size"] = json!(bytes.len());
            manifest["slices"][&slice.name]["blake3"] = json!(blake3::hash(&bytes).to_string());
            sandbox.write(&format!("out/{}", slice.name), bytes);
        }
        sandbox.write(MANIFEST, manifest.to_string());
        assert!(is_different, "the two compressors agree");

        assert_eq!(rebuild(&sandbox, &tileset, options)["slices_written"], 0);
        let reshaped = rebuild(&sandbox, &tileset, "--root-size 300 --leaf-size 150");
        assert_eq!(reshaped["slices_reused"], 0);
    }
}

#[test]
fn the_same_tiles_in_another_kind_of_source_write_no_slice() {
    let sandbox = sandbox_with_mosaic(&shapes::vector_world());
    mbtiles::write(&sandbox.path("map.mbtiles"), &shapes::vector_world());
    folder::write(&sandbox.path("tiles"), &shapes::vector_world(), "pbf");
    for source in ["map.mbtiles", "tiles"] {
        sandbox.slice_from(source, "--size-limit 64K").succeeds().prints(&[" 0 written"]);
    }
}

#[test]
fn new_areas_and_zooms_get_slices_of_their_own_and_emptied_slices_go() {
    let town = Tileset::default().with_block(6, 20..=31, 20..=31, K);
    let sandbox = sandbox_with_mosaic(&town);
    let before = sandbox.mosaic();
    let grown = town.clone().with_zooms(0..=1, K).with_block(6, 50..=52, 2..=40, K);

    rebuild(&sandbox, &grown.with_block(8, 90..=95, 90..=95, K), "");
    assert_eq!(only_in(&before, &sandbox.mosaic()), [""; 0]);

    assert_eq!(rebuild(&sandbox, &town, "")["slices_written"], 0);
    assert!(sandbox.mosaic().slices == before.slices);
}

#[test]
fn replan_gives_the_cuts_of_a_first_build() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    let (before, shrunk) =
        (sandbox.mosaic(), shapes::small_world().mapped(|tile| tile[..400].to_vec()));

    rebuild(&sandbox, &shrunk, "");
    assert_eq!(cuts(&sandbox.mosaic()), cuts(&before));

    rebuild(&sandbox, &shrunk, "--replan");
    assert_eq!(cuts(&sandbox.mosaic()), cuts(&sandbox_with_mosaic(&shrunk).mosaic()));
    assert!(sandbox.mosaic().slices.len() < before.slices.len());
}

#[test]
fn headroom_lets_every_tile_grow_without_a_new_cut() {
    let sandbox = Sandbox::empty();
    rebuild(&sandbox, &shapes::small_world(), "--headroom 30%");
    let before = sandbox.mosaic();
    before.assert_holds(&shapes::small_world(), LEAST * 3 / 4);

    rebuild(&sandbox, &Tileset::default().with_zooms(0..=4, K * 13 / 10), "--headroom 30%");

    assert_eq!(cuts(&sandbox.mosaic()), cuts(&before));
}

#[test]
fn a_lower_limit_is_obeyed_and_a_higher_one_is_used() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    let counts = [200 * K, LEAST, 200 * K].map(|limit| {
        sandbox.slice(&format!("--size-limit {limit}")).succeeds();
        sandbox.mosaic().assert_holds(&shapes::small_world(), limit);
        sandbox.mosaic().slices.len()
    });
    assert_eq!(counts[2], counts[0]);
}

#[test]
fn unchanged_inputs_read_no_tile_and_write_nothing() {
    let cloud = Cloud::with_source(&world_at(1));
    let costly = |request: &Exchange| {
        let reads_tiles = request.path.ends_with(".pmtiles") && request.reads(&(100_000..u64::MAX));
        reads_tiles || !request.is_read()
    };
    cloud.slice("--size-limit 64K").succeeds();
    let before = cloud.s3.traffic().count(costly);

    cloud.slice("--size-limit 64K").succeeds().prints(&[" 0 written"]);
    assert_eq!(cloud.s3.traffic().count(costly), before);

    cloud.slice("--size-limit 64K --max-zoom 2").succeeds();
    cloud.s3.mosaic(s3::MANIFEST).assert_holds(&world_at(1).filtered(|at| at.z() <= 2), LEAST);
}

#[test]
fn a_change_to_a_folder_or_a_database_is_noticed() {
    let (sandbox, mut tileset) = (Sandbox::empty(), shapes::vector_patch());
    folder::write(&sandbox.path("tiles"), &tileset, "pbf");
    let database = mbtiles::write(&sandbox.path("map.mbtiles"), &tileset);
    database.execute_batch("PRAGMA journal_mode = WAL").unwrap();
    let assert_current = |tileset: &Tileset| {
        sandbox.slice_from("tiles map.mbtiles", "--size-limit 64K").succeeds();
        sandbox.mosaic().assert_holds(tileset, LEAST);
    };
    assert_current(&tileset);
    let other = shapes::vector_world().tiles.pop_first().unwrap().1;

    sandbox.write("tiles/4/9/3.pbf", &other);
    tileset.tiles.insert(tile(4, 9, 3), other.clone());
    assert_current(&tileset);

    mbtiles::insert(&database, tile(0, 0, 0), &other);
    tileset.tiles.insert(tile(0, 0, 0), other);
    assert_current(&tileset);
}

/// Changes, adds or deletes the tiles of a random block.
fn edit(tileset: &mut Tileset, random: &mut Rng) {
    let zoom = random.u8(..=7);
    let mut span = || {
        let start = random.u32(..1 << zoom);
        start..(start + random.u32(1..10)).min(1 << zoom)
    };
    let (columns, rows, kind) = (span(), span(), random.u8(..5));
    for id in columns.flat_map(|x| rows.clone().map(move |y| tile(zoom, x, y))) {
        match kind {
            0 => tileset.tiles.remove(&id),
            1 => tileset.tiles.insert(id, noise(0, 300)),
            2 => tileset.tiles.insert(id, noise(random.u64(..), K)),
            _ => tileset.tiles.insert(id, noise(random.u64(..), random.usize(16..4 * K))),
        };
    }
}

#[test]
fn after_random_edits_every_revision_holds_exactly_its_source() {
    for seed in 0..8 {
        println!("seed {seed}");
        let (mut random, mut tileset) = (Rng::with_seed(seed), world_at(0));
        let sandbox = sandbox_with_mosaic(&tileset);
        for _ in 0..6 {
            let before = sandbox.mosaic();
            (0..random.u8(1..5)).for_each(|_| edit(&mut tileset, &mut random));

            rebuild(&sandbox, &tileset, "");

            let after = sandbox.mosaic();
            let tiles = |slice: &smalti_tests::Slice| Tileset::decode(slice.bytes.clone()).tiles;
            let old: Vec<_> = before.slices.iter().map(tiles).collect();
            for slice in after.slices.iter().filter(|slice| !before.names().contains(&slice.name)) {
                assert!(!old.contains(&tiles(slice)), "{} was written needlessly", slice.name);
            }
            if after.slices != before.slices {
                assert_eq!(sandbox.output_files(), files_of(&[&before, &after]));
            }
        }
    }
}
