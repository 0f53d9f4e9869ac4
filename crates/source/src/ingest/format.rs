//! Giving all tiles one compression, and telling them from what is no tile.

use std::borrow::Cow;

use smalti_archive::{Compression, FormatError, TileCoord, TileType};

use super::transparent::is_transparent;
use crate::sniff::{Content, Wrapping, type_of, unwrap, wrapping};
use crate::{MAX_TILE_BYTES, TilesetError};

/// What a tileset's tiles are, and how they are to be stored.
#[derive(Clone, Copy, Debug)]
pub(super) struct TileFormat {
    pub(super) tile_type: TileType,
    pub(super) compression: Compression,
    pub(super) source: Evidence,
    pub(super) exclude_transparent: bool,
}

/// How much is known of tiles before they are looked at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
    /// A picture among vector tiles, or the reverse.
    OtherKind(TileType),
}

impl TileFormat {
    /// Whether every tile is stored the same under both formats.
    pub(super) fn stores_as(self, other: Self) -> bool {
        let is_same_kind = self.tile_type == other.tile_type
            || self.tile_type.is_raster() && other.tile_type.is_raster();
        is_same_kind && (self.compression, self.source) == (other.compression, other.source)
    }

    /// Whether a tile can be stored as it is, which nearly always takes a glance to tell.
    #[inline]
    pub(super) fn is_ready(self, tile: &[u8]) -> bool {
        !self.exclude_transparent
            && match self.source {
                Evidence::Stated(stated) if stated == self.compression => true,
                _ if self.compression == Compression::Gzip => {
                    wrapping(tile) == Some(Wrapping::Gzip)
                }
                Evidence::Stated(_) => false,
                Evidence::Recognized => type_of(tile).is_some_and(TileType::is_raster),
                Evidence::Opaque => !self.tile_type.is_raster(),
            }
    }

    pub(super) fn convert(
        self,
        tile: &[u8],
        at: impl Fn() -> TileCoord,
    ) -> Result<Conversion<'_>, TilesetError> {
        let broken = |cause| TilesetError::Format { part: format!("tile {}", at()), cause };
        let plain = match self.source {
            Evidence::Stated(stated) => decompress(tile, stated),
            _ => unwrap(tile),
        };
        let plain = plain.map_err(broken)?;
        if self.source == Evidence::Recognized {
            match (Content::of(&plain), self.tile_type.is_raster()) {
                (Content::Picture(_), true)
                | (Content::Vector | Content::VectorLike | Content::Unseen, false) => {}
                (Content::Picture(found), false) => return Ok(Conversion::OtherKind(found)),
                (Content::Vector, true) => return Ok(Conversion::OtherKind(TileType::MVT)),
                _ => return Ok(Conversion::NotATile),
            }
        }
        Ok(match self.compression {
            _ if self.exclude_transparent && is_transparent(&plain) => Conversion::Transparent,
            Compression::None | Compression::Unknown => Conversion::Stored(plain),
            compression => Conversion::Stored(compression.compress(&plain).map_err(broken)?.into()),
        })
    }
}

/// A tile of an archive whose header states a compression. A signature counts for more.
pub(super) fn decompress(tile: &[u8], stated: Compression) -> Result<Cow<'_, [u8]>, FormatError> {
    match (stated, wrapping(tile)) {
        (Compression::Brotli, None | Some(Wrapping::Zlib)) => {
            stated.decompress(tile, MAX_TILE_BYTES).map(Cow::Owned)
        }
        (Compression::None, None) => Ok(tile.into()),
        _ => unwrap(tile),
    }
}
