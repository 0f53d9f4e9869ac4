//! `--region`, held against a test of each tile by itself.

use std::f64::consts::{PI, TAU};

use fastrand::Rng;
use pmtiles::TileCoord;

use super::*;

/// A point on the square of Web Mercator, from 0 to 1 and from the north-west.
type Point = [f64; 2];

fn degrees([x, y]: Point) -> [f64; 2] {
    [x * 360.0 - 180.0, (PI * (1.0 - 2.0 * y)).sinh().atan().to_degrees()]
}

/// The area of what a tile holds of a ring, by clipping the ring to each of the tile's sides.
fn overlap(ring: &[Point], at: TileCoord, shift: f64) -> f64 {
    let side = f64::from(1_u32 << at.z());
    let into_tile =
        |[x, y]: &Point| [(x + shift) * side - f64::from(at.x()), y * side - f64::from(at.y())];
    let mut ring: Vec<_> = ring.iter().map(into_tile).collect();
    let edges = |ring: &[Point]| {
        ring.iter().copied().zip(ring.iter().copied().cycle().skip(1)).collect::<Vec<_>>()
    };
    for (axis, line, inward) in [(0, 0.0, 1.0), (0, 1.0, -1.0), (1, 0.0, 1.0), (1, 1.0, -1.0)] {
        let is_in = |point: Point| (point[axis] - line) * inward >= 0.0;
        let clip = |(a, b): (Point, Point)| {
            let share = (line - a[axis]) / (b[axis] - a[axis]);
            let crossing = [0, 1].map(|n| a[n] + (b[n] - a[n]) * share);
            [is_in(a).then_some(a), (is_in(a) != is_in(b)).then_some(crossing)]
        };
        ring = edges(&ring).into_iter().flat_map(clip).flatten().collect();
    }
    edges(&ring).iter().map(|(a, b)| a[0] * b[1] - b[0] * a[1]).sum::<f64>().abs() / 2.0
}

fn star(random: &mut Rng, [x, y]: Point, least: f64, most: f64) -> Vec<Point> {
    let point = |step: u32| {
        let (angle, radius) = (f64::from(step) / 16.0 * TAU, least + random.f64() * (most - least));
        [x + radius * angle.cos(), y + radius * angle.sin()]
    };
    (0..16).map(point).collect()
}

fn selected(sandbox: &Sandbox, region: &Value, options: &str) -> Tileset {
    sandbox.write("area.geojson", region.to_string());
    let line = format!("join {SOURCE} -o part.pmtiles --force --region area.geojson {options}");
    sandbox.smalti(&line).succeeds();
    Tileset::decode(sandbox.read("part.pmtiles"))
}

#[test]
fn stars_with_holes_select_the_tiles_that_they_overlap_even_across_the_antimeridian() {
    let world = shapes::land_and_ocean();
    let sandbox = Sandbox::with_source(world.encode());
    for seed in 0..12 {
        let mut random = Rng::with_seed(seed);
        let centre = [if seed % 3 == 0 { 0.97 } else { random.f64() }, 0.3 + 0.4 * random.f64()];
        let rings = [star(&mut random, centre, 0.1, 0.25), star(&mut random, centre, 0.02, 0.08)];
        let written = |ring: &Vec<Point>| {
            let wrapped = ring.iter().chain(&ring[..1]).map(|&[x, y]| [x.rem_euclid(1.0), y]);
            wrapped.map(degrees).collect::<Vec<_>>()
        };
        let region = json!({"type": "Polygon", "coordinates": rings.each_ref().map(written)});
        let is_overlapped = |at| {
            let area = |shift| overlap(&rings[0], at, shift) - overlap(&rings[1], at, shift);
            [-1.0, 0.0, 1.0].map(area).iter().sum::<f64>() > 1e-9
        };
        let (found, expected) = (selected(&sandbox, &region, ""), world.filtered(is_overlapped));
        assert!(
            found.tiles == expected.tiles,
            "seed {seed}: {} for {}",
            found.tiles.len(),
            expected.tiles.len()
        );
    }
}

#[test]
fn a_region_combines_with_a_box_and_zooms_and_may_be_any_collection() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    let feature = |geometry| json!({"type": "Feature", "properties": null, "geometry": geometry});
    let geometries =
        [rectangle([1.0, 1.0, 2.0, 2.0]), rectangle([-50.0, 1.0, -49.0, 2.0]), Value::Null];
    let region = json!({"type": "FeatureCollection", "features": geometries.map(feature)});
    let ids = |options| selected(&sandbox, &region, options).tiles.into_keys().collect::<Vec<_>>();
    assert_eq!(ids("--min-zoom 4"), [tile(4, 5, 7), tile(4, 8, 7)]);
    assert_eq!(ids("--min-zoom 4 --bbox 0,0,90,60"), [tile(4, 8, 7)]);
}

#[test]
fn a_wide_box_is_not_taken_for_the_rest_of_the_world() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    for (west, east, columns) in
        [(-25.0, 180.0, 10), (-179.999, 179.999, 16), (-180.0001, 180.0001, 16), (0.0, 360.0, 16)]
    {
        let row = selected(&sandbox, &rectangle([west, 1.0, east, 2.0]), "--min-zoom 4");
        assert_eq!(row.tiles.len(), columns, "{west} to {east}");
    }
}

#[test]
fn a_coast_of_a_million_points_fits_in_little_memory() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    let point = |step: u32| {
        let (angle, radius) = (f64::from(step) / 1e6 * TAU, 5.0 + f64::from(step % 7) / 100.0);
        format!("[{:.6},{:.6}]", 11.0 + radius * angle.cos(), 11.0 + radius * angle.sin())
    };
    let ring = (0..=1_000_000).map(point).collect::<Vec<_>>().join(",");
    sandbox.write("coast.json", format!(r#"{{"type":"Polygon","coordinates":[[{ring}]]}}"#));
    let slice = sandbox.slice("--region coast.json --min-zoom 4");
    slice.with_memory_limit(400 * smalti_tests::M).succeeds();
    assert_eq!(sandbox.mosaic().tileset().tiles.into_keys().collect::<Vec<_>>(), [tile(4, 8, 7)]);
}

#[test]
fn a_changed_region_is_a_changed_input() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    for (west, x) in [(1.0, 8), (30.0, 9)] {
        sandbox.write("area.geojson", rectangle([west, 1.0, west + 1.0, 2.0]).to_string());
        sandbox.slice("--region area.geojson --min-zoom 4").succeeds();
        assert_eq!(
            sandbox.mosaic().tileset().tiles.into_keys().collect::<Vec<_>>(),
            [tile(4, x, 7)]
        );
        let verify = format!("verify {MANIFEST} --against {SOURCE} --region area.geojson");
        sandbox.smalti(&verify).succeeds();
    }
}

#[test]
fn a_file_that_is_no_area_says_why() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    for (content, cause) in [
        (json!({"type": "Point", "coordinates": [1, 2]}).to_string(), "no polygon"),
        (rectangle([1.2e6, 5.4e6, 1.3e6, 5.5e6]).to_string(), "metres"),
        (rectangle([35.0, 139.0, 36.0, 140.0]).to_string(), "longitude first"),
        (polygon(&[[1.0, 1.0], [2.0, 1.0], [3.0, 1.0]]).to_string(), "no area"),
        ("<kml/>".into(), "not GeoJSON"),
    ] {
        sandbox.write("area.geojson", content);
        sandbox.slice("--region area.geojson").fails().reports(&["area.geojson", cause]);
    }
    assert_eq!(sandbox.output_files(), [""; 0]);
}
