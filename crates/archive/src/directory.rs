//! One directory: a count, then the entries' ids, runs, lengths and offsets as columns of varints.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::limits::{MAX_DIRECTORY_BYTES, MAX_DIRECTORY_ENTRIES};
use crate::{Compression, FormatError, TileId};

/// Where a tile's bytes lie. Within one source this is also their identity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Blob {
    /// The first byte.
    pub offset: u64,
    /// How many bytes.
    pub length: u32,
}

impl Blob {
    /// In a source of several archives, the bits of an offset from this one up say which archive.
    pub const LAYER_SHIFT: u32 = 44;

    /// The bytes as a range.
    #[inline]
    pub fn range(self) -> Range<u64> {
        self.offset..self.offset + u64::from(self.length)
    }
}

/// A run of consecutive tiles with the same bytes, or a pointer to a leaf directory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Entry {
    /// The first tile.
    pub id: TileId,
    /// Where the bytes start, within the section of tiles or of leaves.
    pub offset: u64,
    /// How many bytes.
    pub length: u32,
    /// How many tiles; zero marks a pointer.
    pub run: u32,
}

impl Entry {
    /// Whether this points to a leaf directory.
    #[inline]
    pub fn is_pointer(&self) -> bool {
        self.run == 0
    }

    /// The bytes that this entry names.
    #[inline]
    pub fn blob(&self) -> Blob {
        Blob { offset: self.offset, length: self.length }
    }

    /// One past the last tile.
    #[inline]
    pub fn end(&self) -> TileId {
        self.id + u64::from(self.run)
    }

    /// The last tile of a run, or the id of a pointer.
    #[inline]
    pub fn last_id(&self) -> TileId {
        self.id + u64::from(self.run.saturating_sub(1))
    }

    /// The part of the run among `ids`, which must overlap it.
    #[must_use]
    #[inline]
    #[expect(clippy::cast_possible_truncation, reason = "no longer than the run")]
    pub fn clip(&self, ids: &Range<TileId>) -> Self {
        let id = self.id.max(ids.start);
        Self { id, run: (self.end().min(ids.end) - id) as u32, ..*self }
    }

    /// Pushes this run onto `entries`, or lengthens their last if it is the same run going on.
    #[inline]
    pub fn append_to(mut self, entries: &mut Vec<Self>) {
        if let Some(last) =
            entries.last_mut().filter(|last| last.blob() == self.blob() && last.end() == self.id)
        {
            let taken = self.run.min(u32::MAX - last.run);
            last.run += taken;
            self = Self { id: last.end(), run: self.run - taken, ..self };
        }
        if self.run > 0 {
            entries.push(self);
        }
    }
}

/// Serialises and compresses sorted entries.
pub fn encode_directory(
    entries: &[Entry],
    compression: Compression,
) -> Result<Vec<u8>, FormatError> {
    let mut plain = Vec::with_capacity(entries.len() * 6 + 10);
    let mut put = |mut value: u64| {
        while value >= 0x80 {
            plain.push(value.to_le_bytes()[0] | 0x80);
            value >>= 7;
        }
        plain.push(value.to_le_bytes()[0]);
    };

    put(entries.len() as u64);
    let mut previous = TileId(0);
    for entry in entries {
        put(entry.id - previous);
        previous = entry.id;
    }
    for entry in entries {
        put(entry.run.into());
    }
    for entry in entries {
        put(entry.length.into());
    }
    let mut following = None;
    for entry in entries {
        put(if following == Some(entry.offset) { 0 } else { entry.offset + 1 });
        following = Some(entry.blob().range().end);
    }
    compression.compress(&plain)
}

/// Decompresses and parses a directory.
///
/// The entries that come back are in order, do not overlap, and can be added up without overflow.
pub fn decode_directory(
    packed: &[u8],
    compression: Compression,
) -> Result<Vec<Entry>, FormatError> {
    let plain = compression.decompress(packed, MAX_DIRECTORY_BYTES)?;
    let mut varints = Varints(&plain);

    let declared = varints.next()?;
    let count = usize::try_from(declared).ok().filter(|&count| count <= MAX_DIRECTORY_ENTRIES);
    let count = count.ok_or(FormatError::TooManyEntries(declared))?;
    if count > varints.0.len() / 4 {
        return Err(FormatError::Corrupt("more entries are declared than there are bytes for"));
    }

    let mut entries = vec![Entry::default(); count];
    let mut id = 0u64;
    for entry in &mut entries {
        id = id.saturating_add(varints.next()?);
        entry.id = TileId(id).min(TileId::END);
    }
    let mut free = TileId(0);
    for entry in &mut entries {
        entry.run = varints.next_u32()?;
        if entry.id < free {
            return Err(FormatError::Corrupt("entries overlap or are out of order"));
        }
        free = entry.last_id() + 1;
    }
    if free > TileId::END {
        return Err(FormatError::Corrupt("a tile id is past zoom 31"));
    }
    for entry in &mut entries {
        entry.length = varints.next_u32()?;
    }
    let mut following = None;
    for entry in &mut entries {
        let offset = varints.next()?.checked_sub(1).or(following);
        entry.offset = offset.ok_or(FormatError::Corrupt("the first entry has no offset"))?;
        following = entry.offset.checked_add(entry.length.into());
        if following.is_none() {
            return Err(FormatError::Corrupt("an offset is out of range"));
        }
    }
    Ok(entries)
}

struct Varints<'a>(&'a [u8]);

impl Varints<'_> {
    #[inline]
    fn next(&mut self) -> Result<u64, FormatError> {
        let (mut value, mut shift) = (0, 0);
        while let Some((&byte, rest)) = self.0.split_first() {
            self.0 = rest;
            if shift == 63 && byte > 1 {
                return Err(FormatError::Corrupt("a number does not fit in 64 bits"));
            }
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
            shift += 7;
        }
        Err(FormatError::Truncated)
    }

    #[inline]
    fn next_u32(&mut self) -> Result<u32, FormatError> {
        u32::try_from(self.next()?)
            .map_err(|_| FormatError::Corrupt("a length does not fit in 32 bits"))
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Sorted runs with gaps, over blobs that repeat, adjoin and overlap.
    pub(crate) fn any_entries() -> impl Strategy<Value = Vec<Entry>> {
        let step = (
            prop_oneof![Just(0u64), 0..30u64],
            prop_oneof![Just(1u32), 1..40u32],
            0..40u64,
            1..3u32,
        );
        prop::collection::vec(step, 1..200).prop_map(|steps| {
            let mut next = TileId(0);
            let entry = |(gap, run, slot, slots)| {
                let entry = Entry { id: next + gap, offset: slot * 100, length: slots * 100, run };
                next = entry.end();
                entry
            };
            steps.into_iter().map(entry).collect()
        })
    }

    pub(crate) fn tiles(entries: &[Entry]) -> Vec<(TileId, Blob)> {
        entries
            .iter()
            .flat_map(|entry| (entry.id.0..entry.end().0).map(|id| (TileId(id), entry.blob())))
            .collect()
    }

    fn refusal(plain: &[u8]) -> String {
        decode_directory(plain, Compression::None).unwrap_err().to_string()
    }

    #[test]
    fn the_bytes_are_those_of_the_specification() {
        let entries = [
            Entry { id: TileId(5), offset: 0, length: 300, run: 2 },
            Entry { id: TileId(9), offset: 300, length: 1, run: 1 },
        ];
        assert_eq!(
            encode_directory(&entries, Compression::None).unwrap(),
            [2, 5, 4, 2, 1, 0xac, 2, 1, 1, 0]
        );
    }

    #[test]
    fn contradictory_directories_are_refused_with_the_cause() {
        assert!(refusal(&[0xff, 0xff, 0xff, 0xff, 0x0f]).contains("over the limit"));
        assert!(refusal(&[100, 1, 1, 1, 1]).contains("more entries"));
        assert!(refusal(&[2, 5, 1, 2, 1, 1, 1, 1, 0]).contains("overlap"));
        assert!(refusal(&[1, 5, 1, 1, 0]).contains("no offset"));
        assert!(refusal(&[0xff; 11]).contains("64 bits"));
    }

    #[test]
    fn a_run_that_outgrows_32_bits_goes_on_in_a_new_entry() {
        let first = Entry { id: TileId(0), offset: 0, length: 1, run: u32::MAX - 1 };
        let mut entries = vec![first];
        Entry { id: first.end(), run: 3, ..first }.append_to(&mut entries);
        assert_eq!(
            entries,
            [Entry { run: u32::MAX, ..first }, Entry { id: first.end() + 1, run: 2, ..first }]
        );
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn directories_round_trip(entries in any_entries(), code in 1..5u8) {
            let compression = Compression::from_code(code).unwrap();
            let packed = encode_directory(&entries, compression).unwrap();
            prop_assert_eq!(decode_directory(&packed, compression).unwrap(), entries);
        }

        #[test]
        fn a_damaged_directory_is_refused_or_still_in_order(entries in any_entries(), at: prop::sample::Index, byte: u8) {
            let mut plain = encode_directory(&entries, Compression::None).unwrap();
            *at.get_mut(&mut plain) = byte;
            if let Ok(entries) = decode_directory(&plain, Compression::None) {
                prop_assert!(entries.is_sorted_by(|a, b| a.last_id() < b.id));
            }
        }
    }
}
