//! Bodies that notice when no byte moves.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use futures::{Stream, StreamExt};
use http_body::{Body, Frame, SizeHint};
use tokio::time::{Instant, Sleep, sleep};

use super::error::Setback;
use super::shared::Network;
use super::uplink::Mark;

/// An upload is handed over in pieces of this size, so that its movement shows.
const PIECE: usize = 64 << 10;
const CHECK_EVERY: Duration = Duration::from_secs(1);

/// The body of a response, which fails when it falls silent.
pub(crate) struct Download {
    body: reqwest::Body,
    origin: String,
    limit: Duration,
    /// Runs only while we wait, so a slow reader is not taken for a silent server.
    timer: Option<Pin<Box<Sleep>>>,
}

impl Download {
    pub(super) fn new(body: reqwest::Body, origin: &str, limit: Duration) -> Self {
        Self { body, origin: origin.to_owned(), limit, timer: None }
    }

    /// Appends to `bytes` until they are more than `length`. Returns whether the body ended first.
    pub(crate) async fn read_past(
        &mut self,
        length: usize,
        bytes: &mut Vec<u8>,
    ) -> Result<bool, Setback> {
        while bytes.len() <= length {
            let Some(chunk) = self.next().await else { return Ok(true) };
            bytes.extend_from_slice(&chunk?);
        }
        Ok(false)
    }
}

impl Stream for Download {
    type Item = Result<Bytes, Setback>;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let Self { body, origin, limit, timer } = self.get_mut();
        if let Poll::Ready(frame) = Pin::new(body).poll_frame(context) {
            *timer = None;
            return Poll::Ready(frame.map(|frame| match frame {
                Ok(frame) => Ok(frame.into_data().unwrap_or_default()),
                Err(error) => Err(Setback::broken(&error).at(origin)),
            }));
        }
        let timer = timer.get_or_insert_with(|| Box::pin(sleep(*limit)));
        timer.as_mut().poll(context).map(|()| Some(Err(Setback::stalled(*limit).at(origin))))
    }
}

/// Follows a request from its start until it is dropped.
pub(super) struct Sending {
    network: Arc<Network>,
    movement: Arc<Mutex<Movement>>,
    pub(super) is_answered: bool,
}

struct Movement {
    last: Instant,
    mark: Mark,
    /// The bytes handed over, until the request ends. A connection may take more even then.
    handed: Option<u64>,
}

fn lock(movement: &Mutex<Movement>) -> MutexGuard<'_, Movement> {
    movement.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Sending {
    pub(super) fn start(network: &Arc<Network>) -> Self {
        let movement = Movement { last: Instant::now(), mark: Mark::default(), handed: Some(0) };
        Self { network: network.clone(), movement: Arc::new(movement.into()), is_answered: false }
    }

    pub(super) fn body(&self, chunks: Vec<Bytes>) -> reqwest::Body {
        if chunks.iter().all(Bytes::is_empty) {
            return Bytes::new().into();
        }
        reqwest::Body::wrap(Pieces {
            chunks: chunks.into_iter().filter(|chunk| !chunk.is_empty()).collect(),
            network: self.network.clone(),
            movement: self.movement.clone(),
        })
    }

    /// Returns once no byte can have moved for `limit`.
    pub(super) async fn silence(&self, limit: Duration) {
        loop {
            let Movement { last, mark, .. } = *lock(&self.movement);
            let allowed = limit + self.network.uplink.time_to_drain(mark);
            let Some(left) = allowed.checked_sub(last.elapsed()) else { return };
            sleep(left.min(CHECK_EVERY)).await;
        }
    }
}

impl Drop for Sending {
    fn drop(&mut self) {
        let handed = lock(&self.movement).handed.take().unwrap_or_default();
        self.network.uplink.end(handed, self.is_answered);
    }
}

struct Pieces {
    chunks: VecDeque<Bytes>,
    network: Arc<Network>,
    movement: Arc<Mutex<Movement>>,
}

impl Body for Pieces {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        let Some(mut piece) = self.chunks.pop_front() else { return Poll::Ready(None) };
        if piece.len() > PIECE {
            self.chunks.push_front(piece.split_off(PIECE));
        }
        let (mut movement, length) = (lock(&self.movement), piece.len() as u64);
        if let Some(handed) = movement.handed {
            let mark = self.network.uplink.hand_over(length);
            *movement = Movement { last: Instant::now(), mark, handed: Some(handed + length) };
        }
        Poll::Ready(Some(Ok(Frame::data(piece))))
    }

    fn is_end_stream(&self) -> bool {
        self.chunks.is_empty()
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.chunks.iter().map(|chunk| chunk.len() as u64).sum())
    }
}
