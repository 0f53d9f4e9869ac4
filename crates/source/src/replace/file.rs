//! Telling which of our outputs a file is, before it is replaced.

use std::fmt;

use bytes::Bytes;
use serde::de::IgnoredAny;
use smalti_archive::{Header, legacy};
use smalti_manifest::{Document, ManifestError, Mosaic, decode_text};
use smalti_storage::{Location, Storage, StorageError, StorageErrorKind};

use crate::sniff::{Appearance, Content};
use crate::target::is_sqlite;
use crate::{SourceError, TilesetError};

/// How far into a database its schema is looked for.
const SCHEMA_BYTES: u64 = 256 << 10;
/// Where SQLite keeps the four bytes by which a format marks its files.
const APPLICATION_ID: std::ops::Range<usize> = 68..72;

/// A kind of file that smalti writes. An empty file may be replaced by any of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OutputKind {
    /// PMTiles of any version, or S2-PMTiles.
    Archive,
    /// An SQLite database with a table or view of tiles.
    Mbtiles,
    /// A mosaic's manifest, perhaps a damaged one.
    Manifest,
    /// TileJSON.
    TileJson,
    /// S2-TileJSON.
    S2TileJson,
    /// MosaicJSON, gzipped or not.
    MosaicJson,
    /// The picture that smalti draws of a plan.
    Plan,
    /// One vector tile, or a picture under a name such as `2.png` or `tile.png`.
    Tile,
}

impl OutputKind {
    /// Whether a file of this kind is at a location. Fails if something else is.
    pub async fn find(self, storage: &Storage, location: &Location) -> Result<bool, SourceError> {
        if !matches!(self, Self::Archive | Self::Mbtiles) {
            return Ok(self.read(storage, location).await?.is_some());
        }
        let Some(object) = storage.open_if_present(location).await? else { return Ok(false) };
        let start = object.read(0..object.size().min(SCHEMA_BYTES)).await?;
        self.expect(location, &start).map(|()| true)
    }

    /// The document of this kind that is at a location, if any. Fails if something else is.
    pub async fn read(
        self,
        storage: &Storage,
        location: &Location,
    ) -> Result<Option<smalti_storage::Document>, SourceError> {
        match storage.read_document(location, Mosaic::MAX_BYTES).await {
            Ok(Some(found)) => self.expect(location, &found.bytes).map(|()| Some(found)),
            Ok(None) => Ok(None),
            Err(StorageError { kind: StorageErrorKind::TooLarge(_), .. }) => {
                let found = Self::of_tileset(storage.open(location).await?.start());
                Err(self.refusal(found, location))
            }
            Err(error) => Err(error.into()),
        }
    }

    /// Writes a document of this kind in one step, unless something else is in its place.
    pub async fn write(
        self,
        storage: &Storage,
        location: &Location,
        document: Bytes,
    ) -> Result<(), SourceError> {
        let found = match self.read(storage, location).await {
            // A tile of a foreign format is not known for one, but writing it again loses nothing.
            Err(_) if self == Self::Tile && holds(storage, location, &document).await => {
                return Ok(());
            }
            found => found?,
        };
        if found.as_ref().is_none_or(|found| found.bytes != document) {
            storage.swap(location, found.as_ref(), document).await?;
        }
        Ok(())
    }

    fn expect(self, location: &Location, bytes: &[u8]) -> Result<(), SourceError> {
        if bytes.trim_ascii().is_empty() {
            return Ok(());
        }
        match Self::of_tileset(bytes).or_else(|| Self::of_document(location, bytes)) {
            Some(found) if found == self => Ok(()),
            found => Err(self.refusal(found, location)),
        }
    }

    fn refusal(self, found: Option<Self>, location: &Location) -> SourceError {
        let what = match found {
            Some(found) => format!("{found}, not {self}"),
            None => format!("not {self}"),
        };
        TilesetError::Occupied(what).at(location)
    }

    fn of_tileset(start: &[u8]) -> Option<Self> {
        if Header::has_magic(start) && !is_text(start) || legacy::has_magic(start) {
            return Some(Self::Archive);
        }
        (is_sqlite(start) && is_mbtiles(start)).then_some(Self::Mbtiles)
    }

    fn of_document(location: &Location, bytes: &[u8]) -> Option<Self> {
        let parsed = Mosaic::parse(bytes);
        if matches!(parsed, Ok(_) | Err(ManifestError::Version(_))) {
            return Some(Self::Manifest);
        }
        match (Document::recognize(bytes), parsed) {
            (Some(Document::MosaicJson(_)), _) => Some(Self::MosaicJson),
            (Some(Document::S2TileJson(_)), _) => Some(Self::S2TileJson),
            (None, Err(ManifestError::TileJson)) => Some(Self::TileJson),
            _ if is_plan(bytes) => Some(Self::Plan),
            _ if is_tile(location, bytes) => Some(Self::Tile),
            _ => was_a_manifest(location, bytes).then_some(Self::Manifest),
        }
    }
}

impl fmt::Display for OutputKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Archive => "a PMTiles archive",
            Self::Mbtiles => "an MBTiles database",
            Self::Manifest => "a mosaic manifest",
            Self::TileJson => "TileJSON",
            Self::S2TileJson => "S2-TileJSON",
            Self::MosaicJson => "MosaicJSON",
            Self::Plan => "smalti's picture of a plan",
            Self::Tile => "a tile",
        })
    }
}

async fn holds(storage: &Storage, location: &Location, bytes: &Bytes) -> bool {
    let found = storage.read_document(location, bytes.len() as u64).await;
    found.is_ok_and(|found| found.is_some_and(|found| found.bytes == bytes))
}

/// Notes can start with the word "PMTiles" too, but every header has zero bytes.
fn is_text(start: &[u8]) -> bool {
    !start.contains(&0)
}

fn is_mbtiles(start: &[u8]) -> bool {
    let schema = start.to_ascii_lowercase();
    let names = |word: &str| schema.windows(word.len()).any(|window| window == word.as_bytes());
    match start.get(APPLICATION_ID) {
        Some(b"MPBX") => true,
        // A GeoPackage's tiles have the same columns.
        _ => names("zoom_level") && names("tile_column") && !names("gpkg_contents"),
    }
}

/// Any other picture is somebody's photograph.
fn is_tile(location: &Location, bytes: &[u8]) -> bool {
    let name = location.file_name().unwrap_or_default().to_ascii_lowercase();
    let stem = name.split('.').next().unwrap_or_default();
    match Appearance::of(bytes).content {
        Content::Vector => true,
        Content::Picture(_) => stem == "tile" || stem.len() < 3 && stem.parse::<u8>().is_ok(),
        _ => false,
    }
}

/// Any other SVG is somebody's drawing.
fn is_plan(bytes: &[u8]) -> bool {
    let first_line = bytes.split(|&byte| byte == b'\n').next().unwrap_or_default().trim_ascii_end();
    first_line.starts_with(br#"<svg xmlns="http://www.w3.org/2000/svg" width="#)
        && first_line.ends_with(br##"font-family="sans-serif" font-size="12" fill="#222">"##)
}

/// Whether this is a manifest that an editor, a merge or a full disk has damaged.
fn was_a_manifest(location: &Location, bytes: &[u8]) -> bool {
    let text = decode_text(bytes);
    let has_key = |key: &str| text.contains(&format!("\"{key}\""));
    let is_cut_short = || {
        let is_json = serde_json::from_str::<IgnoredAny>(&text).is_ok();
        text.trim_start().starts_with('{') && !is_json && !has_key("mosaicjson")
    };
    location.to_string().ends_with(".mosaic.json")
        && !text.contains('\0')
        && (has_key("slices") || has_key("min_lon_e7") || is_cut_short())
}
