use std::path::PathBuf;

use smalti_archive::limits::MAX_DEPTH;
use smalti_archive::{FormatError, TileCoord, TileType};
use smalti_manifest::{Document, ManifestError};
use smalti_storage::{Location, LocationError, StorageError};

use crate::MAX_TILE_BYTES;

/// Why a tileset cannot be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SourceError {
    /// Its bytes could not be fetched.
    #[error(transparent)]
    Storage(#[from] StorageError),
    /// Its bytes are wrong.
    #[error("{location}: {problem}")]
    Invalid {
        /// The file.
        location: Location,
        /// What is wrong with it.
        problem: Box<TilesetError>,
    },
}

impl SourceError {
    /// The document that was found at a location in place of a tileset, for callers that take either.
    pub fn into_document(self, at: &Location) -> Result<Document, Self> {
        match self {
            Self::Invalid { location, problem } => match *problem {
                TilesetError::Document(document) if location == *at => Ok(document),
                other => Err(other.at(&location)),
            },
            other => Err(other),
        }
    }
}

/// What is wrong with a tileset's file. [`SourceError`] adds which file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum TilesetError {
    #[error("not a tileset: {0}")]
    Unrecognized(&'static str),
    #[error("it is {0}, which cannot be read in place; `smalti join` makes PMTiles 3 of it")]
    NeedsIngest(&'static str),
    #[error("it seems to be {0}, but is not valid JSON: {1}")]
    BrokenDocument(&'static str, serde_json::Error),
    #[error("not a tileset: it is a MosaicJSON or S2-TileJSON document, which holds no tiles")]
    Document(Document),
    #[error("cannot read {part}: {cause}")]
    Format { part: String, cause: FormatError },
    #[error(
        "its tiles do not fit in directories of this shape, with a root of {0} bytes; \
         raise --max-depth, --root-size or --leaf-size"
    )]
    DirectoriesTooSmall(usize),
    #[error("the file is truncated: it has {size} bytes, but {part} ends at byte {end}")]
    Truncated { part: String, end: u64, size: u64 },
    #[error(
        "tile {tile} has an offset out of range: it ends at byte {end} of a tile section of {length} bytes"
    )]
    TileOutOfRange { tile: TileCoord, end: u64, length: u64 },
    #[error(
        "a leaf directory has an offset out of range: it ends at byte {end} of a leaf section of {length} bytes"
    )]
    LeafOutOfRange { end: u64, length: u64 },
    #[error("the directories form a cycle: the one at byte {0} leads back to itself")]
    Cycle(u64),
    #[error("the directories are nested past the depth limit of {MAX_DEPTH} levels")]
    TooDeep,
    #[error(transparent)]
    Manifest(#[from] ManifestError),
    #[error("the slice key {key:?} is not valid: {cause}")]
    SliceKey { key: String, cause: LocationError },
    #[error("this slice is damaged: its size is {size} bytes, but the manifest says {stated}")]
    WrongSize { size: u64, stated: u64 },
    #[error("this slice is damaged: its blake3 digest is not the one in the manifest")]
    WrongDigest,
    #[error("SQLite cannot read it: {0}")]
    Database(#[source] rusqlite::Error),
    #[error(
        "{0}, and may say that rows are in TMS order; mend it, or give --scheme tms or --scheme xyz"
    )]
    UnclearScheme(String),
    #[error("its grid is {grid:?}, and these tiles have no address in Web Mercator: {count}")]
    ForeignGrid { grid: String, count: u64 },
    #[error("{lost} of its {total} tiles would be lost, which is too many to pass over; {skipped}")]
    TooManySkipped { lost: u64, total: u64, skipped: String },
    #[error("there are no tiles in the chosen zooms and area; it has {0}")]
    NothingSelected(String),
    #[error("its tiles are {0}, but only Mapbox vector tiles have layers to merge or choose")]
    NoLayers(TileType),
    #[error("no tile has any of the chosen layers; its layers are {0}")]
    NoChosenLayers(String),
    #[error("tile {tile} is {found}, but others are {expected}; a tileset has one tile type")]
    MixedTypes { tile: TileCoord, found: TileType, expected: TileType },
    #[error("tile {0} is there more than once, with different bytes")]
    Ambiguous(TileCoord),
    #[error("not found, and as a pattern it matches nothing")]
    NoMatch,
    #[error("as a pattern it matches only this run's own output, which is never read as a source")]
    OnlyOwnFiles,
    #[error("there is already a file here, which is left alone: it is {0}")]
    Occupied(String),
    #[error("it is not a folder of only tiles, so it is never replaced: it holds {}", .0.display())]
    NotATileFolder(PathBuf),
    #[error("the pattern matches more than the limit of {0} sources")]
    TooManyMatches(usize),
    #[error("its scheme {0} is time-based, and such tiles cannot be sliced or joined")]
    TimeBased(&'static str),
    #[error(
        "its tiles are on the S2 cube, where they cannot be chosen by a bbox, a polygon or z/x/y"
    )]
    BboxOnCube,
    #[error("{0}")]
    BadArea(String),
    #[error("it has no tiles")]
    NoTiles,
    #[error("it has no tiles; {0}")]
    AllSkipped(String),
    #[error("it has no tiles that are not transparent")]
    AllTransparent,
    #[error("its {what} is {found}, but that of {first} is {expected}")]
    Mismatch { what: &'static str, found: String, first: Location, expected: String },
}

impl From<rusqlite::Error> for TilesetError {
    fn from(error: rusqlite::Error) -> Self {
        if error.sqlite_error_code() == Some(rusqlite::ErrorCode::TooBig) {
            Self::Format { part: "a row".into(), cause: FormatError::TooLarge(MAX_TILE_BYTES) }
        } else {
            Self::Database(error)
        }
    }
}

impl TilesetError {
    pub(crate) fn at(self, location: &Location) -> SourceError {
        SourceError::Invalid { location: location.clone(), problem: Box::new(self) }
    }
}
