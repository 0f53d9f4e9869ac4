//! Starting an upload, in one request or in parts.

use async_trait::async_trait;
use bytes::Bytes;
use object_store::{Attribute, Attributes, PutPayload};

use super::multipart::Multipart;
use super::remote::{Action, Remote};
use crate::backend::{Content, OnStored, Writer};
use crate::error::StorageErrorKind;

/// Objects up to this size go in one request.
const MAX_SINGLE_PUT: u64 = 8 << 20;

pub(super) async fn start(
    remote: Remote,
    content: Content,
    size: u64,
    memory: u64,
) -> Result<Box<dyn Writer>, StorageErrorKind> {
    let attributes = attributes(content);
    if size <= MAX_SINGLE_PUT {
        return Ok(Box::new(SinglePut { remote, attributes, chunks: Vec::new(), on_stored: None }));
    }
    // If the caller is dropped meanwhile, the attempt still gets the upload's id and can abort it.
    let attempt = || async {
        let create = Multipart::create(remote.clone(), content, attributes.clone(), size, memory);
        remote.context.background.spawn(create).await.map_err(StorageErrorKind::from)?
    };
    match remote.retry().run(attempt).await {
        Ok(multipart) => Ok(Box::new(multipart)),
        Err(error) => Err(remote.failed(Action::Write, error)),
    }
}

fn attributes(content: Content) -> Attributes {
    let caching = content.cache_control().map(|value| (Attribute::CacheControl, value));
    [(Attribute::ContentType, content.media_type())].into_iter().chain(caching).collect()
}

/// A small object, which is held in memory until it is finished.
struct SinglePut {
    remote: Remote,
    attributes: Attributes,
    chunks: Vec<Bytes>,
    on_stored: Option<OnStored>,
}

#[async_trait]
impl Writer for SinglePut {
    async fn write(&mut self, bytes: Bytes) -> Result<(), StorageErrorKind> {
        self.chunks.push(bytes);
        Ok(())
    }

    async fn finish(self: Box<Self>) -> Result<(), StorageErrorKind> {
        let Self { remote, attributes, chunks, on_stored } = *self;
        let payload = PutPayload::from_iter(chunks);
        let attempt = || remote.put_once(payload.clone(), attributes.clone().into());
        remote.retry().run(attempt).await.map_err(|error| remote.failed(Action::Write, error))?;
        on_stored.inspect(|listener| listener(payload.content_length() as u64));
        Ok(())
    }

    fn report_to(&mut self, listener: OnStored) -> bool {
        self.on_stored = Some(listener);
        true
    }
}
