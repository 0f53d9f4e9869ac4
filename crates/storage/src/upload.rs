//! Writing archives, which appear whole or not at all.

use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use futures::TryStreamExt;

use crate::backend::{Content, OnStored, Writer};
use crate::error::StorageError;
use crate::location::Location;
use crate::object::Object;
use crate::storage::Storage;
use crate::traffic::Counters;

/// An archive being written. It appears when it is finished; if it is dropped, it leaves nothing.
pub struct Upload {
    location: Location,
    size: u64,
    writer: Box<dyn Writer>,
    counters: Arc<Counters>,
    /// Is told of each write, unless the writer does the telling.
    on_written: Option<OnStored>,
}

impl Storage {
    /// Starts writing an archive of exactly `size` bytes, with about `memory` bytes in flight.
    pub async fn upload(
        &self,
        location: &Location,
        content: Content,
        size: u64,
        memory: u64,
    ) -> Result<Upload, StorageError> {
        let writer = async { self.writable_backend(location)?.upload(content, size, memory).await };
        let writer = writer.await.map_err(|kind| kind.at(location))?;
        let counters = self.context.counters.clone();
        Ok(Upload { location: location.clone(), size, writer, counters, on_written: None })
    }

    /// Copies an object, from any store to any other.
    pub async fn copy(
        &self,
        from: &Object,
        to: &Location,
        content: Content,
    ) -> Result<(), StorageError> {
        const MEMORY: u64 = 64 << 20;
        let (mut upload, mut chunks) =
            (self.upload(to, content, from.size(), MEMORY).await?, from.stream(0..from.size()));
        while let Some(chunk) = chunks.try_next().await? {
            upload.write(chunk).await?;
        }
        upload.finish().await
    }
}

impl Upload {
    /// The file under a local upload, for writes at any position.
    pub(crate) fn local_file(&self) -> Option<(Arc<File>, Location)> {
        Some((self.writer.local_file()?.into(), self.location.clone()))
    }

    /// Tells `listener` of the bytes of later writes, once the store has taken them.
    pub fn report_to(&mut self, listener: impl Fn(u64) + Send + Sync + 'static) {
        let listener: OnStored = Arc::new(listener);
        self.on_written = (!self.writer.report_to(listener.clone())).then_some(listener);
    }

    /// Appends bytes, and waits while too many are in flight.
    pub async fn write(&mut self, bytes: Bytes) -> Result<(), StorageError> {
        let length = bytes.len() as u64;
        self.writer.write(bytes).await.map_err(|kind| kind.at(&self.location))?;
        self.on_written.as_ref().inspect(|listener| listener(length));
        Ok(())
    }

    /// Makes the archive durable and visible.
    pub async fn finish(self) -> Result<(), StorageError> {
        self.writer.finish().await.map_err(|kind| kind.at(&self.location))?;
        self.counters.bytes_written.fetch_add(self.size, Relaxed);
        Ok(())
    }
}
