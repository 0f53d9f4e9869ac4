//! The one source of the store: a file whose tiles may be missing, and are then made up.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::LazyLock;

use bytes::Bytes;
use smalti_tests::K;
use smalti_tests::fixture::Header;

/// Small enough to stay in the processor's cache on its way to a socket.
pub(super) const CHUNK_BYTES: usize = 256 * K;
/// A prime, so that a tile from a wrong offset all but never has the right bytes.
const PERIOD: usize = 262_147;
static NOISE: LazyLock<Bytes> = LazyLock::new(|| smalti_tests::noise(1, PERIOD).repeat(2).into());

pub(crate) struct Source {
    file: File,
    /// The bytes that are in the file. The rest are noise that depends on its position.
    stored: u64,
    pub(crate) size: u64,
    pub(crate) header: Header,
}

impl Source {
    pub(crate) fn open(archive: &Path) -> Self {
        let (file, mut start) = (File::open(archive).unwrap(), [0; Header::LENGTH]);
        file.read_exact_at(&mut start, 0).unwrap();
        let (stored, header) = (file.metadata().unwrap().len(), Header::of(&start));
        Self { file, stored, size: stored.max(header.tiles.range().end), header }
    }

    /// The first bytes of a range, at most [`CHUNK_BYTES`] of them.
    pub(crate) fn chunk(&self, Range { start, end }: Range<u64>) -> Bytes {
        let up_to = |end: u64| usize::try_from(end - start).unwrap().min(CHUNK_BYTES);
        if start >= self.stored {
            return NOISE
                .slice(usize::try_from(start % PERIOD as u64).unwrap()..)
                .slice(..up_to(end));
        }
        let mut bytes = vec![0; up_to(end.min(self.stored))];
        self.file.read_exact_at(&mut bytes, start).unwrap();
        bytes.into()
    }

    /// Whether `bytes` are those at `position`.
    pub(crate) fn has(&self, mut position: u64, mut bytes: &[u8]) -> bool {
        while !bytes.is_empty() {
            let chunk = self.chunk(position..position + bytes.len() as u64);
            let Some(rest) = bytes.strip_prefix(&chunk[..]) else { return false };
            (bytes, position) = (rest, position + chunk.len() as u64);
        }
        true
    }
}
