//! Uploading a large object in parts.

use async_trait::async_trait;
use bytes::Bytes;
use futures::FutureExt;
use object_store::multipart::PartId;
use object_store::{Attributes, MultipartId, PutPayload};
use tokio::task::JoinSet;

use super::azure;
use super::remote::{Action, Remote};
use crate::backend::{Content, OnStored, Version, Writer};
use crate::error::{StorageErrorKind, interrupted};
use crate::location::Cloud;
use crate::network::RequestError;

/// S3's limits on the size and the number of parts.
const MIN_PART_SIZE: u64 = 5 << 20;
const MAX_PARTS: u64 = 10_000;

/// A multipart upload in equal parts, as R2 requires, that aborts itself unless it is finished.
pub(super) struct Multipart {
    remote: Remote,
    /// Empty once there is nothing to abort.
    id: Option<MultipartId>,
    content: Content,
    size: u64,
    part_size: usize,
    max_in_flight: usize,
    filling: Vec<Bytes>,
    filled: usize,
    in_flight: JoinSet<Result<(usize, PartId), RequestError>>,
    /// One for each part that was started, filled in once the store has it.
    parts: Vec<Option<PartId>>,
    on_stored: Option<OnStored>,
}

impl Multipart {
    /// One attempt to start an upload.
    pub(super) async fn create(
        remote: Remote,
        content: Content,
        attributes: Attributes,
        size: u64,
        memory: u64,
    ) -> Result<Self, RequestError> {
        let is_azure = remote.bucket.cloud == Cloud::Azure;
        let attributes = if is_azure { Attributes::new() } else { attributes };
        let id = remote.store().create_multipart_opts(&remote.key, attributes.into()).await?;
        let part_size = size.div_ceil(MAX_PARTS).max(MIN_PART_SIZE);
        Ok(Self {
            remote,
            id: Some(id),
            content,
            size,
            part_size: usize::try_from(part_size).unwrap_or(usize::MAX),
            max_in_flight: (memory / part_size).clamp(1, 64) as usize,
            filling: Vec::new(),
            filled: 0,
            in_flight: JoinSet::new(),
            parts: Vec::new(),
            on_stored: None,
        })
    }

    async fn send_part(&mut self) -> Result<(), StorageErrorKind> {
        self.drain_to(self.max_in_flight - 1).await?;
        let (id, index) = (self.id.clone().ok_or_else(interrupted)?, self.parts.len());
        let (remote, on_stored) = (self.remote.clone(), self.on_stored.clone());
        let payload: PutPayload = self.filling.drain(..).collect();
        let length = std::mem::take(&mut self.filled);
        self.parts.push(None);
        self.in_flight.spawn(async move {
            let attempt = || {
                let put = remote.store().put_part(&remote.key, &id, index, payload.clone());
                remote.context.network.uplink.admit(length, put)
            };
            let part = remote.retry().run(attempt).await?;
            on_stored.inspect(|listener| listener(length as u64));
            Ok((index, part))
        });
        Ok(())
    }

    async fn drain_to(&mut self, parts: usize) -> Result<(), StorageErrorKind> {
        while self.in_flight.len() > parts
            && let Some(sent) = self.in_flight.join_next().await
        {
            let (index, part) = sent?.map_err(|error| self.failed(error))?;
            self.parts[index] = Some(part);
        }
        Ok(())
    }

    /// A store forgets an upload when a bucket rule removes it. Uploading again helps.
    fn failed(&self, error: RequestError) -> StorageErrorKind {
        match self.remote.failed(Action::Write, error) {
            StorageErrorKind::NotFound => StorageErrorKind::Unavailable(
                "the store no longer knows the multipart upload".into(),
            ),
            other => other,
        }
    }
}

/// Makes the parts the object, which is to have `size` bytes. `before` is what had its name.
async fn complete(
    remote: &Remote,
    id: &MultipartId,
    parts: Vec<PartId>,
    content: Content,
    size: u64,
    before: Result<Version, RequestError>,
) -> Result<(), RequestError> {
    let mut retry = remote.retry();
    let attempt = || {
        let commit = remote.store().complete_multipart(&remote.key, id, parts.clone());
        azure::labelling(&remote.bucket, content, commit)
    };
    let Err(error) = retry.run(attempt).await else { return Ok(()) };
    // If only the answer to an attempt was lost, the upload is gone and a new object is there.
    if retry.retries() > 0
        && matches!(error, RequestError::Refused(_))
        && let Ok(after) = remote.head().await
    {
        let is_new = match before {
            Ok(before) => before.expect(&after).is_err(),
            Err(error) => error.has_status(&[404]),
        };
        if is_new && after.size == size {
            return Ok(());
        }
    }
    Err(error)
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
        let remote = self.remote.clone();
        let ((), before) = tokio::try_join!(self.drain_to(0), remote.head().map(Ok))?;
        let parts: Option<Vec<_>> = self.parts.drain(..).collect();
        let (id, parts) = self.id.as_ref().zip(parts).ok_or_else(interrupted)?;
        let completed = complete(&remote, id, parts, self.content, self.size, before).await;
        completed.map_err(|error| self.failed(error))?;
        self.id = None;
        Ok(())
    }

    fn report_to(&mut self, listener: OnStored) -> bool {
        self.on_stored = Some(listener);
        true
    }
}

impl Drop for Multipart {
    fn drop(&mut self) {
        let (Some(id), Ok(runtime)) = (self.id.take(), tokio::runtime::Handle::try_current())
        else {
            return;
        };
        let remote = Remote { patience: self.remote.patience.brief(), ..self.remote.clone() };
        let mut in_flight = std::mem::take(&mut self.in_flight);
        let abort = async move {
            in_flight.shutdown().await;
            // There is no caller to report a failure to. A bucket rule can remove what is left.
            let _ = remote.retry().run(|| remote.store().abort_multipart(&remote.key, &id)).await;
        };
        self.remote.context.background.spawn_on(abort, &runtime);
    }
}
