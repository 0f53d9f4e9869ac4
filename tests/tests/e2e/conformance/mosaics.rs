//! The life of a mosaic, through the binary.

use smalti_tests::{Mosaic, SOURCE, Sandbox, noise, shapes, tile};

use super::stores::WritableStore;
use crate::LEAST;

const NAME: &str = "map.mosaic.json";

/// Copies the folder out of the store, for the judge.
fn downloaded(store: &impl WritableStore) -> Mosaic {
    let copy = Sandbox::empty();
    for name in store.contents("maps") {
        copy.write(&name, store.read_file(&format!("maps/{name}")));
    }
    Mosaic::open(&copy.path(NAME))
}

pub(super) fn a_mosaic_is_written_rebuilt_and_rolled_back(store: &impl WritableStore) {
    let (sandbox, manifest) = (Sandbox::empty(), store.location(&format!("maps/{NAME}")));
    let run = |line: String| sandbox.smalti(&line).envs(store.settings()).succeeds();
    let slice = || run(format!("slice {SOURCE} -o {manifest} --size-limit 64K --json")).json();
    let worlds = [1, 2, 3].map(|seed| {
        let mut world = shapes::small_world();
        world.tiles.insert(tile(4, 3, 2), noise(u64::MAX - seed, 1024));
        world
    });

    let published = worlds.each_ref().map(|world| {
        sandbox.write(SOURCE, world.encode());
        let (report, mosaic) = (slice(), downloaded(store));
        mosaic.assert_holds(world, LEAST);
        (report, mosaic.names())
    });
    assert_eq!(published[2].0["slices_written"], 1);

    // By now even a store without conditions has lost the first revision, and nothing else is there.
    assert_eq!(slice()["slices_written"], 0);
    let mut kept = [&published[1].1[..], &published[2].1, &[NAME.to_owned()]].concat();
    kept.sort();
    kept.dedup();
    assert_eq!(store.contents("maps"), kept);

    run(format!("rollback {manifest}"));
    downloaded(store).assert_holds(&worlds[1], LEAST);
    run(format!("verify {manifest}"));
}
