use std::ops::Range;

use foldhash::HashMap;

use crate::Blob;

/// How many blobs one [`Checkpoint`] spans at most, which bounds the scan of a look-up.
const BLOBS_PER_CHECKPOINT: usize = 64;

/// Source bytes to copy. An archive's tile section is its pieces, end to end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Piece {
    /// Where they lie in the source.
    pub bytes: Range<u64>,
    /// Whether they lie behind earlier pieces, as a blob first used outside this archive does.
    pub stray: bool,
}

impl Piece {
    /// How many bytes there are.
    pub fn length(&self) -> usize {
        usize::try_from(self.bytes.end - self.bytes.start).unwrap_or(usize::MAX)
    }
}

/// Gives each distinct source blob a place in a tile section, in the order of its first use.
///
/// A clustered source names nearly all blobs in ascending order. Those cost four bytes each and no
/// hashing; only the ones that step backwards go into a map.
#[derive(Default)]
pub struct Placement {
    /// The archive of the source that the last blob came from, and what is known of it.
    layer: u64,
    ascending: Ascending,
    /// The same for the other archives so far.
    resting: HashMap<u64, Ascending>,
    others: HashMap<Blob, u64>,
    pieces: Vec<Piece>,
    length: u64,
    blobs: u64,
}

impl Placement {
    /// How many distinct blobs there are.
    pub fn blobs(&self) -> u64 {
        self.blobs
    }

    /// The size of the tile section.
    pub fn length(&self) -> u64 {
        self.length
    }

    /// What to copy to make the tile section.
    pub(crate) fn into_pieces(self) -> Vec<Piece> {
        self.pieces
    }

    /// The blob's offset in the archive.
    #[inline]
    pub fn place(&mut self, blob: Blob) -> u64 {
        let layer = blob.offset >> Blob::LAYER_SHIFT;
        if layer != self.layer {
            let woken = self.resting.remove(&layer).unwrap_or_default();
            self.resting.insert(self.layer, std::mem::replace(&mut self.ascending, woken));
            self.layer = layer;
        }
        if blob.offset >= self.ascending.source_end {
            self.ascending.push(blob, self.length);
            return self.append(blob, false);
        }
        if let Some(&offset) = self.others.get(&blob) {
            return offset;
        }
        let offset = self.ascending.find(blob).unwrap_or_else(|| self.append(blob, true));
        self.others.insert(blob, offset);
        offset
    }

    #[inline]
    fn append(&mut self, blob: Blob, stray: bool) -> u64 {
        let bytes = blob.range();
        match self.pieces.last_mut() {
            Some(last) if last.bytes.end == bytes.start && last.stray == stray => {
                last.bytes.end = bytes.end;
            }
            _ => self.pieces.push(Piece { bytes, stray }),
        }
        self.blobs += 1;
        let offset = self.length;
        self.length += u64::from(blob.length);
        offset
    }
}

/// The places of blobs that came in ascending source order.
#[derive(Default)]
struct Ascending {
    checkpoints: Vec<Checkpoint>,
    lengths: Vec<u32>,
    source_end: u64,
    placed_end: u64,
}

/// The first of some blobs that adjoin both in the source and in the archive.
struct Checkpoint {
    source: u64,
    placed: u64,
    first_length: usize,
}

impl Ascending {
    #[inline]
    fn push(&mut self, blob: Blob, placed: u64) {
        let adjoins = (blob.offset, placed) == (self.source_end, self.placed_end);
        if !adjoins || self.lengths.len().is_multiple_of(BLOBS_PER_CHECKPOINT) {
            self.checkpoints.push(Checkpoint {
                source: blob.offset,
                placed,
                first_length: self.lengths.len(),
            });
        }
        self.lengths.push(blob.length);
        self.source_end = blob.range().end;
        self.placed_end = placed + u64::from(blob.length);
    }

    fn find(&self, blob: Blob) -> Option<u64> {
        let next = self.checkpoints.partition_point(|checkpoint| checkpoint.source <= blob.offset);
        let checkpoint = &self.checkpoints[next.checked_sub(1)?];
        let end = self.checkpoints.get(next).map_or(self.lengths.len(), |next| next.first_length);
        let mut offset = checkpoint.source;
        for &length in &self.lengths[checkpoint.first_length..end] {
            if blob == (Blob { offset, length }) {
                return Some(checkpoint.placed + (offset - checkpoint.source));
            }
            offset += u64::from(length);
        }
        None
    }
}
