use std::fmt;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::{Bounds, Center, Compression, FormatError};

const MAGIC: &[u8; 7] = b"PMTiles";

/// What the tiles are, by its number in a header. Numbers yet to be defined pass through.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TileType(pub u8);

impl TileType {
    /// The writer did not say.
    pub const UNKNOWN: Self = Self(0);
    /// Mapbox Vector Tile.
    pub const MVT: Self = Self(1);
    /// PNG.
    pub const PNG: Self = Self(2);
    /// JPEG.
    pub const JPEG: Self = Self(3);
    /// WebP.
    pub const WEBP: Self = Self(4);
    /// AVIF.
    pub const AVIF: Self = Self(5);
    /// MapLibre Tile.
    pub const MLT: Self = Self(6);

    /// Whether the tiles are pictures.
    pub fn is_raster(self) -> bool {
        [Self::PNG, Self::JPEG, Self::WEBP, Self::AVIF].contains(&self)
    }

    /// The name that clients expect as `format`, which is also the file extension.
    pub fn format(self) -> Option<&'static str> {
        let index = usize::from(self.0).checked_sub(1)?;
        ["mvt", "png", "jpg", "webp", "avif", "mlt"].get(index).copied()
    }
}

impl fmt::Display for TileType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.format().unwrap_or("unknown"))
    }
}

/// A part of an archive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Section {
    /// The first byte.
    pub offset: u64,
    /// How many bytes.
    pub length: u64,
}

impl Section {
    /// The bytes as a range. An absurd end saturates, and so lies past any file.
    pub fn range(self) -> Range<u64> {
        self.offset..self.offset.saturating_add(self.length)
    }

    /// A section of `length` bytes that starts where this one ends.
    #[must_use]
    pub fn followed_by(self, length: u64) -> Self {
        Self { offset: self.range().end, length }
    }
}

/// How much an archive holds. A header may give zero for "unknown".
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    /// Tiles, each tile of a run counted.
    pub tiles: u64,
    /// Runs.
    pub entries: u64,
    /// Distinct blobs.
    pub contents: u64,
}

/// The fixed fields at the start of a PMTiles 3 archive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The root directory.
    pub root: Section,
    /// The JSON metadata.
    pub metadata: Section,
    /// The leaf directories.
    pub leaves: Section,
    /// The tiles' bytes.
    pub data: Section,
    /// What the directories add up to.
    pub counts: Counts,
    /// Whether blobs lie in the order of their first tile.
    pub clustered: bool,
    /// The compression of directories and metadata.
    pub directory_compression: Compression,
    /// The compression of tiles.
    pub tile_compression: Compression,
    /// What the tiles are.
    pub tile_type: TileType,
    /// The lowest zoom.
    pub min_zoom: u8,
    /// The highest zoom.
    pub max_zoom: u8,
    /// The area that the tiles cover.
    pub bounds: Bounds,
    /// Where a map opens.
    pub center: Center,
}

impl Header {
    /// The size in bytes.
    pub const SIZE: usize = 127;

    /// Whether a file that starts with these bytes claims to be an archive.
    pub fn has_magic(start: &[u8]) -> bool {
        start.starts_with(MAGIC)
    }

    /// Parses the start of a file.
    pub fn decode(start: &[u8]) -> Result<Self, FormatError> {
        let mut fields = Fields(start.strip_prefix(MAGIC).ok_or(FormatError::NotAnArchive)?);
        match fields.u8()? {
            // Early writers put the digit rather than the number.
            3 | b'3' => {}
            other => return Err(FormatError::Version(other)),
        }
        Ok(Self {
            root: fields.section()?,
            metadata: fields.section()?,
            leaves: fields.section()?,
            data: fields.section()?,
            counts: Counts {
                tiles: fields.u64()?,
                entries: fields.u64()?,
                contents: fields.u64()?,
            },
            clustered: fields.u8()? == 1,
            directory_compression: Compression::from_code(fields.u8()?)?,
            tile_compression: Compression::from_code(fields.u8()?)?,
            tile_type: TileType(fields.u8()?),
            min_zoom: fields.u8()?,
            max_zoom: fields.u8()?,
            bounds: Bounds {
                west: fields.i32()?,
                south: fields.i32()?,
                east: fields.i32()?,
                north: fields.i32()?,
            },
            center: Center { zoom: fields.u8()?, lon: fields.i32()?, lat: fields.i32()? },
        })
    }

    /// The [`SIZE`](Self::SIZE) bytes of this header.
    pub fn encode(&self) -> Vec<u8> {
        let Self { counts, bounds, center, .. } = self;
        let sections = [self.root, self.metadata, self.leaves, self.data];
        let mut bytes = [&MAGIC[..], &[3]].concat();
        bytes.extend(
            sections
                .iter()
                .flat_map(|section| [section.offset, section.length])
                .flat_map(u64::to_le_bytes),
        );
        bytes.extend(
            [counts.tiles, counts.entries, counts.contents].into_iter().flat_map(u64::to_le_bytes),
        );
        bytes.extend([
            u8::from(self.clustered),
            self.directory_compression.code(),
            self.tile_compression.code(),
        ]);
        bytes.extend([self.tile_type.0, self.min_zoom, self.max_zoom]);
        bytes.extend(
            [bounds.west, bounds.south, bounds.east, bounds.north]
                .into_iter()
                .flat_map(i32::to_le_bytes),
        );
        bytes.push(center.zoom);
        bytes.extend([center.lon, center.lat].into_iter().flat_map(i32::to_le_bytes));
        bytes
    }

    /// Places a root, metadata, leaves and tiles of these lengths behind the header.
    pub fn sections(lengths: [u64; 4]) -> [Section; 4] {
        let mut last = Section { offset: 0, length: Self::SIZE as u64 };
        lengths.map(|length| {
            last = last.followed_by(length);
            last
        })
    }
}

/// Little-endian fields, read in order.
pub(crate) struct Fields<'a>(pub(crate) &'a [u8]);

impl Fields<'_> {
    pub(crate) fn take<const N: usize>(&mut self) -> Result<[u8; N], FormatError> {
        let (field, rest) = self.0.split_first_chunk().ok_or(FormatError::Truncated)?;
        self.0 = rest;
        Ok(*field)
    }

    fn u8(&mut self) -> Result<u8, FormatError> {
        self.take().map(u8::from_le_bytes)
    }

    fn i32(&mut self) -> Result<i32, FormatError> {
        self.take().map(i32::from_le_bytes)
    }

    fn u64(&mut self) -> Result<u64, FormatError> {
        self.take().map(u64::from_le_bytes)
    }

    fn section(&mut self) -> Result<Section, FormatError> {
        Ok(Section { offset: self.u64()?, length: self.u64()? })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn headers_round_trip_and_every_prefix_is_refused(mut bytes in prop::collection::vec(any::<u8>(), Header::SIZE)) {
            bytes[..8].copy_from_slice(b"PMTiles\x03");
            bytes[96] %= 2;
            bytes[97] %= 5;
            bytes[98] %= 5;
            prop_assert_eq!(&Header::decode(&bytes).unwrap().encode(), &bytes);
            prop_assert!((0..Header::SIZE).all(|end| Header::decode(&bytes[..end]).is_err()));
        }
    }
}
