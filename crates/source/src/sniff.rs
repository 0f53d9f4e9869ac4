//! What a tile's first bytes say of its type and compression.

use std::borrow::Cow;
use std::io::Read;

use smalti_archive::{Compression, FormatError, TileType};

use crate::{MAX_TILE_BYTES, mvt};

/// Every MVT that has anything starts with the key of a layer.
const MVT_LAYER_KEY: u8 = 0x1a;

/// The type whose signature a tile starts with.
#[inline]
pub fn type_of(plain: &[u8]) -> Option<TileType> {
    Some(match plain {
        [0x89, b'P', b'N', b'G', ..] => TileType::PNG,
        [0xff, 0xd8, 0xff, ..] => TileType::JPEG,
        [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..] => TileType::WEBP,
        [_, _, _, _, b'f', b't', b'y', b'p', b'a', b'v', b'i', ..] => TileType::AVIF,
        [MVT_LAYER_KEY, ..] => TileType::MVT,
        _ => return None,
    })
}

/// A compression that a tile is found in. All but Brotli have a signature.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wrapping {
    Gzip,
    Zlib,
    Zstd,
    Brotli,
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
    Ok(peel(tile)?.1)
}

fn peel(tile: &[u8]) -> Result<(Option<Wrapping>, Cow<'_, [u8]>), FormatError> {
    let found = wrapping(tile);
    let plain = match found {
        Some(Wrapping::Gzip) => Some(Compression::Gzip.decompress(tile, MAX_TILE_BYTES)?),
        Some(Wrapping::Zstd) => Some(Compression::Zstd.decompress(tile, MAX_TILE_BYTES)?),
        Some(_) => inflate(tile)?,
        None if type_of(tile).is_some() => None,
        // Brotli has no magic number, so it is believed only if a vector tile comes out.
        None => (Compression::Brotli.decompress(tile, MAX_TILE_BYTES).ok())
            .filter(|plain| type_of(plain) == Some(TileType::MVT)),
    };
    Ok(plain.map_or((None, tile.into()), |plain| (found.or(Some(Wrapping::Brotli)), plain.into())))
}

/// The signature of zlib is so short that a tile which fails to inflate is taken to be plain.
fn inflate(tile: &[u8]) -> Result<Option<Vec<u8>>, FormatError> {
    let (mut decoder, mut plain) = (flate2::bufread::ZlibDecoder::new(tile), Vec::new());
    match decoder.by_ref().take(MAX_TILE_BYTES as u64 + 1).read_to_end(&mut plain) {
        Ok(0..=MAX_TILE_BYTES) => Ok(Some(plain)),
        Ok(_) => Err(FormatError::TooLarge(MAX_TILE_BYTES)),
        Err(_) => Ok(None),
    }
}

/// What a tile looks like from outside and inside.
#[derive(Clone, Copy)]
pub(crate) struct Appearance {
    pub(crate) wrapping: Option<Wrapping>,
    pub(crate) content: Content,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Content {
    Picture(TileType),
    /// It has layers with names.
    Vector,
    /// It starts as a vector tile does, like one in 256 of any other kind.
    VectorLike,
    /// HTML, XML or JSON, which is most often a server's error page.
    Text,
    Other,
    /// It is empty or cannot be decompressed, so it tells nothing.
    Unseen,
}

impl Appearance {
    pub(crate) fn of(tile: &[u8]) -> Self {
        match peel(tile) {
            Ok((wrapping, plain)) => Self { wrapping, content: Content::of(&plain) },
            Err(_) => Self { wrapping: wrapping(tile), content: Content::Unseen },
        }
    }
}

impl Content {
    pub(crate) fn of(plain: &[u8]) -> Self {
        match (type_of(plain), plain.trim_ascii_start()) {
            _ if plain.is_empty() => Self::Unseen,
            (Some(TileType::MVT), _) if mvt::layers(plain).is_some() => Self::Vector,
            (Some(TileType::MVT), _) => Self::VectorLike,
            (Some(picture), _) => Self::Picture(picture),
            (None, text @ [b'<' | b'{', ..]) if text.iter().take(16).all(u8::is_ascii) => {
                Self::Text
            }
            (None, _) => Self::Other,
        }
    }
}
