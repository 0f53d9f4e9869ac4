//! Uploading a large object in parts.

use async_trait::async_trait;
use bytes::Bytes;
use object_store::path::Path as Key;
use object_store::{Attributes, MultipartUpload};
use tokio::task::JoinSet;
use tokio_util::task::TaskTracker;

use super::client::Store;
use crate::backend::Writer;
use crate::error::{StorageErrorKind, interrupted};

/// S3's limits on the size and the number of parts.
const MIN_PART_SIZE: u64 = 5 << 20;
const MAX_PARTS: u64 = 10_000;

/// A multipart upload in equal parts, as R2 requires, that aborts itself unless it is finished.
pub(super) struct Multipart {
    /// Empty once there is nothing to abort.
    upload: Option<Box<dyn MultipartUpload>>,
    background: TaskTracker,
    part_size: usize,
    max_in_flight: usize,
    filling: Vec<Bytes>,
    filled: usize,
    in_flight: JoinSet<object_store::Result<()>>,
}

impl Multipart {
    pub(super) async fn create(
        store: Store,
        key: Key,
        attributes: Attributes,
        size: u64,
        memory: u64,
        background: TaskTracker,
    ) -> Result<Self, StorageErrorKind> {
        let part_size = size.div_ceil(MAX_PARTS).max(MIN_PART_SIZE);
        Ok(Self {
            upload: Some(store.put_multipart_opts(&key, attributes.into()).await?),
            background,
            part_size: usize::try_from(part_size).unwrap_or(usize::MAX),
            max_in_flight: (memory / part_size).clamp(1, 64) as usize,
            filling: Vec::new(),
            filled: 0,
            in_flight: JoinSet::new(),
        })
    }

    async fn send_part(&mut self) -> Result<(), StorageErrorKind> {
        self.drain_to(self.max_in_flight - 1).await?;
        let upload = self.upload.as_mut().ok_or_else(interrupted)?;
        self.in_flight.spawn(upload.put_part(self.filling.drain(..).collect()));
        self.filled = 0;
        Ok(())
    }

    async fn drain_to(&mut self, parts: usize) -> Result<(), StorageErrorKind> {
        while self.in_flight.len() > parts
            && let Some(sent) = self.in_flight.join_next().await
        {
            sent?.map_err(upload_error)?;
        }
        Ok(())
    }
}

#[async_trait]
impl Writer for Multipart {
    async fn write(&mut self, mut bytes: Bytes) -> Result<(), StorageErrorKind> {
        while !bytes.is_empty() {
            let taken = bytes.split_to(bytes.len().min(self.part_size - self.filled));
            self.filled += taken.len();
            self.filling.push(taken);
            if self.filled == self.part_size {
                self.send_part().await?;
            }
        }
        Ok(())
    }

    async fn finish(mut self: Box<Self>) -> Result<(), StorageErrorKind> {
        if self.filled > 0 {
            self.send_part().await?;
        }
        self.drain_to(0).await?;
        self.upload.as_mut().ok_or_else(interrupted)?.complete().await.map_err(upload_error)?;
        self.upload = None;
        Ok(())
    }
}

/// A store forgets an upload when a bucket rule removes it, or when it was completed but the answer
/// was lost. Uploading again helps in both cases.
fn upload_error(error: object_store::Error) -> StorageErrorKind {
    match error.into() {
        StorageErrorKind::NotFound => {
            StorageErrorKind::Unavailable("the store no longer knows the multipart upload".into())
        }
        other => other,
    }
}

impl Drop for Multipart {
    fn drop(&mut self) {
        let (Some(mut upload), Ok(runtime)) =
            (self.upload.take(), tokio::runtime::Handle::try_current())
        else {
            return;
        };
        let mut in_flight = std::mem::take(&mut self.in_flight);
        let abort = async move {
            in_flight.shutdown().await;
            // There is no caller to report a failure to. A bucket rule can remove what is left.
            let _ = upload.abort().await;
        };
        self.background.spawn_on(abort, &runtime);
    }
}
