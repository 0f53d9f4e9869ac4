use smalti_archive::{Bounds, Center, Compression, Extent, Face, TileRect, TileType};
use smalti_manifest::Metadata;

/// A hundredth of a degree, in E7. Bounds that pass 180 degrees by less are only rounded badly.
const OVERSHOOT: i32 = 100_000;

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
    pub(crate) is_stack: bool,
    /// Whether the tiles have no one compression that a header could state.
    pub(crate) needs_recompression: bool,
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
            needs_recompression: false,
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

    pub(crate) fn set_type(&mut self, tile_type: TileType) {
        self.tile_type = tile_type;
        self.metadata.normalize(tile_type);
    }

    /// A warning if the tiles are said to lie on a grid on which our degrees mean nothing.
    pub(crate) fn grid_warning(&self) -> Option<String> {
        let grid = self.metadata.foreign_grid().filter(|_| !self.is_s2)?;
        Some(format!(
            "its grid is {grid:?}, not Web Mercator; the tiles keep their addresses, but boxes in degrees mean nothing for them"
        ))
    }
}

/// Bounds that hide no tile of `extent`, and a warning if the `stated` ones would not do.
///
/// `detail` is the box of the deepest tiles.
pub(crate) fn fit_bounds(
    stated: Option<Bounds>,
    extent: Option<&Extent>,
    detail: Bounds,
) -> (Bounds, Option<String>) {
    let rects = extent.map(Extent::rects).unwrap_or_default();
    let showing_all = |bounds| rects.iter().copied().fold(bounds, Bounds::showing);
    let Some(stated) = stated else { return (showing_all(detail), None) };
    let is_mirrored = extent.is_some_and(|extent| shows_one_way(extent, stated) == Some(false));
    let hint = if is_mirrored { "; the tiles may be upside down" } else { "" };
    if stated.intersection(detail).is_none() {
        let warning = format!("its bounds {stated} do not fit the tiles, whose own are used{hint}");
        return (showing_all(detail), Some(warning));
    }
    let bounds = showing_all(stated);
    let warning =
        format!("its bounds {stated} would hide some tiles, and are widened to {bounds}{hint}");
    (bounds, (bounds != stated).then_some(warning))
}

/// Whether bounds show all tiles only as they are, or only when mirrored. `None` if both or neither.
pub(crate) fn shows_one_way(extent: &Extent, bounds: Bounds) -> Option<bool> {
    let shows = |turn: fn(TileRect) -> TileRect| {
        extent.rects().iter().all(|&rect| bounds.showing(turn(rect)) == bounds)
    };
    let is_upright = shows(|rect| rect);
    (is_upright != shows(TileRect::flipped)).then_some(is_upright)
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
    let wraps = bounds.west > bounds.east
        || bounds.west < west - OVERSHOOT
        || bounds.east > east + OVERSHOOT;
    if wraps { Bounds { west, east, ..bounds } } else { bounds }.intersection(Bounds::GLOBE)
}

/// An archive has no place for a tile's time.
pub(crate) fn ensure_timeless(
    metadata: &Metadata,
    origin: &smalti_storage::Location,
) -> Result<(), crate::SourceError> {
    let timed = ["tfzxy", "txyz"].into_iter().find(|scheme| metadata.has_scheme(scheme));
    timed.map_or(Ok(()), |scheme| Err(crate::TilesetError::TimeBased(scheme).at(origin)))
}
