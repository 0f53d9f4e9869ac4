//! Narrowing a [`Cover`](crate::Cover) by a set of tiles.

use std::sync::Arc;

use crate::area::{Area, Overlap};
use crate::{Quad, TileId, TileRect};

/// A set of tiles at any zooms.
#[derive(Clone, Debug)]
pub enum TileSet {
    /// Those in some rectangles.
    Rects(Arc<[TileRect]>),
    /// Those that an area overlaps.
    Touching(Arc<Area>),
    /// Those that lie wholly in an area.
    Inside(Arc<Area>),
    /// Those with these ids, which are sorted and distinct.
    Listed(Arc<[TileId]>),
}

/// A set of tiles that is kept, or left out.
#[derive(Clone, Debug)]
pub enum Filter {
    /// No others pass.
    Only(TileSet),
    /// All others pass.
    Except(TileSet),
}

impl Filter {
    /// How many of a quad's tiles pass. It is all or none for a single tile.
    pub(crate) fn overlap(&self, quad: Quad) -> Overlap {
        match self {
            Self::Only(set) => set.overlap(quad),
            Self::Except(set) => match set.overlap(quad) {
                Overlap::None => Overlap::All,
                Overlap::Part => Overlap::Part,
                Overlap::All => Overlap::None,
            },
        }
    }
}

impl TileSet {
    fn overlap(&self, quad: Quad) -> Overlap {
        let square = quad.rect();
        let (area, on_the_edge) = match self {
            Self::Rects(rects) => {
                return overlap_of(rects.iter().filter(|rect| rect.zoom == square.zoom), square);
            }
            Self::Listed(ids) => {
                let [start, end] = [quad.ids().start, quad.ids().end]
                    .map(|edge| ids.partition_point(|&id| id < edge));
                return match (end - start) as u64 {
                    0 => Overlap::None,
                    count if count == square.area() => Overlap::All,
                    _ => Overlap::Part,
                };
            }
            Self::Touching(area) => (area, Overlap::All),
            Self::Inside(area) => (area, Overlap::None),
        };
        match area.overlap(quad.ancestor()) {
            Overlap::Part if quad.is_tile() => on_the_edge,
            overlap => overlap,
        }
    }
}

/// How much of `square` lies in any one of some rectangles of its zoom.
pub(crate) fn overlap_of<'a>(
    mut rects: impl Iterator<Item = &'a TileRect> + Clone,
    square: TileRect,
) -> Overlap {
    if rects.clone().all(|rect| rect.intersection(square).is_none()) {
        Overlap::None
    } else if rects.any(|rect| rect.contains(square)) {
        Overlap::All
    } else {
        Overlap::Part
    }
}
