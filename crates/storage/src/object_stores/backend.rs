//! The [`Backend`] of a key in a bucket, or of a URL.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::path::Path as Key;
use object_store::{
    Attribute, Attributes, GetOptions, ObjectMeta, ObjectStoreExt, PutMode, PutOptions,
    UpdateVersion,
};

use super::client::Store;
use super::upload;
use crate::backend::{
    Backend, Content, Context, Document, Gather, Listed, Merging, Read, Revision, Version, Writer,
};
use crate::error::{StorageErrorKind, check_size};

/// A request costs more time and money than the bytes of such a gap.
const MERGING: Merging = Merging { max_gap: 32 << 10, max_read: 4 << 20 };
/// Requests that one gather has under way at a time.
const GATHER_CONCURRENCY: usize = 32;

pub(crate) struct ObjectStoreBackend {
    store: Store,
    key: Key,
    context: Arc<Context>,
}

impl ObjectStoreBackend {
    pub(crate) fn new(store: Store, key: Key, context: Arc<Context>) -> Self {
        Self { store, key, context }
    }

    /// Gives a range's bytes to `receive` as they arrive, each chunk with its position.
    async fn fetch(
        &self,
        range: Range<u64>,
        mut receive: impl FnMut(u64, &[u8]),
    ) -> Result<Version, StorageErrorKind> {
        let _permit = self.context.reads.acquire().await;
        let response =
            self.store.get_opts(&self.key, GetOptions::new().with_range(Some(range))).await?;
        let (version, announced) = (version_of(&response.meta), response.range.clone());
        let (mut position, mut chunks) = (announced.start, response.into_stream());
        while position <= announced.end
            && let Some(chunk) = chunks.try_next().await?
        {
            receive(position, &chunk);
            position += chunk.len() as u64;
        }
        self.context.counters.count_read(position - announced.start);
        if position == announced.end {
            Ok(version)
        } else {
            Err(StorageErrorKind::Unavailable(
                "the server sent another number of bytes than it announced".into(),
            ))
        }
    }
}

#[async_trait]
impl Backend for ObjectStoreBackend {
    async fn size(&self) -> Result<u64, StorageErrorKind> {
        Ok(self.store.head(&self.key).await?.size)
    }

    async fn read_start(&self, length: u64) -> Result<(Version, Bytes), StorageErrorKind> {
        let mut start = Vec::new();
        let keep = |_, chunk: &[u8]| start.extend_from_slice(chunk);
        let version = match self.fetch(0..length, keep).await {
            // An empty object has no valid range, so its version takes a second request.
            Err(StorageErrorKind::Changed) => version_of(&self.store.head(&self.key).await?),
            other => other?,
        };
        Ok((version, start.into()))
    }

    async fn read_ranges(
        &self,
        version: &Arc<Version>,
        ranges: &[Range<u64>],
    ) -> Result<Bytes, StorageErrorKind> {
        let gather = Gather::plan(ranges, MERGING);
        let result = Mutex::new(self.context.buffers.take(gather.length()));
        let fetch = async |read: Read| {
            let scatter = |position, chunk: &[u8]| {
                let mut result = result.lock().unwrap_or_else(PoisonError::into_inner);
                gather.scatter_chunk(&read, position, chunk, result.as_mut());
            };
            version.expect(&self.fetch(read.bytes.clone(), scatter).await?)
        };
        let reads = stream::iter(gather.reads().to_vec());
        reads.map(&fetch).buffer_unordered(GATHER_CONCURRENCY).try_collect::<()>().await?;
        Ok(result.into_inner().unwrap_or_else(PoisonError::into_inner).into())
    }

    async fn read_document(&self, max_bytes: u64) -> Result<Document, StorageErrorKind> {
        let response = self.store.get(&self.key).await?;
        check_size(response.meta.size, max_bytes)?;
        let revision =
            Revision { e_tag: response.meta.e_tag.clone(), id: response.meta.version.clone() };
        Ok(Document { bytes: response.bytes().await?, revision: Some(revision) })
    }

    async fn swap(
        &self,
        expected: Option<&Document>,
        bytes: Bytes,
    ) -> Result<(), StorageErrorKind> {
        let mode = match expected.and_then(|document| document.revision.clone()) {
            Some(Revision { e_tag, id }) => PutMode::Update(UpdateVersion { e_tag, version: id }),
            None => PutMode::Create,
        };
        let attributes = Attributes::from_iter([
            (Attribute::ContentType, "application/json"),
            (Attribute::CacheControl, "public, max-age=60"),
        ]);
        let options = PutOptions { mode, attributes, ..PutOptions::default() };
        self.store.put_opts(&self.key, bytes.into(), options).await?;
        Ok(())
    }

    async fn upload(
        &self,
        content: Content,
        size: u64,
        memory: u64,
    ) -> Result<Box<dyn Writer>, StorageErrorKind> {
        let (store, key) = (self.store.clone(), self.key.clone());
        upload::start(store, key, content, size, memory, &self.context.background).await
    }

    fn list(&self, depth: usize) -> BoxStream<'static, Result<Listed, StorageErrorKind>> {
        let objects = if depth > 1 {
            self.store.list(Some(&self.key))
        } else {
            let (store, key) = (self.store.clone(), self.key.clone());
            let listing = async move { store.list_with_delimiter(Some(&key)).await };
            stream::once(listing)
                .map_ok(|found| stream::iter(found.objects).map(Ok))
                .try_flatten()
                .boxed()
        };
        let folder = self.key.clone();
        let listed = move |meta: ObjectMeta| {
            Listed::new(relative(&meta.location, &folder), Some(version_of(&meta)))
        };
        objects.map_ok(listed).err_into().boxed()
    }

    async fn delete(&self) -> Result<(), StorageErrorKind> {
        Ok(self.store.delete(&self.key).await?)
    }
}

fn version_of(meta: &ObjectMeta) -> Version {
    // A proxy may weaken an ETag on one response and not on the next.
    let e_tag = meta.e_tag.as_ref().map(|tag| tag.trim_start_matches("W/").to_owned());
    let modified = Some(meta.last_modified.timestamp()).filter(|&seconds| seconds != 0);
    Version { size: meta.size, tag: e_tag.or(modified.map(|seconds| seconds.to_string())) }
}

fn relative(key: &Key, folder: &Key) -> String {
    key.as_ref()
        .strip_prefix(folder.as_ref())
        .unwrap_or_default()
        .trim_start_matches('/')
        .to_owned()
}
