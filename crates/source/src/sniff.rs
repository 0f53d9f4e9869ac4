//! What a tile's first bytes say of its type and compression.

use std::borrow::Cow;
use std::io::Read;

use smalti_archive::{Compression, FormatError, TileType};

use crate::MAX_TILE_BYTES;

/// Every MVT that has anything starts with the key of a layer.
const MVT_LAYER_KEY: u8 = 0x1a;

/// The type whose signature a tile starts with.
#[inline]
pub(crate) fn type_of(plain: &[u8]) -> Option<TileType> {
    Some(match plain {
        [0x89, b'P', b'N', b'G', ..] => TileType::PNG,
        [0xff, 0xd8, 0xff, ..] => TileType::JPEG,
        [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..] => TileType::WEBP,
        [_, _, _, _, b'f', b't', b'y', b'p', b'a', b'v', b'i', ..] => TileType::AVIF,
        [MVT_LAYER_KEY, ..] => TileType::MVT,
        _ => return None,
    })
}

/// A compression that has a signature.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wrapping {
    Gzip,
    Zlib,
    Zstd,
}

#[inline]
pub(crate) fn wrapping(tile: &[u8]) -> Option<Wrapping> {
    match tile {
        [0x1f, 0x8b, 8, ..] => Some(Wrapping::Gzip),
        [0x78, 0x01 | 0x5e | 0x9c | 0xda, ..] => Some(Wrapping::Zlib),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => Some(Wrapping::Zstd),
        _ => None,
    }
}

/// A tile without whatever compression it shows.
pub(crate) fn unwrap(tile: &[u8]) -> Result<Cow<'_, [u8]>, FormatError> {
    match wrapping(tile) {
        Some(Wrapping::Gzip) => Compression::Gzip.decompress(tile, MAX_TILE_BYTES).map(Cow::Owned),
        Some(Wrapping::Zstd) => Compression::Zstd.decompress(tile, MAX_TILE_BYTES).map(Cow::Owned),
        Some(Wrapping::Zlib) => inflate(tile).map(Cow::Owned),
        None if type_of(tile).is_some() => Ok(tile.into()),
        // Brotli has no magic number, so it is believed only if a vector tile comes out.
        None => {
            let decoded = Compression::Brotli.decompress(tile, MAX_TILE_BYTES).ok();
            Ok(decoded
                .filter(|plain| type_of(plain) == Some(TileType::MVT))
                .map_or(tile.into(), Cow::Owned))
        }
    }
}

fn inflate(tile: &[u8]) -> Result<Vec<u8>, FormatError> {
    let mut plain = Vec::new();
    let read = flate2::bufread::ZlibDecoder::new(tile)
        .take(MAX_TILE_BYTES as u64 + 1)
        .read_to_end(&mut plain);
    match read.map_err(|_| FormatError::Corrupt("its zlib stream is damaged"))? {
        0..=MAX_TILE_BYTES => Ok(plain),
        _ => Err(FormatError::TooLarge(MAX_TILE_BYTES)),
    }
}
