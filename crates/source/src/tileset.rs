use std::ops::RangeInclusive;

use smalti_archive::{Bounds, Center, Compression, Face, TileType};
use smalti_manifest::{Metadata, Selection, View};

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
    /// Whether its tiles are on the S2 cube.
    pub is_s2: bool,
    /// Whether the metadata's bounds and zooms are those of the first of several layers.
    is_stack: bool,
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
        Self {
            tile_type,
            tile_compression,
            bounds: tidy_bounds(bounds),
            center,
            metadata,
            is_s2: false,
            is_stack: false,
        }
    }

    pub(crate) fn on_cube(self, is_s2: bool) -> Self {
        Self { is_s2, ..self }
    }

    /// The faces that its tiles can be on.
    pub fn faces(&self) -> &'static [Face] {
        if self.is_s2 { &Face::CUBE } else { &[Face::MERCATOR] }
    }

    /// Takes in a lower layer of a stack.
    pub(crate) fn merge(&mut self, lower: Self) {
        self.bounds = self.bounds.zip(lower.bounds).map(|(ours, theirs)| ours.union(theirs));
        self.metadata.merge(lower.metadata);
        self.is_stack = true;
    }

    /// The view and metadata of the selected tiles, which have `zooms` and reach as far as `detail`.
    ///
    /// The tileset's own bounds and centre stand, unless the tiles or the selection say otherwise.
    pub fn narrowed(
        &self,
        selection: &Selection,
        zooms: RangeInclusive<u8>,
        detail: Bounds,
    ) -> (View, Metadata) {
        let claimed =
            self.bounds.filter(|bounds| bounds.intersection(detail).is_some()).unwrap_or(detail);
        let selected = selection.boxes().into_iter().filter_map(|area| area.intersection(claimed));
        let view =
            View::new(selected.reduce(Bounds::union).unwrap_or(detail), zooms, self.center, detail);
        let (mut metadata, is_part) = (self.metadata.clone(), *selection != Selection::default());
        if is_part || self.is_stack {
            metadata.restate(&view);
        }
        if is_part {
            metadata.keep_zooms(&view.zooms);
        }
        (view, metadata)
    }
}

/// Metadata that is not a JSON object is left out, with a warning.
pub(crate) fn parse_metadata(bytes: &[u8], warn: &mut impl FnMut(String)) -> Metadata {
    warn_of_encoding("the metadata", bytes, warn);
    Metadata::parse(bytes).unwrap_or_else(|error| {
        warn(format!("the metadata is not a JSON object and is left out: {error}"));
        Metadata::default()
    })
}

pub(crate) fn warn_of_encoding(what: &str, text: &[u8], warn: &mut impl FnMut(String)) {
    smalti_manifest::encoding_warning(what, text).into_iter().for_each(warn);
}

/// Clients refuse a box that wraps, so one across the antimeridian takes every longitude.
pub(crate) fn tidy_bounds(bounds: Bounds) -> Option<Bounds> {
    let Bounds { west, east, .. } = Bounds::GLOBE;
    if bounds.west > bounds.east { Bounds { west, east, ..bounds } } else { bounds }
        .intersection(Bounds::GLOBE)
}

/// An archive has no place for a tile's time.
pub(crate) fn ensure_timeless(
    metadata: &Metadata,
    origin: &smalti_storage::Location,
) -> Result<(), crate::SourceError> {
    let timed = ["tfzxy", "txyz"].into_iter().find(|scheme| metadata.has_scheme(scheme));
    timed.map_or(Ok(()), |scheme| Err(crate::TilesetError::TimeBased(scheme).at(origin)))
}
