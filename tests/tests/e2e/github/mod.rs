//! Mosaics in GitHub's releases, on a stand-in.

mod publishing;
mod swapping;

use smalti_tests::server::{Exchange, Fault, GitHub, Mishap};
use smalti_tests::{K, Mosaic, SOURCE, Sandbox, Smalti, Tileset, noise, shapes, tile};

use crate::LEAST;

const TAG: &str = "planet";
const NAME: &str = "map.mosaic.json";
const MOSAIC: &str = "github://owner/maps/planet/map.mosaic.json";

/// A repository, and a place to run commands against it.
struct Hub {
    github: GitHub,
    sandbox: Sandbox,
}

impl Hub {
    fn on(github: GitHub) -> Self {
        Self { github, sandbox: Sandbox::empty() }
    }

    fn smalti(&self, line: &str) -> Smalti {
        self.sandbox.smalti(line).using(&self.github)
    }

    /// Slices one of the worlds that differ in a single tile.
    fn slice(&self, revision: u64, options: &str) -> Smalti {
        let source = format!("{revision}.pmtiles");
        if !self.sandbox.path(&source).exists() {
            self.sandbox.write(&source, world(revision).encode());
        }
        self.smalti(&format!("slice {source} -o {MOSAIC} --size-limit 64K --json {options}"))
    }

    /// The mosaic as other tools find it.
    fn mosaic(&self) -> Mosaic {
        let copy = Sandbox::empty();
        for name in self.github.names(TAG).iter().filter(|name| name.starts_with("map")) {
            copy.write(name, self.github.read(TAG, name));
        }
        Mosaic::open(&copy.path(NAME))
    }

    /// Asserts that the release holds a world, the revisions that it keeps, and nothing else.
    #[track_caller]
    fn assert_holds_just(&self, expected: &Tileset) {
        let mosaic = self.mosaic();
        mosaic.assert_holds(expected, LEAST);
        let manifest = mosaic.manifest.to_string();
        let strays = self
            .github
            .names(TAG)
            .into_iter()
            .filter(|name| name != NAME && !manifest.contains(name));
        assert_eq!(strays.collect::<Vec<_>>(), [""; 0]);
        assert_eq!(self.github.offences(), [""; 0]);
    }

    fn uploads(&self) -> usize {
        self.github.traffic().count(is_upload)
    }
}

fn world(revision: u64) -> Tileset {
    let mut world = Tileset::default().with_zooms(0..=3, 2 * K);
    world.tiles.insert(tile(3, 3, 2), noise(u64::MAX - revision, 2 * K));
    world
}

fn is_upload(request: &Exchange) -> bool {
    request.path.starts_with("/api/uploads/")
}
