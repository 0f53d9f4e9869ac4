use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use object_store::path::Path as Key;
use object_store::{GetOptions, ObjectMeta, ObjectStoreExt};

use crate::clients::Store;
use crate::gather::{Gather, Merging, Read};
use crate::storage::Backend;
use crate::{Location, Storage, StorageError, StorageErrorKind, pinned};

/// How much is read on opening: enough to tell what a file is, and all of a PMTiles root.
const START_BYTES: u64 = 16 << 10;
/// Requests that one gather has under way at a time.
const GATHER_CONCURRENCY: usize = 32;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Version {
    pub(crate) size: u64,
    /// Differs whenever the bytes do. Some web servers offer nothing of the kind.
    pub(crate) tag: Option<String>,
}

impl Version {
    pub(crate) fn of(meta: &ObjectMeta) -> Self {
        // A proxy may weaken an ETag on one response and not on the next.
        let e_tag = meta.e_tag.as_ref().map(|tag| tag.trim_start_matches("W/").to_owned());
        let modified = Some(meta.last_modified.timestamp()).filter(|&seconds| seconds != 0);
        Self { size: meta.size, tag: e_tag.or(modified.map(|seconds| seconds.to_string())) }
    }

    pub(crate) fn expect(&self, found: &Self) -> Result<(), StorageErrorKind> {
        if self == found { Ok(()) } else { Err(StorageErrorKind::Changed) }
    }
}

/// A file or object, pinned to the version that was there when it was opened.
pub struct Object {
    pub(crate) storage: Storage,
    location: Location,
    backend: Backend,
    pub(crate) version: Arc<Version>,
    start: Bytes,
}

impl Storage {
    /// Opens a location for ranged reads, in one request.
    pub async fn open(&self, location: &Location) -> Result<Object, StorageError> {
        let open = async {
            let backend = self.backend(location)?;
            let (version, start) = self.read_start(&backend).await?;
            Ok(Object {
                storage: self.clone(),
                location: location.clone(),
                backend,
                version: Arc::new(version),
                start,
            })
        };
        open.await.map_err(|fault: StorageErrorKind| fault.at(location))
    }

    /// As [`open`](Self::open), but `None` if nothing is there.
    pub async fn open_if_present(
        &self,
        location: &Location,
    ) -> Result<Option<Object>, StorageError> {
        match self.open(location).await {
            Err(StorageError { fault: StorageErrorKind::NotFound, .. }) => Ok(None),
            other => other.map(Some),
        }
    }

    async fn read_start(&self, backend: &Backend) -> Result<(Version, Bytes), StorageErrorKind> {
        match backend.clone() {
            Backend::File(path) => {
                let read = self.blocking(move || {
                    let version = pinned::version_of(&std::fs::metadata(&path)?)?;
                    let start = 0..version.size.min(START_BYTES);
                    let start =
                        pinned::gather(&path, &version, &Gather::plan(&[start], Merging::LOCAL))?;
                    Ok((version, Bytes::from(start)))
                });
                read.await.inspect(|(_, start)| self.count_read(start.len() as u64))
            }
            Backend::Remote(store, key) => {
                let mut start = Vec::new();
                let keep = |_, chunk: &[u8]| start.extend_from_slice(chunk);
                let version = match self.fetch(&store, &key, 0..START_BYTES, keep).await {
                    // No range of an empty object is valid.
                    Err(StorageErrorKind::Changed) => Version::of(&store.head(&key).await?),
                    other => other?,
                };
                Ok((version, start.into()))
            }
        }
    }

    /// Gives a range's bytes to `receive` as they arrive, each chunk with its position.
    async fn fetch(
        &self,
        store: &Store,
        key: &Key,
        range: Range<u64>,
        mut receive: impl FnMut(u64, &[u8]),
    ) -> Result<Version, StorageErrorKind> {
        let _permit = self.shared.reads.acquire().await;
        let response = store.get_opts(key, GetOptions::new().with_range(Some(range))).await?;
        let (version, announced) = (Version::of(&response.meta), response.range.clone());
        let (mut position, mut chunks) = (announced.start, response.into_stream());
        while position <= announced.end
            && let Some(chunk) = chunks.try_next().await?
        {
            receive(position, &chunk);
            position += chunk.len() as u64;
        }
        self.count_read(position - announced.start);
        if position == announced.end {
            Ok(version)
        } else {
            Err(StorageErrorKind::Unavailable(
                "the server sent another number of bytes than it announced".into(),
            ))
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
        if let Backend::File(path) = &self.backend
            && let Some(bytes) = pinned::read_cached(path, &self.version, &range)
        {
            self.storage.count_read(bytes.len() as u64);
            return Ok(bytes.into());
        }
        self.gather(&[range]).await
    }

    /// Reads all of it, unless it is larger than `max_bytes`.
    pub async fn read_whole(&self, max_bytes: u64) -> Result<Bytes, StorageError> {
        if self.size() > max_bytes {
            Err(self.failed(StorageErrorKind::TooLarge(max_bytes)))
        } else {
            self.read(0..self.size()).await
        }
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
        let ahead = if self.location.as_path().is_some() { 2 } else { 8 };
        stream::iter(chunks).map(move |from| self.read(from..end.min(from + CHUNK))).buffered(ahead)
    }

    /// Reads ranges in any order and returns them end to end. Near ones share a request.
    pub async fn gather(&self, ranges: &[Range<u64>]) -> Result<Bytes, StorageError> {
        let bytes = match self.backend.clone() {
            Backend::File(path) => {
                let (gather, version) =
                    (Gather::plan(ranges, Merging::LOCAL), self.version.clone());
                self.storage.count_reads(&gather);
                self.storage
                    .blocking(move || pinned::gather(&path, &version, &gather).map(Bytes::from))
                    .await
            }
            Backend::Remote(store, key) => {
                self.gather_remote(&store, &key, &Gather::plan(ranges, Merging::REMOTE)).await
            }
        };
        bytes.map_err(|fault| self.failed(fault))
    }

    async fn gather_remote(
        &self,
        store: &Store,
        key: &Key,
        gather: &Gather,
    ) -> Result<Bytes, StorageErrorKind> {
        let result = Mutex::new(self.storage.shared.buffers.take(gather.length()));
        let fetch = async |read: Read| {
            let scatter = |position, chunk: &[u8]| {
                let mut result = result.lock().unwrap_or_else(PoisonError::into_inner);
                gather.scatter_chunk(&read, position, chunk, result.as_mut());
            };
            self.version.expect(&self.storage.fetch(store, key, read.bytes.clone(), scatter).await?)
        };
        let reads = stream::iter(gather.reads().to_vec());
        reads.map(&fetch).buffer_unordered(GATHER_CONCURRENCY).try_collect::<()>().await?;
        Ok(result.into_inner().unwrap_or_else(PoisonError::into_inner).into())
    }

    /// Fails if the location no longer holds the version that was opened.
    pub async fn ensure_unchanged(&self) -> Result<(), StorageError> {
        let now = self.storage.read_start(&self.backend).await;
        let same = now.and_then(|(version, start)| {
            if start == self.start {
                self.version.expect(&version)
            } else {
                Err(StorageErrorKind::Changed)
            }
        });
        same.map_err(|fault| self.failed(fault))
    }

    pub(crate) fn failed(&self, fault: StorageErrorKind) -> StorageError {
        if matches!(fault, StorageErrorKind::NotFound) { StorageErrorKind::Changed } else { fault }
            .at(&self.location)
    }
}
