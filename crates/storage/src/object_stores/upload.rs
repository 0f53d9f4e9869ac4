//! Starting an upload, in one request or in parts.

use async_trait::async_trait;
use bytes::Bytes;
use object_store::path::Path as Key;
use object_store::{Attribute, Attributes, PutPayload};
use tokio_util::task::TaskTracker;

use super::client::Store;
use super::multipart::Multipart;
use crate::backend::{Content, Writer};
use crate::error::StorageErrorKind;

/// Objects up to this size go in one request.
const MAX_SINGLE_PUT: u64 = 8 << 20;

pub(super) async fn start(
    store: Store,
    key: Key,
    content: Content,
    size: u64,
    memory: u64,
    background: &TaskTracker,
) -> Result<Box<dyn Writer>, StorageErrorKind> {
    let attributes = attributes(content);
    if size <= MAX_SINGLE_PUT {
        return Ok(Box::new(SinglePut { store, key, attributes, chunks: Vec::new() }));
    }
    // If the caller is dropped meanwhile, the task still gets the upload's id and can abort it.
    let create = Multipart::create(store, key, attributes, size, memory, background.clone());
    Ok(Box::new(background.spawn(create).await??))
}

fn attributes(content: Content) -> Attributes {
    let caching = content.cache_control().map(|value| (Attribute::CacheControl, value));
    [(Attribute::ContentType, content.media_type())].into_iter().chain(caching).collect()
}

/// A small object, which is held in memory until it is finished.
struct SinglePut {
    store: Store,
    key: Key,
    attributes: Attributes,
    chunks: Vec<Bytes>,
}

#[async_trait]
impl Writer for SinglePut {
    async fn write(&mut self, bytes: Bytes) -> Result<(), StorageErrorKind> {
        self.chunks.push(bytes);
        Ok(())
    }

    async fn finish(self: Box<Self>) -> Result<(), StorageErrorKind> {
        let Self { store, key, attributes, chunks } = *self;
        store.put_opts(&key, PutPayload::from_iter(chunks), attributes.into()).await?;
        Ok(())
    }
}
