use bytes::Bytes;
use object_store::MultipartUpload;
use object_store::path::Path as Key;
use tokio::task::JoinSet;
use tokio_util::task::TaskTracker;

use crate::clients::Store;
use crate::{Content, StorageErrorKind};

/// S3's least part size, and its most parts.
const MIN_PART_SIZE: u64 = 5 << 20;
const MAX_PARTS: u64 = 10_000;

pub(crate) fn interrupted() -> StorageErrorKind {
    StorageErrorKind::Unavailable("an earlier write was interrupted".into())
}

/// A multipart upload in equal parts, as R2 requires, that aborts itself unless it is finished.
pub(crate) struct Multipart {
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
    pub(crate) async fn create(
        store: Store,
        key: Key,
        content: Content,
        size: u64,
        memory: u64,
        background: TaskTracker,
    ) -> Result<Self, StorageErrorKind> {
        let part_size = size.div_ceil(MAX_PARTS).max(MIN_PART_SIZE);
        Ok(Self {
            upload: Some(store.put_multipart_opts(&key, content.attributes().into()).await?),
            background,
            part_size: usize::try_from(part_size).unwrap_or(usize::MAX),
            max_in_flight: (memory / part_size).clamp(1, 64) as usize,
            filling: Vec::new(),
            filled: 0,
            in_flight: JoinSet::new(),
        })
    }

    pub(crate) async fn write(&mut self, mut bytes: Bytes) -> Result<(), StorageErrorKind> {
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
            sent?.map_err(upload_fault)?;
        }
        Ok(())
    }

    pub(crate) async fn finish(mut self) -> Result<(), StorageErrorKind> {
        if self.filled > 0 {
            self.send_part().await?;
        }
        self.drain_to(0).await?;
        self.upload.as_mut().ok_or_else(interrupted)?.complete().await.map_err(upload_fault)?;
        self.upload = None;
        Ok(())
    }
}

/// An upload vanishes when a bucket rule reaps it, or when a lost answer had completed it.
fn upload_fault(error: object_store::Error) -> StorageErrorKind {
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
            // Nobody is left to tell. The bucket's rule for abandoned uploads is the fallback.
            let _ = upload.abort().await;
        };
        self.background.spawn_on(abort, &runtime);
    }
}
