//! Compressing and decompressing.

use std::io::{self, Read, Write};

use crate::{Compression, FormatError};

const MAX_EMPTY_BROTLI_BYTES: usize = 8;

impl Compression {
    /// From its number in a header.
    pub fn from_code(code: u8) -> Result<Self, FormatError> {
        let all = [Self::Unknown, Self::None, Self::Gzip, Self::Brotli, Self::Zstd];
        all.get(usize::from(code)).copied().ok_or(FormatError::UnknownCompression(code))
    }

    /// Compresses `plain`. Equal input gives equal output.
    pub fn compress(self, plain: &[u8]) -> Result<Vec<u8>, FormatError> {
        self.encode(plain).map_err(|cause| FormatError::Codec { compression: self, cause })
    }

    fn encode(self, plain: &[u8]) -> io::Result<Vec<u8>> {
        match self {
            Self::Unknown | Self::None => Ok(plain.to_vec()),
            Self::Gzip => {
                let mut encoder =
                    flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::new(4));
                encoder.write_all(plain)?;
                encoder.finish()
            }
            Self::Brotli => {
                let params = brotli::enc::BrotliEncoderParams {
                    quality: 5,
                    lgwin: 18,
                    ..Default::default()
                };
                let mut packed = Vec::new();
                brotli::BrotliCompress(&mut &*plain, &mut packed, &params)?;
                Ok(packed)
            }
            Self::Zstd => zstd::bulk::compress(plain, 3),
        }
    }

    /// Decompresses `packed`, and gives up as soon as the result passes `limit` bytes.
    pub fn decompress(self, packed: &[u8], limit: usize) -> Result<Vec<u8>, FormatError> {
        let mut plain = Vec::with_capacity(packed.len().saturating_mul(3).min(limit));
        self.decoder(packed)
            .and_then(|decoder| decoder.take(limit as u64 + 1).read_to_end(&mut plain))
            .map_err(|cause| FormatError::Codec { compression: self, cause })?;
        // The decoder ignores what follows a stream's end, and a vector tile's first byte ends one.
        if self == Self::Brotli && plain.is_empty() && packed.len() > MAX_EMPTY_BROTLI_BYTES {
            return Err(FormatError::Corrupt("it is not Brotli"));
        }
        if plain.len() > limit { Err(FormatError::TooLarge(limit)) } else { Ok(plain) }
    }

    fn decoder(self, packed: &[u8]) -> io::Result<Box<dyn Read + '_>> {
        Ok(match self {
            Self::Unknown | Self::None => Box::new(packed),
            Self::Gzip => Box::new(flate2::bufread::GzDecoder::new(packed)),
            Self::Brotli => Box::new(brotli::Decompressor::new(packed, 4096)),
            Self::Zstd => Box::new(zstd::Decoder::with_buffer(packed)?),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_codec_stops_exactly_at_the_limit() {
        let plain = vec![7; 100_000];
        for codec in [Compression::None, Compression::Gzip, Compression::Brotli, Compression::Zstd]
        {
            let packed = codec.compress(&plain).unwrap();
            assert_eq!(codec.decompress(&packed, plain.len()).unwrap(), plain);
            assert!(matches!(
                codec.decompress(&packed, plain.len() - 1),
                Err(FormatError::TooLarge(_))
            ));
        }
    }
}
