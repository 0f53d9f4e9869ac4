//! Polygons on the Web Mercator square, and which tiles they reach.
//!
//! The grid is its own index: a square keeps the edges that cross it, and hands each quarter its share
//! when it is first asked. So the cost follows the tiles along the outline that anyone asks about.

use std::f64::consts::PI;
use std::sync::OnceLock;

use crate::{Bounds, TileRect};

/// The world is this many bits wide. Vertices are odd and centres even, so neither lies level with the other.
const BITS: u8 = 40;
/// About 7 cm. An edge that follows a tile's edge, but for rounding, reaches no neighbour.
const TOLERANCE: i64 = 1 << 11;
/// Smaller squares come close to the tolerance, and are taken to be as their ancestor.
const MAX_DEPTH: u8 = 26;
const MAX_LATITUDE: f64 = 85.051_128_779_806_6;

/// An outer ring and its holes, as longitudes and latitudes. Longitudes may pass 180 degrees.
pub type Polygon = Vec<Vec<[f64; 2]>>;

/// How much of a square lies in a set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Overlap {
    None,
    Part,
    All,
}

type Point = [i64; 2];

struct Edge {
    /// The polygon's inside is always on the same side of the way from the first to the second.
    ends: [Point; 2],
    polygon: u32,
    /// Whether another polygon lies on its other side, as at a border between countries.
    is_seam: bool,
}

/// The union of some polygons. Edges are straight in Web Mercator, and winding does not matter.
pub struct Area {
    edges: Vec<Edge>,
    world: Square,
    boxes: Vec<Bounds>,
}

struct Square {
    centre: Point,
    half: i64,
    overlap: Overlap,
    /// The edges that reach it, if it is only partly inside.
    edges: Vec<u32>,
    /// The polygons that its centre lies in.
    around: Vec<u32>,
    quarters: OnceLock<Box<[Square; 4]>>,
}

impl Area {
    /// There must be fewer than 2^31 points.
    pub fn new(polygons: &[Polygon]) -> Self {
        let (mut edges, mut boxes, mut number) = (Vec::new(), Vec::new(), 0);
        for polygon in polygons {
            for shift in [-360.0, 0.0, 360.0] {
                let Some(bounds) = polygon.first().and_then(|outer| box_of(outer, shift)) else {
                    continue;
                };
                for (at, ring) in polygon.iter().enumerate() {
                    add_ring(
                        &mut edges,
                        ring.iter().map(|&[lon, lat]| project(lon + shift, lat)).collect(),
                        at > 0,
                        number,
                    );
                }
                boxes.push(bounds);
                number += 1;
            }
        }
        if number > 1 {
            mark_seams(&mut edges);
        }
        let half = 1 << (BITS - 1);
        let outside = Square {
            centre: [-8 * half, half],
            half,
            overlap: Overlap::None,
            edges: (0..).take(edges.len()).collect(),
            around: Vec::new(),
            quarters: OnceLock::new(),
        };
        // One box for each hemisphere, so that an area across the antimeridian does not span the globe.
        let (west, east) = boxes.into_iter().partition::<Vec<_>, _>(|bounds| bounds.middle().0 < 0);
        let boxes = [west, east]
            .into_iter()
            .filter_map(|side| side.into_iter().reduce(Bounds::union))
            .collect();
        Self { world: outside.derive([half; 2], half, &edges), edges, boxes }
    }

    /// Boxes that together hold all of it.
    pub fn boxes(&self) -> &[Bounds] {
        &self.boxes
    }

    /// How much of one tile it takes.
    pub(crate) fn overlap(&self, tile: TileRect) -> Overlap {
        let mut square = &self.world;
        for depth in 1..=tile.zoom.min(MAX_DEPTH) {
            if square.overlap != Overlap::Part {
                break;
            }
            let [x, y] = [tile.west, tile.north].map(|index| index >> (tile.zoom - depth) & 1);
            square = &square.quarters(&self.edges)[(2 * y + x) as usize];
        }
        square.overlap
    }
}

impl std::fmt::Debug for Area {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "an area of {} edges", self.edges.len())
    }
}

impl Square {
    fn quarters(&self, edges: &[Edge]) -> &[Self; 4] {
        self.quarters.get_or_init(|| {
            let ([x, y], half) = (self.centre, self.half / 2);
            let steps = [[-1, -1], [1, -1], [-1, 1], [1, 1]];
            Box::new(steps.map(|[dx, dy]| self.derive([x + dx * half, y + dy * half], half, edges)))
        })
    }

    /// Another square, whose centre is reached from this one's by crossing only this one's edges.
    fn derive(&self, centre: Point, half: i64, all: &[Edge]) -> Self {
        let (corner, mut around) = ([centre[0], self.centre[1]], self.around.clone());
        let (mut edges, mut is_cut, mut cutting) = (Vec::new(), false, Vec::new());
        for (&index, edge) in self.edges.iter().map(|index| (index, &all[*index as usize])) {
            if edge.crosses(self.centre, corner) != edge.crosses(corner, centre) {
                match around.iter().position(|&polygon| polygon == edge.polygon) {
                    Some(at) => _ = around.swap_remove(at),
                    None => around.push(edge.polygon),
                }
            }
            if edge.meets(centre, half) {
                edges.push(index);
                if edge.meets(centre, half - TOLERANCE) {
                    is_cut |= !edge.is_seam;
                    cutting.extend((cutting.last() != Some(&edge.polygon)).then_some(edge.polygon));
                }
            }
        }
        let overlap = match (is_cut, around.is_empty()) {
            (false, true) if cutting.is_empty() => Overlap::None,
            (false, false) => Overlap::All,
            _ if around.iter().any(|polygon| !cutting.contains(polygon)) => Overlap::All,
            _ => Overlap::Part,
        };
        edges.truncate(if overlap == Overlap::Part { usize::MAX } else { 0 });
        edges.shrink_to_fit();
        Self { centre, half, overlap, edges, around, quarters: OnceLock::new() }
    }
}

impl Edge {
    /// Which side of its line a point is on. One on the line always counts as on the same side.
    fn is_left(&self, point: Point) -> bool {
        cross(self.ends[0], self.ends[1], point) > 0
    }

    /// Whether it crosses the level or upright line between two centres.
    fn crosses(&self, from: Point, to: Point) -> bool {
        let fixed = usize::from(from[1] == to[1]);
        let [a, b] = self.ends.map(|end| end[fixed] < from[fixed]);
        a != b && self.is_left(from) != self.is_left(to)
    }

    fn meets(&self, [x, y]: Point, half: i64) -> bool {
        let [a, b] = self.ends;
        let is_near = |axis: usize, centre: i64| {
            a[axis].min(b[axis]) <= centre + half && a[axis].max(b[axis]) >= centre - half
        };
        // The corner that reaches furthest across the line is this far from the centre.
        let reach = i128::from(half) * i128::from((b[0] - a[0]).abs() + (b[1] - a[1]).abs());
        is_near(0, x) && is_near(1, y) && cross(a, b, [x, y]).abs() <= reach
    }
}

fn cross(a: Point, b: Point, c: Point) -> i128 {
    i128::from(b[0] - a[0]) * i128::from(c[1] - a[1])
        - i128::from(b[1] - a[1]) * i128::from(c[0] - a[0])
}

#[expect(clippy::cast_possible_truncation, reason = "a few worlds wide at most")]
fn project(lon: f64, lat: f64) -> Point {
    let y = (1.0 - lat.clamp(-MAX_LATITUDE, MAX_LATITUDE).to_radians().tan().asinh() / PI) / 2.0;
    [(lon + 180.0) / 360.0, y].map(|unit| (unit * (1u64 << BITS) as f64) as i64 | 1)
}

/// What of a ring's box lies on the globe once it is moved east by `shift` degrees.
fn box_of(ring: &[[f64; 2]], shift: f64) -> Option<Bounds> {
    let points =
        ring.iter().map(|&[lon, lat]| Bounds::from_degrees([lon + shift, lat, lon + shift, lat]));
    points.reduce(Bounds::union)?.intersection(Bounds::GLOBE)
}

fn add_ring(edges: &mut Vec<Edge>, mut points: Vec<Point>, is_hole: bool, polygon: u32) {
    points.extend(points.first().copied());
    points.dedup();
    let area: i128 = points.windows(2).map(|pair| cross([0; 2], pair[0], pair[1])).sum();
    if (area < 0) != is_hole {
        points.reverse();
    }
    edges.extend(points.windows(2).map(|pair| Edge {
        ends: [pair[0], pair[1]],
        polygon,
        is_seam: false,
    }));
}

fn mark_seams(edges: &mut [Edge]) {
    let undirected = |edge: &Edge| [edge.ends[0].min(edge.ends[1]), edge.ends[0].max(edge.ends[1])];
    edges.sort_unstable_by_key(undirected);
    for alike in edges.chunk_by_mut(|a, b| undirected(a) == undirected(b)) {
        let is_seam = alike.iter().any(|edge| edge.ends != alike[0].ends);
        for edge in alike {
            edge.is_seam = is_seam;
        }
    }
    edges.sort_unstable_by_key(|edge| edge.polygon);
}
