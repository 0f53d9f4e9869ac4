//! Copying ranges of one local file into another, and hashing them on the way.
//!
//! The result is cut into *stretches*, which BLAKE3's tree lets threads hash independently. Each
//! thread reads, hashes and writes one small *step* at a time, so the bytes never leave its cache
//! and no thread waits for another.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use blake3::hazmat::{self, ChainingValue, HasherExt, Mode};
use bytes::Bytes;
use futures::TryStreamExt;
use futures::stream::FuturesUnordered;

use crate::backend::Gather;
use crate::error::{StorageError, StorageErrorKind};
use crate::local::{MERGING, Pinned};
use crate::location::Location;
use crate::object::Object;
use crate::upload::Upload;

const STEP_BYTES: usize = 256 << 10;
/// A stretch must be a power of two, to be a whole subtree.
const STEPS_PER_STRETCH: usize = 16;
/// Writes to one file take turns, so more threads than this would only queue.
const THREADS: usize = 3;

/// A copy whose ends are both local files.
pub struct Splice<'a> {
    source: &'a Object,
    path: &'a Path,
    sink: Option<(Arc<File>, Location)>,
}

/// What a [`Splice`] did.
#[derive(Default)]
pub struct Spliced {
    /// The BLAKE3 digest of the result, in hex.
    pub digest: String,
    /// The time that its threads spent reading.
    pub reading: Duration,
    /// The time that they spent writing.
    pub writing: Duration,
}

impl<'a> Splice<'a> {
    /// `None` if an end is remote. With no upload, the bytes are only hashed.
    pub fn new(source: &'a Object, upload: Option<&Upload>) -> Option<Self> {
        let sink = match upload {
            Some(upload) => Some(upload.local_file()?),
            None => None,
        };
        Some(Self { source, path: source.location().as_path()?, sink })
    }

    /// Makes `head` and then `ranges` the whole of the upload. `advance` is told of the bytes done.
    pub async fn run(
        &self,
        head: Bytes,
        ranges: impl Iterator<Item = Range<u64>> + Send,
        advance: impl Fn(u64),
    ) -> Result<Spliced, StorageError> {
        let mut steps = steps(head, ranges);
        let stretches = std::iter::from_fn(move || {
            Some(steps.by_ref().take(STEPS_PER_STRETCH).collect::<Vec<_>>())
                .filter(|stretch| !stretch.is_empty())
        });
        let (mut stretches, mut copies) = (stretches.enumerate(), FuturesUnordered::new());
        let writer = self.sink.as_ref().map(|_| Writer::among(&self.source.context.splices));

        let (mut spliced, mut subtrees, mut only) =
            (Spliced::default(), Vec::new(), blake3::hash(&[]));
        loop {
            let room =
                writer.as_ref().map_or(THREADS, Writer::threads).saturating_sub(copies.len());
            copies.extend(
                stretches.by_ref().take(room).map(|(index, stretch)| self.copy(index, stretch)),
            );
            let Some(copied) = copies.try_next().await? else { break };
            advance(copied.hasher.count());
            spliced.reading += copied.reading;
            spliced.writing += copied.writing;
            subtrees.resize(subtrees.len().max(copied.index + 1), ChainingValue::default());
            subtrees[copied.index] = copied.hasher.finalize_non_root();
            if copied.index == 0 {
                only = copied.hasher.finalize();
            }
        }
        let root = children(&subtrees)
            .map_or(only, |[left, right]| hazmat::merge_subtrees_root(&left, &right, Mode::Hash));
        Ok(Spliced { digest: root.to_string(), ..spliced })
    }

    async fn copy(&self, index: usize, stretch: Vec<Step>) -> Result<Box<Copied>, StorageError> {
        let (path, version, sink) =
            (self.path.to_owned(), self.source.version.clone(), self.sink.clone());
        let context = self.source.context.clone();
        let copy = move || {
            let mut position = (index * STEPS_PER_STRETCH * STEP_BYTES) as u64;
            let mut copied = Box::new(Copied { index, ..Copied::default() });
            copied.hasher.set_input_offset(position);
            let (mut source, mut buffer) = (Pinned::open(&path, &version)?, vec![0; STEP_BYTES]);
            for Step { head, ranges } in stretch {
                let gather = Gather::plan(&ranges, MERGING);
                let bytes = &mut buffer[..head.len() + gather.length()];
                bytes[..head.len()].copy_from_slice(&head);
                timed(&mut copied.reading, || source.gather(&gather, &mut bytes[head.len()..]))?;
                context.count_reads(&gather);
                copied.hasher.update(bytes);
                if let Some((file, location)) = &sink
                    && let Err(error) =
                        timed(&mut copied.writing, || file.write_all_at(bytes, position))
                {
                    return Ok(Err(StorageErrorKind::Io(error).at(location)));
                }
                position += bytes.len() as u64;
            }
            Ok(Ok(copied))
        };
        self.source.context.blocking(copy).await.map_err(|kind| self.source.failed(kind))?
    }
}

/// Counts a splice among those that write, until it is dropped.
struct Writer<'a>(&'a AtomicUsize);

impl<'a> Writer<'a> {
    fn among(writers: &'a AtomicUsize) -> Self {
        writers.fetch_add(1, Relaxed);
        Self(writers)
    }

    /// Threads spin while they wait for a file, so it gets several only while cores would be idle.
    fn threads(&self) -> usize {
        static CORES: std::sync::LazyLock<usize> = std::sync::LazyLock::new(|| {
            std::thread::available_parallelism().map_or(1, usize::from)
        });
        CORES.div_ceil(self.0.load(Relaxed).max(1)).min(THREADS)
    }
}

impl Drop for Writer<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

/// Some of the head and then some ranges, which fill [`STEP_BYTES`] unless they are the last.
struct Step {
    head: Bytes,
    ranges: Vec<Range<u64>>,
}

#[derive(Default)]
struct Copied {
    index: usize,
    hasher: blake3::Hasher,
    reading: Duration,
    writing: Duration,
}

fn steps(mut head: Bytes, ranges: impl Iterator<Item = Range<u64>>) -> impl Iterator<Item = Step> {
    let mut rest = ranges.peekable();
    std::iter::from_fn(move || {
        let head = head.split_to(head.len().min(STEP_BYTES));
        let (mut ranges, mut room) = (Vec::new(), (STEP_BYTES - head.len()) as u64);
        while let Some(range) = rest.peek_mut().filter(|_| room > 0) {
            let taken = room.min(range.end - range.start);
            ranges.push(range.start..range.start + taken);
            (range.start, room) = (range.start + taken, room - taken);
            rest.next_if(Range::is_empty);
        }
        (room < STEP_BYTES as u64).then_some(Step { head, ranges })
    })
}

/// The two children of the node above `subtrees`, if there are several.
fn children(subtrees: &[ChainingValue]) -> Option<[ChainingValue; 2]> {
    let left = 1 << subtrees.len().checked_sub(1)?.checked_ilog2()?;
    Some(<[_; 2]>::from(subtrees.split_at(left)).map(|side| {
        children(side).map_or(side[0], |[left, right]| {
            hazmat::merge_subtrees_non_root(&left, &right, Mode::Hash)
        })
    }))
}

fn timed<T>(total: &mut Duration, work: impl FnOnce() -> T) -> T {
    let started = Instant::now();
    let result = work();
    *total += started.elapsed();
    result
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;
    use crate::backend::Content;
    use crate::storage::Storage;

    #[tokio::test]
    async fn the_copy_and_its_digest_are_right_at_every_edge_of_a_step_or_a_stretch() {
        const STRETCH: usize = STEP_BYTES * STEPS_PER_STRETCH;
        let (folder, storage) = (tempfile::tempdir().unwrap(), Storage::new([]));
        let [from, to] = ["from", "to"].map(|name| folder.path().join(name));
        let mut noise = vec![0; 5 * STRETCH + 9];
        blake3::Hasher::new().finalize_xof().read_exact(&mut noise).unwrap();
        std::fs::write(&from, &noise).unwrap();
        let source = storage.open(&from.into()).await.unwrap();

        let sizes = [0, 1, STEP_BYTES, STRETCH - 1, STRETCH, STRETCH + 1, 3 * STRETCH, noise.len()];
        for (size, head) in sizes.into_iter().flat_map(|size| [(size, 0), (size, size / 3)]) {
            let middle = head.midpoint(size);
            let ranges = [middle..size, 5..5, head..middle];
            let expected = [&noise[..head], &noise[middle..size], &noise[head..middle]].concat();

            let upload =
                storage.upload(&to.clone().into(), Content::Archive, size as u64, 0).await.unwrap();
            let ranges = ranges.into_iter().map(|range| range.start as u64..range.end as u64);
            let splice = Splice::new(&source, Some(&upload)).unwrap();
            let spliced = splice.run(noise[..head].to_vec().into(), ranges, drop).await.unwrap();
            upload.finish().await.unwrap();

            assert!(std::fs::read(&to).unwrap() == expected, "{size} bytes, {head} in the head");
            assert_eq!(spliced.digest, blake3::hash(&expected).to_string(), "{size} bytes");
        }
    }
}
