//! Appending to a file on a thread of its own, while the caller works out what comes next.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, IoSlice, Seek, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::{self, JoinHandle};

use bytes::Bytes;
use foldhash::HashMap;

const QUEUED_WRITES: usize = 4;
/// The memory for tiles that recur, such as the ocean, so that they are not read back every time.
const RECALLED_BYTES: usize = 8 << 20;
/// What the table and the allocator spend on each of those.
const RECALL_OVERHEAD: usize = 64;

/// Offsets count from where the file stood at the start.
pub(super) struct Appender {
    queue: SyncSender<Vec<Bytes>>,
    thread: JoinHandle<io::Result<File>>,
    unsent: Vec<Bytes>,
    /// How many bytes have been pushed, and how many of those are in the file.
    length: u64,
    written: Arc<AtomicU64>,
    /// The pieces that may not be in the file yet, with their offsets.
    recent: VecDeque<(u64, Bytes)>,
    reader: File,
    start: u64,
    recalled: HashMap<u64, Vec<u8>>,
    recalled_bytes: usize,
}

impl Appender {
    /// `file` must be open for reading too.
    pub(super) fn start(mut file: File) -> io::Result<Self> {
        let (queue, writes) = sync_channel::<Vec<Bytes>>(QUEUED_WRITES);
        let (reader, start) = (file.try_clone()?, file.stream_position()?);
        let written = Arc::new(AtomicU64::new(0));
        let progress = written.clone();
        let write = move || {
            for pieces in writes {
                write_all(&mut file, &pieces)?;
                let length = pieces.iter().map(|piece| piece.len() as u64).sum();
                progress.fetch_add(length, Ordering::Release);
            }
            Ok(file)
        };
        Ok(Self {
            queue,
            thread: thread::Builder::new().spawn(write)?,
            unsent: Vec::new(),
            length: 0,
            written,
            recent: VecDeque::new(),
            reader,
            start,
            recalled: HashMap::default(),
            recalled_bytes: 0,
        })
    }

    pub(super) fn length(&self) -> u64 {
        self.length
    }

    /// Adds whole tiles, which are written after the next [`send`](Self::send).
    pub(super) fn push(&mut self, piece: Bytes) {
        if !piece.is_empty() {
            self.recent.push_back((self.length, piece.clone()));
            self.length += piece.len() as u64;
            self.unsent.push(piece);
        }
    }

    /// Returns false once a write has failed. [`finish`](Self::finish) then says why.
    pub(super) fn send(&mut self) -> bool {
        let is_sent = self.queue.send(std::mem::take(&mut self.unsent)).is_ok();
        let written = self.written.load(Ordering::Acquire);
        self.recent.drain(..self.recent.partition_point(|&(offset, _)| offset < written));
        is_sent
    }

    /// Whether the tile that was pushed at `offset`, which is as long as `tile`, has the same bytes.
    #[inline]
    pub(super) fn holds(&mut self, offset: u64, tile: &[u8]) -> io::Result<bool> {
        if tile.is_empty() {
            return Ok(true);
        }
        if let Some(stored) = self.recalled.get(&offset) {
            return Ok(stored == tile);
        }
        let stored = self.read(offset, tile.len())?;
        let (is_same, cost) = (stored == tile, stored.len() + RECALL_OVERHEAD);
        if self.recalled_bytes + cost > RECALLED_BYTES {
            self.recalled.clear();
            self.recalled_bytes = 0;
        }
        self.recalled.insert(offset, stored);
        self.recalled_bytes += cost;
        Ok(is_same)
    }

    fn read(&self, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        let following = self.recent.partition_point(|&(start, _)| start <= offset);
        if let Some((start, piece)) = following.checked_sub(1).map(|index| &self.recent[index]) {
            let skipped = usize::try_from(offset - start).map_err(io::Error::other)?;
            let tile = piece.get(skipped..skipped + length).ok_or(io::ErrorKind::UnexpectedEof)?;
            return Ok(tile.to_vec());
        }
        let mut tile = vec![0; length];
        self.reader.read_exact_at(&mut tile, self.start + offset)?;
        Ok(tile)
    }

    /// Waits until all that was sent is in the file.
    pub(super) fn finish(self) -> io::Result<File> {
        drop(self.queue);
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

fn write_all(file: &mut File, pieces: &[Bytes]) -> io::Result<()> {
    let mut rest = &mut pieces.iter().map(|piece| IoSlice::new(piece)).collect::<Vec<_>>()[..];
    while !rest.is_empty() {
        match file.write_vectored(rest) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(written) => IoSlice::advance_slices(&mut rest, written),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn more_pieces_than_one_system_call_takes_are_written_in_order() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let pieces: Vec<Bytes> = (0..5000).map(|n| n.to_string().repeat(n % 3).into()).collect();
        let mut appender = Appender::start(file.reopen().unwrap()).unwrap();
        for piece in &pieces {
            appender.push(piece.clone());
        }
        assert!(appender.send());
        appender.finish().unwrap();
        assert_eq!(std::fs::read(file.path()).unwrap(), pieces.concat());
    }

    #[test]
    fn a_tile_is_compared_whether_it_is_unsent_queued_or_written() {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(b"header").unwrap();
        let mut appender = Appender::start(file).unwrap();
        for n in 0..100 {
            appender.push(format!("{n:04}{:04}", n + 100).into());
            if n < 99 {
                assert!(appender.send());
            }
        }
        assert!(appender.recent.len() <= QUEUED_WRITES + 2, "most are only in the file");
        for n in 0..100 {
            assert!(appender.holds(8 * n, format!("{n:04}").as_bytes()).unwrap());
            assert!(!appender.holds(8 * n, b"else").unwrap());
            assert!(!appender.holds(8 * n + 4, b"else").unwrap());
            assert!(appender.holds(8 * n + 4, format!("{:04}", n + 100).as_bytes()).unwrap());
        }
    }

    #[test]
    fn a_failed_write_stops_the_appending_and_is_reported() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut read_only = Appender::start(File::open(file.path()).unwrap()).unwrap();
        assert!(!(0..100).all(|_| {
            read_only.push("tile".into());
            read_only.send()
        }));
        assert!(read_only.finish().is_err());
    }
}
