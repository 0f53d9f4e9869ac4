//! Reading single tiles of an MBTiles file.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use bytes::Bytes;
use smalti_archive::{Face, TileCoord, TileRect, TileType};
use smalti_manifest::Scheme;
use smalti_storage::{Object, Storage, StorageErrorKind};

use super::context::IngestContext;
use super::format::{Conversion, Evidence, TileFormat};
use super::mbtiles::Mbtiles;
use super::sqlite::{connect, read_tile, stop_on};
use super::sqlite_index::Outline;
use crate::{Source, SourceError, Tileset, TilesetError};

/// An MBTiles file whose tiles are read as `slice` would take them.
pub struct MbtilesFile {
    /// The file.
    pub object: Object,
    /// What it is, by its metadata and a sample of its tiles.
    pub tileset: Tileset,
    /// The zooms of its tiles.
    pub zooms: RangeInclusive<u8>,
    /// What was overruled or guessed.
    pub warnings: Vec<String>,
    tiles: Tiles,
}

enum Tiles {
    /// Each is looked up in the file's own index.
    InPlace { storage: Storage, path: PathBuf, scheme: Scheme },
    /// All were ingested, because the file is remote, has a journal or has no index.
    Converted(Box<Source>),
}

impl MbtilesFile {
    pub(crate) async fn open(
        file: Mbtiles,
        chosen: Option<Scheme>,
        context: IngestContext,
    ) -> Result<Self, SourceError> {
        let sample = file.in_place().map(|_| |outline: &Outline, _| outline.sample());
        let (source, scheme) = match file.ingest_part(chosen, sample, context.clone()).await {
            // A sample may hold nothing but flaws.
            Err(_) if sample.is_some() => {
                file.ingest_part(chosen, sample.filter(|_| false), context.clone()).await?
            }
            other => other?,
        };
        let header = source.archives()[0].header();
        Ok(Self {
            object: file.database.clone(),
            tileset: source.tileset().clone(),
            zooms: header.min_zoom..=header.max_zoom,
            warnings: source.warnings().to_vec(),
            tiles: match file.in_place().zip(scheme) {
                Some((path, scheme)) => {
                    Tiles::InPlace { storage: context.storage, path: path.into(), scheme }
                }
                None => Tiles::Converted(source.into()),
            },
        })
    }

    /// Whether opening it took a copy of all its tiles.
    pub fn is_converted(&self) -> bool {
        matches!(self.tiles, Tiles::Converted(_))
    }

    /// One tile, with the compression of the [`tileset`](Self::tileset).
    pub async fn tile(&self, tile: TileCoord) -> Result<Option<Bytes>, SourceError> {
        let (storage, path, scheme) = match &self.tiles {
            Tiles::Converted(source) => {
                return source.archives()[0].tile(Face::MERCATOR, tile).await;
            }
            Tiles::InPlace { storage, path, scheme } => (storage, path.clone(), *scheme),
        };
        let (format, place) = (self.format(), TileRect::from(tile));
        let place = if scheme == Scheme::Tms { place.flipped() } else { place };
        // A connection for each tile holds no memory and no descriptor while the file is idle.
        let read = storage.spawn_cancellable(move |cancellation| -> Result<_, TilesetError> {
            let connection = stop_on(cancellation, connect(&path, false)?)?;
            let Some(stored) = read_tile(&connection, place)? else { return Ok(None) };
            if format.is_ready(&stored) {
                return Ok(Some(stored));
            }
            let Conversion::Stored(bytes) = format.convert(&stored, || tile)? else {
                return Ok(None);
            };
            Ok(Some(bytes.into_owned()))
        });
        let (read, location) = (read.await, self.object.location());
        self.object.ensure_unchanged().await?;
        let read = read.map_err(|error| StorageErrorKind::from(error).at(location))?;
        Ok(read.map_err(|problem| problem.at(location))?.map(Bytes::from))
    }

    fn format(&self) -> TileFormat {
        let Tileset { tile_type, tile_compression: compression, .. } = self.tileset;
        let has_signature = tile_type.is_raster() || tile_type == TileType::MVT;
        let source = if has_signature { Evidence::Recognized } else { Evidence::Opaque };
        TileFormat { tile_type, compression, source, exclude_transparent: false }
    }
}
