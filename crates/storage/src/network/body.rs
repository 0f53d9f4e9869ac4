//! Bodies that notice when no byte moves.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures::{Stream, StreamExt};
use http_body::{Body, Frame, SizeHint};
use tokio::sync::mpsc;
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

/// The body of a request.
pub(crate) struct Payload {
    chunks: VecDeque<Bytes>,
    /// Where the chunks after those come from.
    later: Option<mpsc::Receiver<Bytes>>,
    /// The bytes that are yet to be sent.
    remaining: u64,
}

impl Payload {
    /// A body of `size` bytes that are not at hand yet. It fails if their sender is dropped early.
    pub(crate) fn streamed(size: u64, chunks: mpsc::Receiver<Bytes>) -> Self {
        Self { chunks: VecDeque::new(), later: Some(chunks), remaining: size }
    }

    fn poll_piece(&mut self, context: &mut Context<'_>) -> Poll<Option<Bytes>> {
        if let Some(later) = self.later.as_mut().filter(|_| self.chunks.is_empty()) {
            self.chunks.extend(ready!(later.poll_recv(context)));
        }
        let Some(mut piece) = self.chunks.pop_front() else { return Poll::Ready(None) };
        if piece.len() > PIECE {
            self.chunks.push_front(piece.split_off(PIECE));
        }
        self.remaining = self.remaining.saturating_sub(piece.len() as u64);
        Poll::Ready(Some(piece))
    }
}

impl From<Vec<Bytes>> for Payload {
    fn from(chunks: Vec<Bytes>) -> Self {
        let remaining = chunks.iter().map(|chunk| chunk.len() as u64).sum();
        let chunks = chunks.into_iter().filter(|chunk| !chunk.is_empty()).collect();
        Self { chunks, later: None, remaining }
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

    pub(super) fn body(&self, payload: Payload) -> reqwest::Body {
        if payload.remaining == 0 {
            return Bytes::new().into();
        }
        reqwest::Body::wrap(Pieces {
            payload,
            network: self.network.clone(),
            movement: self.movement.clone(),
        })
    }

    /// Returns once no byte can have moved for `limit`, with the time since one was seen to.
    ///
    /// `on_overdue` is told now and then of a longer wait, in which bytes may be moving unseen.
    pub(super) async fn silence(&self, limit: Duration, on_overdue: impl Fn(Duration)) -> Duration {
        let (uplink, mut most_at_once) = (&self.network.uplink, 0);
        loop {
            let Movement { last, mark, handed } = *lock(&self.movement);
            // Uploads that start later share the link too.
            if handed > Some(0) {
                most_at_once = uplink.unanswered().max(most_at_once);
            }
            let allowed = limit + uplink.time_to_drain(mark.behind(most_at_once));
            let Some(left) = allowed.checked_sub(last.elapsed()) else { return last.elapsed() };
            if last.elapsed() > limit && self.network.may_announce() {
                on_overdue(last.elapsed());
            }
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
    payload: Payload,
    network: Arc<Network>,
    movement: Arc<Mutex<Movement>>,
}

impl Body for Pieces {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        if self.is_end_stream() {
            return Poll::Ready(None);
        }
        let Some(piece) = ready!(self.payload.poll_piece(context)) else {
            return Poll::Ready(Some(Err(io::ErrorKind::UnexpectedEof.into())));
        };
        let (mut movement, length) = (lock(&self.movement), piece.len() as u64);
        if let Some(handed) = movement.handed {
            let mark = self.network.uplink.hand_over(length);
            *movement = Movement { last: Instant::now(), mark, handed: Some(handed + length) };
        }
        Poll::Ready(Some(Ok(Frame::data(piece))))
    }

    fn is_end_stream(&self) -> bool {
        self.payload.remaining == 0
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.payload.remaining)
    }
}
