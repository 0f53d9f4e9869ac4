//! Requests that concern a part of a tileset, and must cost no more than that part.

mod extracts;
mod jobs;
mod regions;
mod scraps;
mod sync;
mod update;

use serde_json::{Value, json};
use smalti_tests::server::{Exchange, S3};
use smalti_tests::{K, MANIFEST, Mosaic, SOURCE, Sandbox, Tileset, noise, shapes, tile};

use crate::s3::{self, Cloud};
use crate::{LEAST, sandbox_with_mosaic};

/// One tile of [`shapes::small_world`], with other bytes.
fn one_tile() -> Tileset {
    let mut patch = Tileset::default();
    patch.tiles.insert(tile(4, 3, 2), noise(u64::MAX, 900));
    patch
}

/// A polygon of one ring, which is closed here.
fn polygon(corners: &[[f64; 2]]) -> Value {
    let ring = [corners, &corners[..1]].concat();
    json!({"type": "Polygon", "coordinates": [ring]})
}

fn rectangle([west, south, east, north]: [f64; 4]) -> Value {
    polygon(&[[west, south], [east, south], [east, north], [west, north]])
}

/// A cloud that has `tileset` as a mosaic at the least limit.
fn cloud_with_mosaic(tileset: &Tileset) -> Cloud {
    let cloud = Cloud::with_source(tileset);
    cloud.slice("--size-limit 64K").succeeds();
    cloud
}

/// The requests for slices that a store gets while `work` runs.
fn slice_requests<T>(s3: &S3, work: impl FnOnce() -> T) -> Vec<Exchange> {
    let for_slices = || s3.traffic().matching(|request| request.path.contains("-part"));
    let before = for_slices().len();
    work();
    for_slices().split_off(before)
}

/// How many slices some requests have moved bytes of, each way.
fn read_and_written(requests: &[Exchange]) -> [usize; 2] {
    let moved: [fn(&&Exchange) -> bool; 2] =
        [|request| request.is_read() && request.bytes_out > 0, |request| request.writes("-part")];
    moved.map(|moved| {
        let paths = requests.iter().filter(moved).map(|request| &request.path);
        paths.collect::<std::collections::BTreeSet<_>>().len()
    })
}
