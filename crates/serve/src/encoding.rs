//! Choosing between a tile's stored bytes and its plain ones.

use axum::http::HeaderMap;
use axum::http::header::ACCEPT_ENCODING;
use bytes::Bytes;
use smalti_archive::{Compression, FormatError, TileType};
use smalti_source::{MAX_TILE_BYTES, compute};

use crate::snapshot::Tile;

/// A smaller tile is decoded sooner than it is handed to another thread.
const INLINE_DECODE_BYTES: usize = 4 << 10;

impl Tile {
    /// Mends a header that is silent or wrong about gzip. No known kind of tile starts as gzip does.
    pub(crate) fn true_compression(&self, tile_type: TileType) -> Compression {
        match (self.compression, Compression::is_gzip(&self.bytes)) {
            (Compression::Unknown, true) => Compression::Gzip,
            (Compression::None, true) if tile_type.format().is_some() => Compression::Gzip,
            (Compression::Gzip, false) => Compression::None,
            (stated, _) => stated,
        }
    }
}

/// The name in `Content-Encoding`, unless the bytes are plain.
pub(crate) fn coding_of(compression: Compression) -> Option<&'static str> {
    match compression {
        Compression::Gzip => Some("gzip"),
        Compression::Brotli => Some("br"),
        Compression::Zstd => Some("zstd"),
        _ => None,
    }
}

/// Whether a request accepts a coding. One that names none, as `curl` does, gets plain bytes.
pub(crate) fn accepts(request: &HeaderMap, coding: &str) -> bool {
    let verdict_on = |wanted: &str| {
        crate::reply::list(request, &ACCEPT_ENCODING).find_map(|item| {
            let (name, weight) = item.split_once(';').unwrap_or((item, ""));
            let is_zero = |(_, weight): (_, &str)| weight.trim().parse() == Ok(0.0);
            name.trim()
                .eq_ignore_ascii_case(wanted)
                .then(|| !weight.split_once('=').is_some_and(is_zero))
        })
    };
    verdict_on(coding).or_else(|| verdict_on("*")).unwrap_or(false)
}

pub(crate) async fn decode(packed: Bytes, compression: Compression) -> Result<Bytes, FormatError> {
    let inline = packed.len() <= INLINE_DECODE_BYTES;
    let decode = move || compression.decompress(&packed, MAX_TILE_BYTES).map(Bytes::from);
    if inline { decode() } else { compute(decode).await }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_coding_is_accepted_by_name_or_by_star_unless_its_weight_is_zero() {
        let accepts_gzip = |value: &str| {
            accepts(&HeaderMap::from_iter([(ACCEPT_ENCODING, value.parse().unwrap())]), "gzip")
        };
        for value in ["gzip", "br, GZIP", "gzip ; q=0.1", "*", "*;q=0, gzip"] {
            assert!(accepts_gzip(value), "{value}");
        }
        for value in ["", "br", "identity", "gzip;q=0", "*, gzip; q=0.000", "*;q=0", "gzip2"] {
            assert!(!accepts_gzip(value), "{value}");
        }
    }
}
