//! Whether a picture shows nothing at all.

use std::io::Cursor;

use smalti_archive::TileType;

use crate::sniff::type_of;

/// Larger pictures are kept without being decoded.
const MAX_DECODED_BYTES: usize = 64 << 20;

/// A picture that cannot be decoded is not known to be transparent, and so is kept.
pub(super) fn is_transparent(picture: &[u8]) -> bool {
    match type_of(picture) {
        Some(TileType::PNG) => png_is_transparent(picture),
        Some(TileType::WEBP) => webp_is_transparent(picture),
        _ => None,
    }
    .unwrap_or(false)
}

fn png_is_transparent(picture: &[u8]) -> Option<bool> {
    let mut decoder = png::Decoder::new_with_limits(
        Cursor::new(picture),
        png::Limits { bytes: MAX_DECODED_BYTES },
    );
    // Palettes and colour keys become an alpha channel.
    decoder.set_transformations(png::Transformations::EXPAND);
    let mut reader = decoder.read_info().ok()?;
    let (colour, depth) = reader.output_color_type();
    if !matches!(colour, png::ColorType::Rgba | png::ColorType::GrayscaleAlpha)
        || reader.output_buffer_size()? > MAX_DECODED_BYTES
    {
        return None;
    }
    let sample = if depth == png::BitDepth::Sixteen { 2 } else { 1 };
    while let Some(row) = reader.next_row().ok()? {
        if !alpha_is_zero(row.data(), colour.samples() * sample, sample) {
            return Some(false);
        }
    }
    Some(true)
}

fn webp_is_transparent(picture: &[u8]) -> Option<bool> {
    let mut decoder = image_webp::WebPDecoder::new(Cursor::new(picture)).ok()?;
    let size = decoder.output_buffer_size().filter(|&size| {
        size <= MAX_DECODED_BYTES && decoder.has_alpha() && !decoder.is_animated()
    })?;
    let mut pixels = vec![0; size];
    decoder.read_image(&mut pixels).ok()?;
    Some(alpha_is_zero(&pixels, 4, 1))
}

/// Alpha is the last `sample` bytes of each `pixel` bytes.
fn alpha_is_zero(pixels: &[u8], pixel: usize, sample: usize) -> bool {
    pixels.chunks_exact(pixel).all(|bytes| bytes[pixel - sample..].iter().all(|&byte| byte == 0))
}
