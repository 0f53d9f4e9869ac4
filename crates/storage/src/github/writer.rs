//! The [`Writer`] of an asset.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use async_trait::async_trait;
use bytes::Bytes;

use super::pace::Turn;
use super::release::{Asset, Release};
use super::transfer::Transfer;
use super::{names, swap};
use crate::backend::{Content, Context, OnStored, Writer};
use crate::error::{StorageErrorKind, interrupted};
use crate::network::{RequestError, Setback};

/// What the attempts to upload one asset leave for each other.
#[derive(Default)]
pub(super) struct Attempts {
    /// Why the last one failed, if the next may not.
    pub(super) setback: Mutex<Option<Setback>>,
    /// The most bytes that any has sent, so that progress counts none twice.
    furthest: AtomicU64,
}

impl Attempts {
    fn failed(&self, error: RequestError) -> StorageErrorKind {
        if let RequestError::Passing(setback) = &error {
            *self.setback.lock().unwrap_or_else(PoisonError::into_inner) = Some(setback.clone());
        }
        error.into()
    }
}

pub(super) struct AssetWriter {
    release: Release,
    context: Arc<Context>,
    turn: Turn,
    name: String,
    /// The id of the asset that has the name now.
    replaces: Option<u64>,
    /// Absent once a write has failed.
    transfer: Option<Transfer>,
    attempts: Arc<Attempts>,
    written: u64,
    listener: Option<OnStored>,
}

impl AssetWriter {
    pub(super) async fn start(
        release: Release,
        context: Arc<Context>,
        name: &str,
        (content, size): (Content, u64),
        attempts: Arc<Attempts>,
    ) -> Result<Self, StorageErrorKind> {
        let mut turn = release.turn().await?;
        let replaces = release.recent().await?.live(name).map(|asset| asset.id);
        let sent_as = if replaces.is_some() { names::staged(name, replaces) } else { name.into() };
        let transfer = Transfer::prepare(&release, &mut turn, &sent_as, size, content.media_type());
        let (transfer, name) = (Some(transfer.await?), name.into());
        Ok(Self {
            release,
            context,
            turn,
            name,
            replaces,
            transfer,
            attempts,
            written: 0,
            listener: None,
        })
    }
}

#[async_trait]
impl Writer for AssetWriter {
    async fn write(&mut self, bytes: Bytes) -> Result<(), StorageErrorKind> {
        let mut transfer = self.transfer.take().ok_or_else(interrupted)?;
        self.written += bytes.len() as u64;
        transfer.write(bytes).await.map_err(|error| self.attempts.failed(error))?;
        self.transfer = Some(transfer);
        let before = self.attempts.furthest.fetch_max(self.written, Relaxed);
        self.listener.as_ref().inspect(|listener| listener(self.written.saturating_sub(before)));
        Ok(())
    }

    async fn finish(self: Box<Self>) -> Result<(), StorageErrorKind> {
        let Self { release, context, turn, name, replaces, transfer, attempts, .. } = *self;
        let sent = transfer.ok_or_else(interrupted)?.finish().await;
        let asset = sent.map_err(|error| attempts.failed(error))?;
        if replaces.is_none() {
            return Ok(());
        }
        match swap_to_the_end(&context, release, turn, name, asset, replaces).await {
            // An upload replaces whatever is there, even if that has changed meanwhile.
            Err(StorageErrorKind::Conflict) => {
                Err(attempts.failed(Setback::new("the name was taken").into()))
            }
            other => other,
        }
    }

    fn report_to(&mut self, listener: OnStored) -> bool {
        self.listener = Some(listener);
        true
    }
}

/// Swaps on a task of its own, so that Ctrl-C does not stop between the two renames.
pub(super) async fn swap_to_the_end(
    context: &Context,
    release: Release,
    mut turn: Turn,
    name: String,
    staged: Asset,
    replaces: Option<u64>,
) -> Result<(), StorageErrorKind> {
    let swap = async move { swap::swap_in(&release, &mut turn, &name, &staged, replaces).await };
    context.background.spawn(swap).await?
}
