//! One attempt to send an asset, as a stream that is not kept.

use std::pin::pin;

use bytes::Bytes;
use futures::future::{Either, select};
use http::Method;
use ring::digest::{Context, SHA256};
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;
use url::Url;

use super::api::Answer;
use super::names;
use super::pace::Turn;
use super::release::{Asset, Release};
use crate::error::StorageErrorKind;
use crate::location::MAX_ASSET_BYTES;
use crate::network::{Payload, RequestError, Setback};

type Request = AbortOnDropHandle<Result<Answer, RequestError>>;

pub(super) struct Transfer {
    release: Release,
    url: Url,
    name: String,
    size: u64,
    media_type: &'static str,
    hasher: Context,
    /// It starts with the first bytes, so that a wait for them is not taken for the server's silence.
    request: Option<(mpsc::Sender<Bytes>, Request)>,
    /// The latest bytes. Without them the asset cannot appear, so they wait for [`finish`](Self::finish).
    held: Bytes,
}

impl Transfer {
    /// Makes the release if need be, and frees the name of what a failed upload has left under it.
    pub(super) async fn prepare(
        release: &Release,
        turn: &mut Turn,
        name: &str,
        size: u64,
        media_type: &'static str,
    ) -> Result<Self, StorageErrorKind> {
        names::check(name).map_err(StorageErrorKind::Refused)?;
        match size {
            0 => {
                return Err(StorageErrorKind::Refused(
                    "a release cannot hold an empty file".into(),
                ));
            }
            1..=MAX_ASSET_BYTES => {}
            _ => return Err(StorageErrorKind::TooLarge(MAX_ASSET_BYTES)),
        }
        let url = release.api.upload_url(&release.open(turn, false).await?.upload_url, name)?;
        if let Some(stub) =
            release.recent().await?.assets.get(name).filter(|asset| !asset.is_whole())
        {
            release.delete(turn, stub).await?;
        }
        turn.spend(1).await;
        let (release, name, hasher) = (release.clone(), name.into(), Context::new(&SHA256));
        Ok(Self { release, url, name, size, media_type, hasher, request: None, held: Bytes::new() })
    }

    pub(super) async fn write(&mut self, bytes: Bytes) -> Result<(), RequestError> {
        if bytes.is_empty() {
            return Ok(());
        }
        self.hasher.update(&bytes);
        let earlier = std::mem::replace(&mut self.held, bytes);
        if earlier.is_empty() {
            return Ok(());
        }
        let Some(ended) = self.send(earlier).await else { return Ok(()) };
        self.release.forget().await;
        Err(as_setback_if_taken(ended.err().unwrap_or_else(|| Setback::new(OTHER_BYTES).into())))
    }

    /// Sends the last bytes, and returns the asset once it is known to be what was sent.
    pub(super) async fn finish(mut self) -> Result<Asset, RequestError> {
        let last = std::mem::take(&mut self.held);
        let ended = match (self.send(last).await, self.request.take()) {
            (Some(ended), _) => ended,
            (None, Some((_sender, request))) => request.await.map_err(StorageErrorKind::from)?,
            (None, None) => Err(Setback::new(OTHER_BYTES).into()),
        };
        let hex = self
            .hasher
            .finish()
            .as_ref()
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect::<Vec<_>>();
        let digest = format!("sha256:{}", hex.concat());
        let is_ours = |asset: &&Asset| {
            let has_digest = asset.digest.as_ref().is_none_or(|stated| *stated == digest);
            asset.is_whole() && asset.size == self.size && has_digest
        };
        match ended.map_err(as_setback_if_taken) {
            Ok(answer) => {
                let asset: Asset = answer.json()?;
                self.release.note(asset.clone()).await;
                if asset.name != self.name {
                    let cause = format!("GitHub has changed its name to {:?}", asset.name);
                    return Err(StorageErrorKind::Refused(cause).into());
                }
                if is_ours(&&asset) { Ok(asset) } else { Err(Setback::new(OTHER_BYTES).into()) }
            }
            // The asset may be whole although the answer was lost.
            Err(RequestError::Passing(setback)) => {
                let listing = self.release.fresh().await?;
                listing.assets.get(&self.name).filter(is_ours).cloned().ok_or(setback.into())
            }
            Err(error) => Err(error),
        }
    }

    /// Hands bytes to the request. Returns its outcome if it has ended instead.
    async fn send(&mut self, bytes: Bytes) -> Option<Result<Answer, RequestError>> {
        let Self { release, url, size, media_type, request, .. } = self;
        let (sender, request) = request.get_or_insert_with(|| {
            let (sender, receiver) = mpsc::channel(1);
            let (api, url, media_type) = (release.api.clone(), url.clone(), Some(*media_type));
            let payload = Payload::streamed(*size, receiver);
            let request = async move { api.send(Method::POST, url, media_type, payload).await };
            (sender, AbortOnDropHandle::new(tokio::spawn(request)))
        });
        let ended = match select(pin!(sender.send(bytes)), request).await {
            Either::Left((Ok(()), _)) => return None,
            Either::Left((Err(_), request)) => request.await,
            Either::Right((ended, _)) => ended,
        };
        Some(ended.unwrap_or_else(|error| Err(StorageErrorKind::from(error).into())))
    }
}

const OTHER_BYTES: &str = "GitHub stored other bytes than were sent";

/// The next attempt sees what holds the name, and deals with it.
fn as_setback_if_taken(error: RequestError) -> RequestError {
    match error {
        RequestError::Other(StorageErrorKind::Conflict) => {
            Setback::new("the name was taken").into()
        }
        other => other,
    }
}
