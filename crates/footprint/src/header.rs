//! The tags of a GeoTIFF's first image.

use std::io::{Read, Seek};

use smalti_manifest::{Colormap, DataType};
use tiff::decoder::ifd::Value;
use tiff::decoder::{Decoder, Limits};
use tiff::tags::Tag;

use crate::GeoTiffError;

const MODEL_TYPE_KEY: u16 = 1024;
const RASTER_TYPE_KEY: u16 = 1025;
const GEOGRAPHIC_SYSTEM_KEY: u16 = 2048;
const PROJECTED_SYSTEM_KEY: u16 = 3072;
const PROJECTED_MODEL: u16 = 1;
const PIXEL_IS_POINT: u16 = 2;
const USER_DEFINED: u16 = 32_767;
/// Enough for the offsets of a million tiles, once the decoder has unpacked them.
const MAX_TAG_BYTES: usize = 64 << 20;

pub(crate) struct Header {
    pub(crate) size: [f64; 2],
    /// For x and for y: the step per column, the step per row, and the value at the first corner.
    transform: [[f64; 3]; 2],
    pub(crate) epsg: u16,
    pub(crate) data_type: DataType,
    pub(crate) colormap: Option<Colormap>,
}

impl Header {
    pub(crate) fn read(file: impl Read + Seek) -> Result<Self, GeoTiffError> {
        let mut limits = Limits::default();
        limits.decoding_buffer_size = MAX_TAG_BYTES;
        let mut tiff = Decoder::new(file)?.with_limits(limits);
        let (width, height) = tiff.dimensions()?;
        let mut shorts =
            |tag| tiff.find_tag_unsigned_vec::<u16>(tag).map(Option::unwrap_or_default);
        let (keys, palette) = (shorts(Tag::GeoKeyDirectoryTag)?, shorts(Tag::ColorMap)?);
        let data_type = data_type(
            shorts(Tag::SampleFormat)?.first().copied(),
            shorts(Tag::BitsPerSample)?.first().copied(),
        );
        let mut doubles = |tag| tiff.find_tag(tag)?.map_or(Ok(Vec::new()), Value::into_f64_vec);
        let (scale, tiepoint, matrix) = (
            doubles(Tag::ModelPixelScaleTag)?,
            doubles(Tag::ModelTiepointTag)?,
            doubles(Tag::ModelTransformationTag)?,
        );
        let no_data = tiff
            .get_tag_ascii_string(Tag::GdalNodata)
            .ok()
            .and_then(|text| text.trim().parse().ok());

        let mut transform = match (&scale[..], &tiepoint[..], &matrix[..]) {
            (&[dx, dy, ..], &[column, row, _, x, y, ..], _) => {
                [[dx, 0.0, x - column * dx], [0.0, -dy, y + row * dy]]
            }
            (_, _, &[xx, xy, _, x, yx, yy, _, y, ..]) => [[xx, xy, x], [yx, yy, y]],
            _ => return Err(GeoTiffError::NoGeoreference),
        };
        // After four shorts of header, each key is its id, where its value is, a count and the value.
        let key = |id| {
            keys.chunks_exact(4).skip(1).find(|key| key[0] == id && key[1] == 0).map(|key| key[3])
        };
        if key(RASTER_TYPE_KEY) == Some(PIXEL_IS_POINT) {
            transform = transform.map(|[per_column, per_row, origin]| {
                [per_column, per_row, origin - per_column.midpoint(per_row)]
            });
        }
        let geographic =
            key(GEOGRAPHIC_SYSTEM_KEY).filter(|_| key(MODEL_TYPE_KEY) != Some(PROJECTED_MODEL));
        let epsg = match key(PROJECTED_SYSTEM_KEY).or(geographic) {
            None if keys.is_empty() => return Err(GeoTiffError::NoGeoreference),
            None | Some(0 | USER_DEFINED) => return Err(GeoTiffError::UserDefinedSystem),
            Some(code) => code,
        };
        Ok(Self {
            size: [width.into(), height.into()],
            transform,
            epsg,
            data_type,
            colormap: colormap(&palette, no_data),
        })
    }

    /// The coordinates of a point, given as shares of the width and the height.
    pub(crate) fn at(&self, across: f64, down: f64) -> [f64; 2] {
        self.transform.map(|[per_column, per_row, origin]| {
            origin + across * self.size[0] * per_column + down * self.size[1] * per_row
        })
    }
}

fn data_type(format: Option<u16>, bits: Option<u16>) -> DataType {
    match (format.unwrap_or(1), bits.unwrap_or(1)) {
        (1, 1..=8) => DataType::Uint8,
        (1, 9..=16) => DataType::Uint16,
        (1, 17..=32) => DataType::Uint32,
        (1, 64) => DataType::Uint64,
        (2, 8) => DataType::Int8,
        (2, 16) => DataType::Int16,
        (2, 32) => DataType::Int32,
        (2, 64) => DataType::Int64,
        (3, 16) => DataType::Float16,
        (3, 32) => DataType::Float32,
        (3, 64) => DataType::Float64,
        (5, 32) => DataType::Cint16,
        (5, 64) => DataType::Cint32,
        (6, 64) => DataType::Cfloat32,
        (6, 128) => DataType::Cfloat64,
        _ => DataType::Other,
    }
}

/// A palette is all its reds, then its greens, then its blues, in 16 bits and with no alpha.
fn colormap(palette: &[u16], no_data: Option<u32>) -> Option<Colormap> {
    let colours = palette.len() / 3;
    let colour = |(value, at): (u32, usize)| {
        let [red, green, blue] =
            [0, 1, 2].map(|channel| palette[channel * colours + at].to_be_bytes()[0]);
        (value, [red, green, blue, if no_data == Some(value) { 0 } else { u8::MAX }])
    };
    (colours > 0).then(|| (0..).zip(0..colours).map(colour).collect())
}
