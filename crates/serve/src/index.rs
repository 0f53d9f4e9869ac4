//! Finding the few slices near a tile among up to 100,000.

use smalti_archive::{BoxTree, Edges, Face, Space, TileCoord};
use smalti_manifest::{Mosaic, SliceEntry};

/// The slices' boxes, numbered by their places in the manifest.
pub(crate) struct Index(BoxTree);

impl Index {
    pub(crate) fn of(mosaic: &Mosaic) -> Self {
        let slices = mosaic.slices.values().enumerate();
        Self(BoxTree::new(slices.filter_map(|(at, slice)| Some((space_of(slice)?, at))).collect()))
    }

    /// What [`Mosaic::candidates`] would choose from all slices.
    pub(crate) fn candidates(&self, mosaic: &Mosaic, face: Face, tile: TileCoord) -> Vec<usize> {
        let zooms = [tile.zoom(); 2];
        let space = if face == Face::MERCATOR {
            Space::of_bounds(Edges::of(tile.into()).rounded(), zooms)
        } else {
            Space::of_tiles(face, tile.into(), zooms)
        };
        mosaic.candidates(face, tile, self.0.touching([space]))
    }
}

fn space_of(slice: &SliceEntry) -> Option<Space> {
    let zooms = [slice.header.min_zoom, slice.header.max_zoom];
    match slice.face {
        None => Some(Space::of_bounds(slice.header.bounds, zooms)),
        Some(_) => slice.place().map(|(face, rect)| Space::of_tiles(face, rect, zooms)),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use serde_json::json;
    use smalti_archive::{Bounds, TileRect};

    use super::*;

    fn tile() -> impl Strategy<Value = TileCoord> {
        (0..6u8, any::<u32>(), any::<u32>()).prop_map(|(zoom, x, y)| {
            TileCoord::new(zoom, x % (1 << zoom), y % (1 << zoom)).unwrap()
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 64, ..ProptestConfig::default() })]

        #[test]
        fn the_index_finds_what_a_scan_of_every_slice_finds(
            on_cube: bool,
            slices in prop::collection::vec((tile(), 0..3u8, 0..6u8), 1..60),
            asked in prop::collection::vec((tile(), 0..6u8), 50),
        ) {
            let face_of = |number| if on_cube { Face::of_cube(number).unwrap() } else { Face::MERCATOR };
            let header = json!({"min_lon_e7": 0, "min_lat_e7": 0, "max_lon_e7": 1, "max_lat_e7": 1,
                "min_zoom": 0, "max_zoom": 8, "tile_type": 1, "tile_compression": 2});
            let mut mosaic = Mosaic::parse(json!({"header": header, "slices": {}}).to_string().as_bytes()).unwrap();
            for (name, (tile, depth, face)) in slices.into_iter().enumerate() {
                let (face, rect) = (face_of(face), TileRect::from(tile));
                let header = smalti_manifest::SliceHeader::new(Bounds::on_face(face, rect), &(rect.zoom..=rect.zoom + depth));
                let slice = SliceEntry { face: face.s2(), tile_bounds: Some(rect.corners()), ..SliceEntry::new(header) };
                mosaic.slices.insert(name.to_string(), slice);
            }
            let index = Index::of(&mosaic);
            for (tile, face) in asked {
                let scanned = mosaic.candidates(face_of(face), tile, 0..mosaic.slices.len());
                prop_assert_eq!(index.candidates(&mosaic, face_of(face), tile), scanned);
            }
        }
    }
}
