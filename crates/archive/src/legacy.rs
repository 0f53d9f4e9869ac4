//! PMTiles versions 1 and 2, which are only ever read.

use std::ops::Range;

use crate::header::Fields;
use crate::{Blob, FormatError, TileCoord};

const ENTRY_SIZE: usize = 17;
const LEAF_BIT: u8 = 0x80;

/// Whether a file that starts with these bytes claims to be such an archive.
pub fn has_magic(start: &[u8]) -> bool {
    matches!(start, [b'P', b'M', 1 | 2, 0, ..])
}

/// Where the metadata and the root directory lie, in that order.
pub fn sections(start: &[u8]) -> Result<[Range<u64>; 2], FormatError> {
    let mut fields = Fields(start);
    fields.take::<4>()?;
    let metadata = 10..10 + u64::from(u32::from_le_bytes(fields.take()?));
    let root = metadata.end
        ..metadata.end + u64::from(u16::from_le_bytes(fields.take()?)) * ENTRY_SIZE as u64;
    Ok([metadata, root])
}

/// One entry of a directory. Offsets count from the start of the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entry {
    /// A tile, unless its address is off the grid.
    Tile(Option<TileCoord>, Blob),
    /// Another directory.
    Leaf(Blob),
}

/// Parses a directory, whose entries may come in any order.
pub fn decode_directory(bytes: &[u8]) -> Result<Vec<Entry>, FormatError> {
    let entry = |bytes| {
        let mut fields = Fields(bytes);
        let [zoom, x0, x1, x2, y0, y1, y2] = fields.take()?;
        let mut offset = [0; 8];
        offset[..6].copy_from_slice(&fields.take::<6>()?);
        let blob =
            Blob { offset: u64::from_le_bytes(offset), length: u32::from_le_bytes(fields.take()?) };
        let (x, y) = (u32::from_le_bytes([x0, x1, x2, 0]), u32::from_le_bytes([y0, y1, y2, 0]));
        Ok(if zoom & LEAF_BIT == 0 {
            Entry::Tile(TileCoord::new(zoom, x, y), blob)
        } else {
            Entry::Leaf(blob)
        })
    };
    bytes.chunks(ENTRY_SIZE).map(entry).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_is_seventeen_little_endian_bytes() {
        let mut bytes = [17, 1, 0, 1, 2, 0, 0, 0, 1, 0, 0, 0, 1, 5, 0, 0, 0];
        let blob = Blob { offset: (1 << 40) + 256, length: 5 };
        assert_eq!(
            decode_directory(&bytes).unwrap(),
            [Entry::Tile(TileCoord::new(17, 65_537, 2), blob)]
        );
        bytes[0] |= LEAF_BIT;
        assert_eq!(decode_directory(&bytes).unwrap(), [Entry::Leaf(blob)]);
        assert!(decode_directory(&bytes[..16]).is_err());
    }
}
