//! What tiles are, judged by their bytes, and giving them all one compression.

use std::borrow::Cow;

use smalti_archive::{Compression, TileCoord, TileType};

use super::batch::Batch;
use super::transparent::is_transparent;
use crate::sniff::{Wrapping, type_of, unwrap, wrapping};
use crate::{MAX_TILE_BYTES, TilesetError};

/// Tiles that are looked at to decide a tileset's type.
const SAMPLE: usize = 256;

/// What a tileset's tiles are, and how they are to be stored.
#[derive(Clone, Copy, Debug)]
pub(super) struct TileFormat {
    pub(super) tile_type: TileType,
    pub(super) compression: Compression,
    pub(super) source: Evidence,
    pub(super) exclude_transparent: bool,
}

/// How much is known of tiles before they are looked at.
#[derive(Clone, Copy, Debug)]
pub(super) enum Evidence {
    /// A header says how they are compressed.
    Stated(Compression),
    /// Their type shows in their bytes, so one that lacks the signs is no tile.
    Recognized,
    /// Only the metadata tells their type.
    Opaque,
}

/// What becomes of a record.
pub(super) enum Conversion<'a> {
    Stored(Cow<'a, [u8]>),
    Transparent,
    NotATile,
}

impl TileFormat {
    /// The commonest type among the first tiles, or else the declared one.
    pub(super) fn detect(first: &Batch, declared: Option<TileType>) -> Self {
        let tiles =
            || first.records.iter().take(SAMPLE).map(|record| &first.bytes[record.bytes.clone()]);
        let mut types: Vec<_> = tiles().filter_map(|tile| type_of(&unwrap(tile).ok()?)).collect();
        // An MLT starts with a length, which can look like anything.
        types.retain(|&found| found != TileType::MVT || declared != Some(TileType::MLT));
        let found = types
            .iter()
            .copied()
            .rev()
            .max_by_key(|candidate| types.iter().filter(|&other| other == candidate).count());

        let tile_type = found.or(declared).unwrap_or(TileType::UNKNOWN);
        let is_wrapped = !tile_type.is_raster() && tiles().any(|tile| wrapping(tile).is_some());
        let compression = if tile_type == TileType::MVT || is_wrapped {
            Compression::Gzip
        } else {
            Compression::None
        };
        Self {
            tile_type,
            compression,
            source: if found.is_some() { Evidence::Recognized } else { Evidence::Opaque },
            exclude_transparent: false,
        }
    }

    /// Whether a tile can be stored as it is, which nearly always takes a glance to tell.
    #[inline]
    pub(super) fn is_ready(self, tile: &[u8]) -> bool {
        !self.exclude_transparent
            && match self.source {
                Evidence::Stated(stated) => stated == self.compression,
                _ if self.compression == Compression::Gzip => {
                    wrapping(tile) == Some(Wrapping::Gzip)
                }
                _ => type_of(tile) == Some(self.tile_type),
            }
    }

    pub(super) fn convert(
        self,
        tile: &[u8],
        at: impl Fn() -> TileCoord,
    ) -> Result<Conversion<'_>, TilesetError> {
        let broken = |cause| TilesetError::Format { part: format!("tile {}", at()), cause };
        let plain = match self.source {
            Evidence::Stated(Compression::None) => Cow::Borrowed(tile),
            Evidence::Stated(stated) if stated != Compression::Unknown => {
                stated.decompress(tile, MAX_TILE_BYTES).map_err(broken)?.into()
            }
            _ => unwrap(tile).map_err(broken)?,
        };
        match (self.source, type_of(&plain)) {
            (Evidence::Stated(_), _) => {}
            (_, Some(found))
                if found != self.tile_type && (found.is_raster() || self.tile_type.is_raster()) =>
            {
                return Err(TilesetError::MixedTypes {
                    tile: at(),
                    found,
                    expected: self.tile_type,
                });
            }
            (Evidence::Recognized, None) if !plain.is_empty() || self.tile_type.is_raster() => {
                return Ok(Conversion::NotATile);
            }
            _ => {}
        }
        Ok(match self.compression {
            _ if self.exclude_transparent && is_transparent(&plain, self.tile_type) => {
                Conversion::Transparent
            }
            Compression::None | Compression::Unknown => Conversion::Stored(plain),
            compression => Conversion::Stored(compression.compress(&plain).map_err(broken)?.into()),
        })
    }
}
