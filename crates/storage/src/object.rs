//! Ranged reads of one version of a file.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::{Stream, StreamExt, stream};

use crate::backend::{Backend, Context, Version};
use crate::error::{StorageError, StorageErrorKind, check_size};
use crate::location::Location;
use crate::storage::Storage;

/// How much is read on opening: enough to tell what a file is, and all of a PMTiles root.
const START_BYTES: u64 = 16 << 10;

/// A file or object, pinned to the version that was there when it was opened.
#[derive(Clone)]
pub struct Object {
    pub(crate) context: Arc<Context>,
    location: Location,
    backend: Arc<dyn Backend>,
    pub(crate) version: Arc<Version>,
    start: Bytes,
}

impl Storage {
    /// Opens a location for ranged reads, in one request.
    pub async fn open(&self, location: &Location) -> Result<Object, StorageError> {
        let open = async {
            let backend = self.backend(location)?;
            let (version, start) = backend.read_start(START_BYTES).await?;
            Ok(Object {
                context: self.context.clone(),
                location: location.clone(),
                backend,
                version: Arc::new(version),
                start,
            })
        };
        open.await.map_err(|kind: StorageErrorKind| kind.at(location))
    }

    /// As [`open`](Self::open), but `None` if nothing is there.
    pub async fn open_if_present(
        &self,
        location: &Location,
    ) -> Result<Option<Object>, StorageError> {
        match self.open(location).await {
            Err(StorageError { kind: StorageErrorKind::NotFound, .. }) => Ok(None),
            other => other.map(Some),
        }
    }
}

impl Object {
    /// Where it is.
    pub fn location(&self) -> &Location {
        &self.location
    }

    /// The size in bytes.
    pub fn size(&self) -> u64 {
        self.version.size
    }

    /// Text that differs whenever the bytes do, unless the server gives no way to tell.
    pub fn version(&self) -> Option<String> {
        self.version.strict_tag().map(|tag| format!("{} {tag}", self.version.size))
    }

    /// As [`version`](Self::version), but the same after `chmod`. It is for the length of one job.
    pub fn pinned_version(&self) -> Option<String> {
        self.version.tag.as_ref().map(|tag| format!("{} {tag}", self.version.size))
    }

    /// The first 16 KiB, or all of a shorter file.
    pub fn start(&self) -> &[u8] {
        &self.start
    }

    /// Reads one range, which must lie within the object.
    pub async fn read(&self, range: Range<u64>) -> Result<Bytes, StorageError> {
        if let (Ok(start), Ok(end)) = (usize::try_from(range.start), usize::try_from(range.end))
            && end <= self.start.len()
        {
            return Ok(self.start.slice(start..end));
        }
        if let Some(bytes) = self.backend.read_cached(&self.version, &range) {
            return Ok(bytes);
        }
        self.gather(&[range]).await
    }

    /// Reads all of it, unless it is larger than `max_bytes`.
    pub async fn read_whole(&self, max_bytes: u64) -> Result<Bytes, StorageError> {
        check_size(self.size(), max_bytes).map_err(|kind| self.failed(kind))?;
        self.read(0..self.size()).await
    }

    /// A range of any length, a few megabytes at a time.
    pub fn stream(
        &self,
        range: Range<u64>,
    ) -> impl Stream<Item = Result<Bytes, StorageError>> + Send + Unpin + '_ {
        const CHUNK: u64 = 2 << 20;
        let Range { start, end } = range;
        let chunks =
            (0..end.saturating_sub(start).div_ceil(CHUNK)).map(move |index| start + index * CHUNK);
        let ahead = self.backend.read_ahead();
        stream::iter(chunks).map(move |from| self.read(from..end.min(from + CHUNK))).buffered(ahead)
    }

    /// Reads ranges in any order and returns them end to end. Near ones share a request.
    pub async fn gather(&self, ranges: &[Range<u64>]) -> Result<Bytes, StorageError> {
        self.backend.read_ranges(&self.version, ranges).await.map_err(|kind| self.failed(kind))
    }

    /// Fails if the location no longer holds the version that was opened.
    pub async fn ensure_unchanged(&self) -> Result<(), StorageError> {
        let now = self.backend.read_start(START_BYTES).await;
        let same = now.and_then(|(version, start)| {
            if start == self.start {
                self.version.expect(&version)
            } else {
                Err(StorageErrorKind::Changed)
            }
        });
        same.map_err(|kind| self.failed(kind))
    }

    /// Names the location in an error. The file was there once, so "not found" means it changed.
    pub(crate) fn failed(&self, kind: StorageErrorKind) -> StorageError {
        if matches!(kind, StorageErrorKind::NotFound) { StorageErrorKind::Changed } else { kind }
            .at(&self.location)
    }
}
