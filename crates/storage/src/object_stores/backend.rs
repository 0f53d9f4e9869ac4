//! The [`Backend`] of a key in a bucket.

use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use object_store::GetOptions;
use object_store::path::Path as Key;

use super::remote::{Action, Bucket, Remote, version_of};
use super::{conditions, listing, upload};
use crate::backend::{
    Backend, Content, Context, Document, Listed, RangeReader, Ranges, Reply, Swaps, Version, Writer,
};
use crate::error::StorageErrorKind;
use crate::network::{Patience, RequestError};

pub(crate) struct ObjectStoreBackend(Remote);

impl ObjectStoreBackend {
    pub(crate) fn new(
        bucket: Arc<Bucket>,
        key: Key,
        context: Arc<Context>,
        patience: Patience,
    ) -> Self {
        Self(Remote { bucket, key, context, patience })
    }

    async fn start(&self, length: u64) -> Result<(Version, Bytes), RequestError> {
        let _permit = self.0.context.reads.acquire().await;
        let (version, start) = match self.request(0..length).await {
            // An empty object has no valid range, so its version takes a second request.
            Err(error) if error.has_status(&[416]) => (self.0.head().await?, Bytes::new()),
            reply => reply?.into_start(length).await?,
        };
        self.0.context.counters.count_read(start.len() as u64);
        Ok((version, start))
    }

    fn unread(&self, error: RequestError) -> StorageErrorKind {
        self.0.failed(Action::Read, error)
    }
}

#[async_trait]
impl Ranges for ObjectStoreBackend {
    async fn request(&self, range: Range<u64>) -> Result<Reply, RequestError> {
        let options = GetOptions::new().with_range(Some(range));
        let response = self.0.store().get_opts(&self.0.key, options).await?;
        let (version, range) = (version_of(&response.meta), response.range.clone());
        Ok(Reply { version, range, chunks: response.into_stream().err_into().boxed() })
    }
}

#[async_trait]
impl Backend for ObjectStoreBackend {
    async fn size(&self) -> Result<u64, StorageErrorKind> {
        Ok(self.0.head().await.map_err(|error| self.unread(error))?.size)
    }

    async fn read_start(&self, length: u64) -> Result<(Version, Bytes), StorageErrorKind> {
        self.0.retry().run(|| self.start(length)).await.map_err(|error| self.unread(error))
    }

    async fn read_ranges(
        &self,
        version: &Arc<Version>,
        ranges: &[Range<u64>],
    ) -> Result<Bytes, StorageErrorKind> {
        let (context, patience) = (&*self.0.context, self.0.patience);
        let reader = RangeReader { file: self, version, context, patience };
        reader.gather(ranges).await.map_err(|error| self.unread(error))
    }

    async fn read_document(&self, max_bytes: u64) -> Result<Document, StorageErrorKind> {
        let read = || conditions::read(&self.0, max_bytes);
        self.0.retry().run(read).await.map_err(|error| self.unread(error))
    }

    async fn swap(
        &self,
        expected: Option<&Document>,
        bytes: Bytes,
    ) -> Result<(), StorageErrorKind> {
        conditions::swap(&self.0, expected, bytes).await
    }

    async fn upload(
        &self,
        content: Content,
        size: u64,
        memory: u64,
    ) -> Result<Box<dyn Writer>, StorageErrorKind> {
        upload::start(self.0.clone(), content, size, memory).await
    }

    fn list(&self, depth: usize) -> BoxStream<'static, Result<Listed, StorageErrorKind>> {
        listing::list(self.0.clone(), depth)
    }

    async fn delete(&self) -> Result<(), StorageErrorKind> {
        self.0.delete().await.map_err(|error| self.0.failed(Action::Delete, error))
    }

    async fn probe(&self) -> Result<Swaps, StorageErrorKind> {
        conditions::probe(&self.0).await
    }

    fn known_swaps(&self) -> Option<Swaps> {
        conditions::known_swaps(&self.0)
    }
}
