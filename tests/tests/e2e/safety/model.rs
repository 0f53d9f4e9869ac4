//! Random histories of several mosaics in one folder, held against a model of what each must hold.

use std::time::Duration;

use fastrand::Rng;
use serde_json::Value;
use smalti_tests::Smalti;

use super::*;

/// Two share a stem, and one's stem starts as another's does.
const MANIFESTS: [&str; 3] = ["out/map.mosaic.json", "out/map.json", "out/map-2.mosaic.json"];
const BYSTANDERS: [&str; 5] = [
    "out/index.html",
    "out/map-part0000.pmtiles",
    "out/map-part0001-000001000000000000000000.pmtiles",
    "out/.map-notes.tmp",
    "out/2025/07/01.tar.gz",
];
const STEPS: usize = 30;

type Tiles = BTreeMap<pmtiles::TileId, bytes::Bytes>;

/// What the model knows of one mosaic.
struct Map {
    manifest: &'static str,
    source: Tileset,
    live: Tiles,
    /// All that it has ever held.
    history: Vec<Tiles>,
}

struct World {
    sandbox: Sandbox,
    random: Rng,
    maps: Vec<Map>,
}

/// `SMALTI_SEEDS=200 scripts/test safety::model` runs more.
#[test]
fn random_histories_keep_every_revision_whole_and_every_bystander_as_it_was() {
    for seed in 0..std::env::var("SMALTI_SEEDS").map_or(3, |seeds| seeds.parse().unwrap()) {
        let mut world = World::new(seed);
        for step in 0..STEPS {
            let done = world.step();
            // Shown only if the test fails.
            println!("seed {seed}, step {step}: {done}");
            world.check();
        }
    }
}

/// A step, on the map with some number.
type Action = fn(&mut World, usize);

impl World {
    fn new(seed: u64) -> Self {
        let sandbox = Sandbox::empty();
        for name in BYSTANDERS {
            sandbox.write(name, name);
        }
        let source = Tileset::default().with_zooms(0..=3, 2 * K);
        let map = |manifest| Map {
            manifest,
            source: source.clone(),
            live: Tiles::new(),
            history: Vec::new(),
        };
        let mut world =
            Self { sandbox, random: Rng::with_seed(seed), maps: MANIFESTS.map(map).into() };
        (0..MANIFESTS.len()).for_each(|at| world.rebuild(at));
        world
    }

    fn step(&mut self) -> String {
        let actions: [(&str, Action); 8] = [
            ("rebuild", Self::rebuild),
            ("roll back", Self::roll_back),
            ("cut again", Self::cut_again),
            ("update", Self::update),
            ("sync", Self::sync),
            ("join", Self::join),
            ("kill", Self::kill),
            ("race", Self::race),
        ];
        let ((name, action), at) =
            (self.random.choice(actions).unwrap(), self.random.usize(..self.maps.len()));
        action(self, at);
        format!("{name} {}", self.maps[at].manifest)
    }

    fn rebuild(&mut self, at: usize) {
        let (tiles, keep) = (self.edit(at, SOURCE), self.random.usize(..3));
        let before = self.maps[at].live.clone();
        self.slice(SOURCE, at, keep).succeeds();
        if keep > 0 && !before.is_empty() && before != tiles {
            assert!(self.revisions(at)[1] == before, "the replaced revision is not kept");
        }
        self.publish(at, tiles);
    }

    fn roll_back(&mut self, at: usize) {
        let rollback = self.sandbox.smalti(&format!("rollback {}", self.maps[at].manifest));
        let Some(earlier) = self.revisions(at).into_iter().nth(1) else {
            rollback.fails().reports(&["no earlier revision"]);
            return;
        };
        rollback.succeeds();
        assert!(self.revisions(at)[1] == self.maps[at].live, "the rollback cannot be undone");
        self.publish(at, earlier);
    }

    /// Slices any of the mosaics, perhaps the same one, onto this one.
    fn cut_again(&mut self, at: usize) {
        let (from, keep) = (self.random.usize(..self.maps.len()), self.random.usize(..3));
        self.slice(self.maps[from].manifest, at, keep).succeeds();
        self.publish(at, self.maps[from].live.clone());
    }

    fn update(&mut self, at: usize) {
        let (mut patch, mut tiles) = (Tileset::default(), self.maps[at].live.clone());
        let removed = *self.random.choice(tiles.keys()).unwrap();
        let zoom = self.random.u8(1..=5);
        let id = tile(zoom, self.random.u32(..1 << zoom), self.random.u32(..1 << zoom));
        patch.tiles.insert(id, noise(self.random.u64(..), 20 * K));
        self.sandbox.write("patch.pmtiles", patch.encode());
        self.sandbox.write("list.txt", smalti_tests::zxy(removed));
        let line =
            format!("update {} patch.pmtiles --remove-tiles list.txt", self.maps[at].manifest);
        self.sandbox.smalti(&line).succeeds();
        tiles.remove(&removed);
        tiles.extend(patch.tiles);
        self.publish(at, tiles);
    }

    /// Copies a neighbour onto this mosaic.
    fn sync(&mut self, at: usize) {
        let from = (at + self.random.usize(1..self.maps.len())) % self.maps.len();
        let ([source, target], keep) =
            ([from, at].map(|at| self.maps[at].manifest), self.random.usize(..3));
        self.sandbox.smalti(&format!("sync {source} {target} --keep {keep}")).succeeds();
        self.publish(at, self.maps[from].live.clone());
    }

    fn join(&mut self, at: usize) {
        let Map { manifest, live, .. } = &self.maps[at];
        self.sandbox.smalti(&format!("join {manifest} -o out/map.pmtiles --force")).succeeds();
        assert!(Tileset::decode(self.sandbox.read("out/map.pmtiles")).tiles == *live);
    }

    fn kill(&mut self, at: usize) {
        let (tiles, keep) = (self.edit(at, SOURCE), self.random.usize(..3));
        let running = self.slice(SOURCE, at, keep).start();
        std::thread::sleep(Duration::from_millis(self.random.u64(..120)));
        drop(running);
        if self.revisions(at)[0] == tiles {
            self.publish(at, tiles);
        }
    }

    /// Two runs on this mosaic, while a third rebuilds its neighbour.
    fn race(&mut self, at: usize) {
        let neighbour = (at + 1) % self.maps.len();
        let entrants = [(at, "a.pmtiles"), (at, "b.pmtiles"), (neighbour, SOURCE)];
        let [first, second, beside] = entrants.map(|(at, source)| self.edit(at, source));
        let keep = self.random.usize(..3);
        let [a, b, third] = entrants.map(|(at, source)| self.slice(source, at, keep).start());

        third.exits_with(0);
        self.publish(neighbour, beside);
        let mut winners = Vec::new();
        for (running, tiles) in [(a, first), (b, second)] {
            let outcome = running.exits_with_any(&[0, 1]);
            if outcome.stderr.contains("error: ") {
                outcome.reports(&["another"]);
            } else {
                winners.push(tiles);
            }
        }
        let live = self.revisions(at).swap_remove(0);
        assert!(winners.contains(&live), "what is live is not what a successful run published");
        self.maps[at].history.extend(winners);
        self.publish(at, live);
    }

    /// Adds, changes or removes a few tiles of a mosaic's source, and writes it to `file`.
    fn edit(&mut self, at: usize, file: &str) -> Tiles {
        let Self { sandbox, random, maps } = self;
        let source = &mut maps[at].source;
        for _ in 0..random.usize(..4) {
            let zoom = random.u8(1..=5);
            let id = tile(zoom, random.u32(..1 << zoom), random.u32(..1 << zoom));
            match random.choice([0, 2 * K, 20 * K]).unwrap() {
                0 => source.tiles.remove(&id),
                length => source.tiles.insert(id, noise(random.u64(..), length)),
            };
        }
        sandbox.write(file, source.encode());
        source.tiles.clone()
    }

    fn slice(&mut self, source: &str, at: usize, keep: usize) -> Smalti {
        let options = self.random.choice(["64K", "64K", "64K --replan", "96K"]).unwrap();
        let output = self.maps[at].manifest;
        self.sandbox
            .smalti(&format!("slice {source} -o {output} --keep {keep} --size-limit {options}"))
    }

    fn publish(&mut self, at: usize, tiles: Tiles) {
        self.maps[at].history.push(tiles.clone());
        self.maps[at].live = tiles;
    }

    /// The tiles of each revision that a manifest keeps, the live one first.
    fn revisions(&self, at: usize) -> Vec<Tiles> {
        let manifest: Value =
            serde_json::from_slice(&self.sandbox.read(self.maps[at].manifest)).unwrap();
        let earlier = manifest["smalti"]["earlier"].as_array().into_iter().flatten();
        let tiles_of = |(name, entry): (&String, &Value)| {
            let bytes = self.sandbox.read(&format!("out/{name}"));
            assert_eq!(entry["blake3"], blake3::hash(&bytes).to_string(), "{name}");
            Tileset::decode(bytes).tiles
        };
        std::iter::once(&manifest)
            .chain(earlier)
            .map(|revision| {
                revision["slices"].as_object().unwrap().iter().flat_map(tiles_of).collect()
            })
            .collect()
    }

    fn check(&self) {
        for (at, map) in self.maps.iter().enumerate() {
            let revisions = self.revisions(at);
            assert!(revisions[0] == map.live, "{} has the wrong tiles", map.manifest);
            let are_whole = revisions.iter().all(|revision| map.history.contains(revision));
            assert!(are_whole, "{} keeps a revision that it never had", map.manifest);
        }
        for name in BYSTANDERS {
            assert_eq!(self.sandbox.read(name), name.as_bytes());
        }
    }
}
