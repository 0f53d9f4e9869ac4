//! Proving that a folder holds nothing but tiles, before it is replaced.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use smalti_archive::limits::MAX_METADATA_BYTES;
use smalti_archive::{Compression, Face, TileCoord, TileType};
use smalti_manifest::Metadata;
use smalti_storage::{Cancellation, Location, Storage, StorageErrorKind};

use crate::sniff::{type_of, wrapping};
use crate::{MAX_TILE_BYTES, SourceError, TilesetError};

const METADATA: &str = "metadata.json";
/// Tile metadata has at least one of these.
const METADATA_KEYS: [&str; 6] =
    ["format", "minzoom", "maxzoom", "bounds", "vector_layers", "extension"];
/// What file browsers leave in a folder, and nobody misses.
const LITTER: [&str; 3] = [".DS_Store", "Thumbs.db", "desktop.ini"];
/// Enough to see any tile's signature.
const SIGNATURE_BYTES: u64 = 16;

/// Whether a local folder of tiles is at `folder`. Fails if replacing it would lose anything else.
pub async fn find_tile_folder(storage: &Storage, folder: &Path) -> Result<bool, SourceError> {
    let (location, root) = (Location::from(folder.to_owned()), folder.to_owned());
    let inspect = storage.spawn_cancellable(move |cancellation| {
        if fs::read_dir(&root)?.next().is_none() {
            return Ok(Found::Nothing);
        }
        let inspector = Inspector { has_metadata: is_metadata(&root.join(METADATA)), cancellation };
        Ok(inspector.first_stranger(&root, &[])?.map_or(Found::Tiles, Found::Stranger))
    });
    let found: io::Result<_> = inspect.await.unwrap_or_else(|error| Err(error.into()));
    match found {
        Ok(Found::Tiles) => Ok(true),
        Ok(Found::Nothing) => Ok(false),
        Ok(Found::Stranger(path)) => Err(TilesetError::NotATileFolder(path).at(&location)),
        Err(error) => match error.kind() {
            io::ErrorKind::NotFound if !folder.exists() => Ok(false),
            io::ErrorKind::NotADirectory => {
                Err(TilesetError::Occupied("not a folder of only tiles".into()).at(&location))
            }
            _ => Err(StorageErrorKind::Io(error).at(&location).into()),
        },
    }
}

enum Found {
    Nothing,
    Tiles,
    Stranger(PathBuf),
}

struct Inspector<'a> {
    /// Whether metadata vouches for the tiles whose type has no signature.
    has_metadata: bool,
    cancellation: &'a Cancellation,
}

impl Inspector<'_> {
    /// The first thing under `folder` that is no tile. `numbers` are the names of the folders above.
    fn first_stranger(&self, folder: &Path, numbers: &[u32]) -> io::Result<Option<PathBuf>> {
        for entry in fs::read_dir(folder)? {
            self.cancellation.check()?;
            let entry = entry?;
            let (path, name) = (entry.path(), entry.file_name().to_string_lossy().into_owned());
            let stranger = if entry.file_type()?.is_dir() {
                match number(&name).filter(|_| numbers.len() < 3) {
                    Some(number) => self.first_stranger(&path, &[numbers, &[number]].concat())?,
                    None => Some(path),
                }
            } else {
                let belongs = match (numbers, name.as_str()) {
                    (_, litter) if LITTER.contains(&litter) => true,
                    ([], METADATA) => self.has_metadata,
                    ([], "tilemapresource.xml") => true,
                    _ => self.is_tile(&path, numbers, &name),
                };
                (!belongs).then_some(path)
            };
            if stranger.is_some() {
                return Ok(stranger);
            }
        }
        Ok(None)
    }

    fn is_tile(&self, path: &Path, numbers: &[u32], name: &str) -> bool {
        let (row, extension) = name.split_once('.').unwrap_or((name, ""));
        if number(row).and_then(|row| address(numbers, row)).is_none() {
            return false;
        }
        let Some(start) = read_start(path, SIGNATURE_BYTES) else { return false };
        let is_unclear = start.is_empty() || wrapping(&start).is_some();
        let extension = extension.to_ascii_lowercase();
        match extension.strip_suffix(".gz").unwrap_or(&extension) {
            "png" | "jpg" | "jpeg" | "webp" | "avif" => {
                is_unclear
                    || type_of(&start).is_some_and(TileType::is_raster)
                    || is_brotli_picture(path)
            }
            "pbf" | "mvt" | "vector.pbf" => {
                is_unclear || self.has_metadata || type_of(&start) == Some(TileType::MVT)
            }
            "" | "mlt" => self.has_metadata || type_of(&start).is_some_and(TileType::is_raster),
            _ => false,
        }
    }
}

/// Brotli has no signature, so only decoding tells.
fn is_brotli_picture(path: &Path) -> bool {
    read_start(path, MAX_TILE_BYTES as u64)
        .and_then(|packed| Compression::Brotli.decompress(&packed, MAX_TILE_BYTES).ok())
        .and_then(|plain| type_of(&plain))
        .is_some_and(TileType::is_raster)
}

/// A number as tile writers spell it. Dates and counters have leading zeros.
fn number(name: &str) -> Option<u32> {
    name.parse().ok().filter(|number: &u32| number.to_string() == name)
}

fn address(folders: &[u32], row: u32) -> Option<TileCoord> {
    let (zoom, column) = match *folders {
        [zoom, column] => (zoom, column),
        [face, zoom, column] => Face::of_cube(face.try_into().ok()?).map(|_| (zoom, column))?,
        _ => return None,
    };
    TileCoord::new(zoom.try_into().ok()?, column, row)
}

fn is_metadata(path: &Path) -> bool {
    read_start(path, MAX_METADATA_BYTES as u64)
        .and_then(|bytes| Metadata::parse(&bytes).ok())
        .is_some_and(|metadata| METADATA_KEYS.iter().any(|key| metadata.get(key).is_some()))
}

/// The first bytes of an ordinary file. Opening a pipe could block for ever.
fn read_start(path: &Path, length: u64) -> Option<Vec<u8>> {
    let (file, mut start) = (path.is_file().then(|| File::open(path))?.ok()?, Vec::new());
    file.take(length).read_to_end(&mut start).ok().map(|_| start)
}
