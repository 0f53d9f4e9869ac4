//! A long history does not multiply slices, and metadata rewrites none.

use super::*;

fn disc(radius: u32) -> Tileset {
    let side = 500 - radius..=500 + radius;
    let square = Tileset::default().with_block(10, side.clone(), side, 80);
    square.filtered(|at| at.x().abs_diff(500).pow(2) + at.y().abs_diff(500).pow(2) <= radius.pow(2))
}

#[track_caller]
fn assert_few_slices(sandbox: &Sandbox, expected: &Tileset) {
    let mosaic = sandbox.mosaic();
    mosaic.assert_holds(expected, LEAST);
    let fresh = format!("slice {MANIFEST} -o fresh/map.json --size-limit 64K --dry-run --json");
    let fewest = sandbox.smalti(&fresh).succeeds().json()["slices"].as_array().unwrap().len();
    assert!(mosaic.slices.len() <= 2 * fewest + 4, "{} for {fewest}", mosaic.slices.len());
}

#[test]
fn a_disc_that_grows_by_rebuilds_stays_in_few_slices() {
    let sandbox = Sandbox::empty();
    for radius in 1..=12 {
        sandbox.write(SOURCE, disc(radius).encode());
        sandbox.slice("--size-limit 64K").succeeds();
        assert_few_slices(&sandbox, &disc(radius));
    }
}

#[test]
fn a_disc_that_grows_by_updates_stays_in_few_slices() {
    let sandbox = sandbox_with_mosaic(&disc(1));
    for radius in 2..=12 {
        let inner = disc(radius - 1);
        let ring = disc(radius).filtered(|at| !inner.tiles.contains_key(&at.into()));
        sandbox.write("ring.pmtiles", ring.encode());
        sandbox.smalti(&format!("update {MANIFEST} ring.pmtiles")).succeeds();
        assert_few_slices(&sandbox, &disc(radius));
    }
}

#[test]
fn a_mosaic_that_shrinks_is_gathered_too() {
    let sandbox = sandbox_with_mosaic(&Tileset::default().with_zooms(0..=4, 4 * K));
    let light = Tileset::default().with_zooms(0..=4, 20);
    sandbox.write(SOURCE, light.encode());
    sandbox.slice("--size-limit 64K").succeeds();
    assert_few_slices(&sandbox, &light);
}

#[test]
fn a_few_scraps_are_left_alone_by_a_change_elsewhere() {
    let mut world = Tileset::default().with_block(7, 41..=47, 41..=47, 20);
    let sandbox = sandbox_with_mosaic(&world);
    let rebuild = |world: &Tileset, options: &str| {
        sandbox.write(SOURCE, world.encode());
        let report = sandbox.slice(&format!("--size-limit 64K --json {options}")).succeeds().json();
        report["slices_written"].as_u64().unwrap()
    };
    for (x, y) in [(3, 5), (100, 21), (77, 110)] {
        world = world.with_tile(tile(7, x, y), 20);
        assert_eq!(rebuild(&world, ""), 1);
    }
    let before = sandbox.mosaic().names();
    assert_eq!(rebuild(&world, "--set description=new"), 0);
    assert_eq!(rebuild(&world.with_tile(tile(7, 44, 44), 21), ""), 1);
    assert_eq!(sandbox.mosaic().slices.len(), before.len());
}

#[test]
fn a_longer_description_rewrites_no_full_slice() {
    // These fill one slice but for a few hundred bytes.
    let mut world = Tileset::default().with_zooms(1..=1, 16 * K - 200);
    let sandbox = sandbox_with_mosaic(&world);
    let before = sandbox.mosaic();
    assert!(before.slices.iter().any(|slice| slice.bytes.len() > LEAST - 2 * K));
    world.metadata["description"] = hex_noise(2 * K).into();
    sandbox.write(SOURCE, world.encode());
    assert_eq!(sandbox.slice("--size-limit 64K --json").succeeds().json()["slices_written"], 0);
    assert_eq!(sandbox.mosaic().manifest["metadata"]["description"], world.metadata["description"]);
}

/// Text that compresses to about `bytes`.
fn hex_noise(bytes: usize) -> String {
    noise(1, bytes).iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().concat()
}
