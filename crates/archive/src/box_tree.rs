//! Finding the few boxes that touch another, among very many.

use crate::limits::MAX_ZOOM;
use crate::{Bounds, Face, TileRect};

/// The least and the greatest x, y and level. The levels are the zooms of one face after another.
#[derive(Clone, Copy, Debug)]
pub struct Space([(i64, i64); 3]);

impl Space {
    /// A box in degrees, from one zoom to another. It cannot be compared with one of tiles.
    pub fn of_bounds(Bounds { west, south, east, north }: Bounds, zooms: [u8; 2]) -> Self {
        let axes = [[west, east], [south, north], zooms.map(i32::from)];
        Self(axes.map(|ends| ends.map(i64::from).into()))
    }

    /// The area of some tiles, from one zoom to another.
    pub fn of_tiles(face: Face, rect: TileRect, zooms: [u8; 2]) -> Self {
        let [west, north, east, south] = rect.at_zoom(MAX_ZOOM).corners();
        let first_level = u32::from(face.s2().unwrap_or_default()) << u8::BITS;
        let axes = [[west, east], [north, south], zooms.map(|zoom| first_level + u32::from(zoom))];
        Self(axes.map(|ends| ends.map(i64::from).into()))
    }

    fn union(self, other: Self) -> Self {
        Self(std::array::from_fn(|axis| {
            let (ours, theirs) = (self.0[axis], other.0[axis]);
            (ours.0.min(theirs.0), ours.1.max(theirs.1))
        }))
    }

    fn touches(self, other: Self) -> bool {
        self.0.iter().zip(other.0).all(|(ours, theirs)| ours.0 <= theirs.1 && theirs.0 <= ours.1)
    }

    fn volume_around(boxes: &[(Self, usize)]) -> u128 {
        let all = boxes.iter().map(|(space, _)| *space).reduce(Self::union);
        all.map_or(0, |all| {
            all.0.iter().map(|(low, high)| u128::from(high.abs_diff(*low)) + 1).product()
        })
    }
}

/// A tree of boxes, each around those below it, with numbered boxes as its leaves.
pub struct BoxTree(Option<Node>);

struct Node {
    space: Space,
    below: Below,
}

enum Below {
    Number(usize),
    Halves(Box<[Node; 2]>),
}

impl BoxTree {
    /// Several boxes may have one number.
    pub fn new(mut boxes: Vec<(Space, usize)>) -> Self {
        Self((!boxes.is_empty()).then(|| Node::over(&mut boxes)))
    }

    /// The numbers of the boxes that touch any of `spaces`, in order and each once.
    pub fn touching(&self, spaces: impl IntoIterator<Item = Space>) -> Vec<usize> {
        let mut found = Vec::new();
        if let Some(root) = &self.0 {
            spaces.into_iter().for_each(|space| root.search(space, &mut found));
        }
        found.sort_unstable();
        found.dedup();
        found
    }
}

impl Node {
    /// Halves the boxes along the axis that leaves the smallest ones.
    fn over(boxes: &mut [(Space, usize)]) -> Self {
        if let [(space, number)] = *boxes {
            return Self { space, below: Below::Number(number) };
        }
        let middle = boxes.len() / 2;
        let mut halve = |axis: usize| {
            boxes.select_nth_unstable_by_key(middle, |(space, _)| space.0[axis]);
            let (first, second) = boxes.split_at(middle);
            Space::volume_around(first) + Space::volume_around(second)
        };
        let best = (0..3).min_by_key(|&axis| halve(axis));
        halve(best.unwrap_or_default());
        let halves = <[_; 2]>::from(boxes.split_at_mut(middle)).map(Self::over);
        Self { space: halves[0].space.union(halves[1].space), below: Below::Halves(halves.into()) }
    }

    fn search(&self, wanted: Space, found: &mut Vec<usize>) {
        match &self.below {
            _ if !self.space.touches(wanted) => {}
            Below::Number(number) => found.push(*number),
            Below::Halves(halves) => halves.iter().for_each(|half| half.search(wanted, found)),
        }
    }
}
