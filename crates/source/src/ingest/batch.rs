//! The unit in which tiles go from a reader to the spool.

use std::ops::Range;

use bytes::Bytes;
use smalti_archive::{Face, TileCoord, TileId};
use tokio::sync::mpsc;
use xxhash_rust::xxh3::xxh3_64;

/// A batch stays in the processor's cache from the reader to the spool.
pub(super) const BATCH_BYTES: usize = 1 << 20;
const BATCH_RECORDS: usize = 1 << 14;

/// Where a reader sends its batches. It closes when the spool fails, and the reader can then stop.
pub(super) type BatchSender = mpsc::Sender<Batch>;

/// Some tiles and their bytes.
pub struct Batch {
    /// The face that they are all on.
    pub face: Face,
    /// The records' bytes.
    pub bytes: Bytes,
    pub(super) records: Vec<Record>,
    /// One for each record.
    pub(super) hints: Vec<Hint>,
}

/// A fast hash, which says only where to look for a duplicate. Different tiles can have the same.
pub(super) type Hint = u64;

impl Batch {
    /// Hashes on the reader's thread, which has less to do than the spool's.
    pub(super) fn new(face: Face, bytes: Bytes, records: Vec<Record>) -> Self {
        let hints = records.iter().map(|record| xxh3_64(&bytes[record.bytes.clone()])).collect();
        Self { face, bytes, records, hints }
    }

    #[inline]
    pub(super) fn bytes_of(&self, record: &Record) -> &[u8] {
        &self.bytes[record.bytes.clone()]
    }

    /// Each single tile, with its bytes.
    pub fn tiles(&self) -> impl Iterator<Item = (TileCoord, &[u8])> {
        self.records.iter().flat_map(|record| {
            (0..record.run)
                .map(|step| ((record.id + step.into()).coord(), &self.bytes[record.bytes.clone()]))
        })
    }
}

/// A run of tiles in a [`Batch`].
#[derive(Clone)]
pub(super) struct Record {
    pub(super) id: TileId,
    pub(super) run: u32,
    /// Where their bytes are in the batch.
    pub(super) bytes: Range<usize>,
}

/// Collects single tiles into batches.
#[derive(Default)]
pub(super) struct Batcher {
    bytes: Vec<u8>,
    records: Vec<Record>,
}

impl Batcher {
    #[inline]
    pub(super) fn push(&mut self, id: TileId, tile: &[u8]) {
        // An ocean is the same few bytes over and over, and often in order too.
        match self.records.last_mut().filter(|last| self.bytes[last.bytes.clone()] == *tile) {
            Some(last) if last.id + u64::from(last.run) == id && last.run < u32::MAX => {
                last.run += 1
            }
            Some(Record { bytes, .. }) => {
                let bytes = bytes.clone();
                self.records.push(Record { id, run: 1, bytes });
            }
            None => {
                self.records.push(Record {
                    id,
                    run: 1,
                    bytes: self.bytes.len()..self.bytes.len() + tile.len(),
                });
                self.bytes.extend_from_slice(tile);
            }
        }
    }

    pub(super) fn is_full(&self) -> bool {
        self.bytes.len() >= BATCH_BYTES || self.records.len() >= BATCH_RECORDS
    }

    pub(super) fn take(&mut self, face: Face) -> Batch {
        let bytes =
            std::mem::replace(&mut self.bytes, Vec::with_capacity(BATCH_BYTES + BATCH_BYTES / 8));
        Batch::new(face, bytes.into(), std::mem::take(&mut self.records))
    }
}
