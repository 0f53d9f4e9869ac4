//! Writing archives, which appear whole or not at all.

use std::fs::File;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use futures::TryStreamExt;

use crate::backend::{Backend, Content, OnStored, Writer};
use crate::error::{StorageError, StorageErrorKind};
use crate::location::Location;
use crate::network::Retry;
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
        let backend = self.writable_backend(location).map_err(|kind| kind.at(location))?;
        self.start(&*backend, location, (content, size, memory)).await
    }

    /// Has `send` write and finish an [`upload`](Self::upload), and then another for as long as the
    /// store fails in a way that may pass and can only take the whole file again.
    #[doc(hidden)]
    pub async fn store<T, E: From<StorageError>, F: Future<Output = Result<T, E>>>(
        &self,
        location: &Location,
        content: Content,
        size: u64,
        memory: u64,
        mut send: impl FnMut(Upload) -> F,
    ) -> Result<T, E> {
        let backend = self.writable_backend(location).map_err(|kind| kind.at(location))?;
        let mut retry = Retry::new(&self.context.network, self.patience);
        loop {
            let upload = self.start(&*backend, location, (content, size, memory)).await?;
            let setback = match (send(upload).await, backend.take_setback()) {
                (Err(_), Some(setback)) => setback,
                (outcome, _) => return outcome,
            };
            let waited = retry.after(setback.into()).await;
            waited.map_err(|error| StorageErrorKind::from(error).at(location))?;
        }
    }

    async fn start(
        &self,
        backend: &dyn Backend,
        location: &Location,
        (content, size, memory): (Content, u64, u64),
    ) -> Result<Upload, StorageError> {
        let writer =
            backend.upload(content, size, memory).await.map_err(|kind| kind.at(location))?;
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
        let send = |mut upload: Upload| async move {
            upload.write_from(from, 0..from.size()).await?;
            upload.finish().await
        };
        self.store(to, content, from.size(), MEMORY, send).await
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

    /// Appends a range of an object.
    pub async fn write_from(
        &mut self,
        object: &Object,
        range: Range<u64>,
    ) -> Result<(), StorageError> {
        let mut chunks = object.stream(range);
        while let Some(chunk) = chunks.try_next().await? {
            self.write(chunk).await?;
        }
        Ok(())
    }

    /// Makes the archive durable and visible.
    pub async fn finish(self) -> Result<(), StorageError> {
        self.writer.finish().await.map_err(|kind| kind.at(&self.location))?;
        self.counters.bytes_written.fetch_add(self.size, Relaxed);
        Ok(())
    }
}
