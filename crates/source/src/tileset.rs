use smalti_archive::{Bounds, Center, Compression, TileType};
use smalti_manifest::Metadata;

/// What a tileset says of itself. Its zooms are left out, because only the tiles can tell.
#[derive(Clone, Debug)]
pub struct Tileset {
    /// What the tiles are.
    pub tile_type: TileType,
    /// How they are compressed.
    pub tile_compression: Compression,
    /// The area that it claims, if the claim makes sense.
    pub bounds: Option<Bounds>,
    /// Where it would have a map open.
    pub center: Center,
    /// Its metadata, in the form that clients accept.
    pub metadata: Metadata,
}

impl Tileset {
    pub(crate) fn new(
        tile_type: TileType,
        tile_compression: Compression,
        bounds: Bounds,
        center: Center,
        mut metadata: Metadata,
    ) -> Self {
        let tile_type = metadata
            .declared_type()
            .filter(|_| tile_type == TileType::UNKNOWN)
            .unwrap_or(tile_type);
        metadata.normalize(tile_type);
        Self { tile_type, tile_compression, bounds: tidy_bounds(bounds), center, metadata }
    }
}

/// Clients refuse a box that wraps, so one across the antimeridian takes every longitude.
fn tidy_bounds(bounds: Bounds) -> Option<Bounds> {
    let Bounds { west, east, .. } = Bounds::GLOBE;
    if bounds.west > bounds.east { Bounds { west, east, ..bounds } } else { bounds }
        .intersection(Bounds::GLOBE)
}
