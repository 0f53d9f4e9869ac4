use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use futures::TryStreamExt;
use object_store::path::Path as Key;
use object_store::{Attribute, Attributes, PutPayload};

use crate::clients::Store;
use crate::local::Staged;
use crate::multipart::{Multipart, interrupted};
use crate::storage::Backend;
use crate::{Location, Object, Storage, StorageError, StorageErrorKind};

/// Objects up to this size go in one request.
const MAX_SINGLE_PUT: u64 = 8 << 20;

/// What an upload holds, which decides its media type and how long caches may keep it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    /// An archive whose name will never mean other bytes.
    Slice,
    /// Any other archive.
    Archive,
    /// An MBTiles file.
    Database,
}

impl Content {
    pub(crate) fn attributes(self) -> Attributes {
        let media_type = if self == Self::Database {
            "application/vnd.sqlite3"
        } else {
            "application/vnd.pmtiles"
        };
        let caching = (self == Self::Slice)
            .then_some((Attribute::CacheControl, "public, max-age=31536000, immutable"));
        [(Attribute::ContentType, media_type)].into_iter().chain(caching).collect()
    }
}

/// An archive being written. It appears when it is finished; if it is dropped, it leaves nothing.
pub struct Upload {
    storage: Storage,
    location: Location,
    size: u64,
    content: Content,
    sink: Sink,
}

enum Sink {
    /// Empty only while a blocking thread has the file.
    File(Option<Staged>),
    Whole(Store, Key, Vec<Bytes>),
    Parts(Multipart),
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
        let sink = async {
            Ok(match self.writable_backend(location)? {
                Backend::File(path) => {
                    Sink::File(Some(self.blocking(move || Staged::create(path)).await?))
                }
                Backend::Remote(store, key) if size <= MAX_SINGLE_PUT => {
                    Sink::Whole(store, key, Vec::new())
                }
                Backend::Remote(store, key) => {
                    // Spawned, so that an upload that is created after we are dropped is aborted too.
                    let background = &self.shared.background;
                    Sink::Parts(
                        background
                            .spawn(Multipart::create(
                                store,
                                key,
                                content,
                                size,
                                memory,
                                background.clone(),
                            ))
                            .await??,
                    )
                }
            })
        };
        let sink = sink.await.map_err(|fault: StorageErrorKind| fault.at(location))?;
        Ok(Upload { storage: self.clone(), location: location.clone(), size, content, sink })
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
        let Sink::File(Some(staged)) = &self.sink else { return None };
        Some((staged.share().ok()?.into(), self.location.clone()))
    }

    /// Appends bytes, and waits while too many are in flight.
    pub async fn write(&mut self, bytes: Bytes) -> Result<(), StorageError> {
        let written = match &mut self.sink {
            Sink::File(slot) => {
                let staged = slot.take();
                let write = move || {
                    staged
                        .ok_or_else(interrupted)
                        .and_then(|staged| staged.write(&bytes).map(|()| staged))
                };
                self.storage.blocking(write).await.map(|staged| *slot = Some(staged))
            }
            Sink::Whole(.., chunks) => {
                chunks.push(bytes);
                Ok(())
            }
            Sink::Parts(multipart) => multipart.write(bytes).await,
        };
        written.map_err(|fault| fault.at(&self.location))
    }

    /// Makes the archive durable and visible.
    pub async fn finish(self) -> Result<(), StorageError> {
        let finished = match self.sink {
            Sink::File(staged) => {
                self.storage.blocking(move || staged.ok_or_else(interrupted)?.commit()).await
            }
            Sink::Whole(store, key, chunks) => store
                .put_opts(&key, PutPayload::from_iter(chunks), self.content.attributes().into())
                .await
                .map(drop)
                .map_err(StorageErrorKind::from),
            Sink::Parts(multipart) => multipart.finish().await,
        };
        finished.map_err(|fault| fault.at(&self.location))?;
        self.storage.shared.bytes_written.fetch_add(self.size, Relaxed);
        Ok(())
    }
}
