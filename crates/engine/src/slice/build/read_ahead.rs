//! Streaming a slice's tile section out of the source, in bounded memory and few requests.
//!
//! The section is read one *window* at a time, several ahead. Small strays (blobs that the source
//! stored far away, for an earlier tile) would cost a request in every window, so those of many
//! windows are fetched together, as one batch.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::{Stream, StreamExt, stream};
use smalti_archive::Piece;
use smalti_source::Source;

use super::strays::{StrayBatch, Strays};
use crate::Error;
use crate::tasks::spawn;

/// A stray this long is worth a request of its own.
const MAX_STRAY_BYTES: u64 = 64 << 10;
const STRAY_BATCH_BYTES: u64 = 8 << 20;

/// How a copy uses its memory.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pace {
    window: u64,
    ahead: usize,
}

impl Pace {
    /// Local windows stay in the processor's cache from read to write. Remote ones hide latency.
    pub(crate) fn new(source: &Source, memory: u64) -> Self {
        const REMOTE_WINDOW: u64 = 4 << 20;
        if source.is_local() {
            Self { window: 1 << 20, ahead: 2 }
        } else {
            // One more is being hashed and written.
            let ahead = (memory / REMOTE_WINDOW).saturating_sub(1);
            Self { window: REMOTE_WINDOW, ahead: ahead.clamp(1, 64) as usize }
        }
    }
}

#[derive(Default)]
struct Window {
    pieces: Vec<Piece>,
    /// Where its strays start among those of its batch.
    first_stray: usize,
}

/// The bytes of `pieces`, which follow `head` bytes of the file.
pub(crate) fn read_pieces(
    source: &Arc<Source>,
    strays: &Arc<Strays>,
    pieces: Vec<Piece>,
    head: u64,
    pace: Pace,
) -> impl Stream<Item = Result<Bytes, Error>> + use<> {
    let (source, strays) = (source.clone(), strays.clone());
    stream::iter(with_stray_batches(into_windows(pieces, head, pace.window)))
        .map(move |(window, batch)| {
            spawn(read_window(source.clone(), strays.clone(), window, batch))
        })
        .buffered(pace.ahead)
}

/// Windows end at multiples of their size in the file, where hashing and writing are quickest.
fn into_windows(pieces: Vec<Piece>, mut position: u64, size: u64) -> Vec<Window> {
    let (mut windows, mut open) = (Vec::new(), Window::default());
    for Piece { mut bytes, stray } in pieces {
        let stray = stray && bytes.end - bytes.start <= MAX_STRAY_BYTES;
        while !bytes.is_empty() {
            let length = (bytes.end - bytes.start).min(size - position % size);
            open.pieces.push(Piece { bytes: bytes.start..bytes.start + length, stray });
            bytes.start += length;
            position += length;
            if position.is_multiple_of(size) {
                windows.push(std::mem::take(&mut open));
            }
        }
    }
    windows.extend((!open.pieces.is_empty()).then_some(open));
    windows
}

fn with_stray_batches(windows: Vec<Window>) -> Vec<(Window, Arc<StrayBatch>)> {
    let (mut done, mut windows) = (Vec::new(), windows.into_iter().peekable());
    while windows.peek().is_some() {
        let (mut batch, mut members, mut stray_bytes) = (StrayBatch::default(), Vec::new(), 0);
        while let Some(window) = windows.next_if(|_| (stray_bytes as u64) < STRAY_BATCH_BYTES) {
            let first_stray = stray_bytes;
            for piece in window.pieces.iter().filter(|piece| piece.stray) {
                stray_bytes += piece.length();
                batch.ranges.push(piece.bytes.clone());
            }
            members.push(Window { first_stray, ..window });
        }
        let batch = Arc::new(batch);
        done.extend(members.into_iter().map(|window| (window, batch.clone())));
    }
    done
}

async fn read_window(
    source: Arc<Source>,
    strays: Arc<Strays>,
    window: Window,
    batch: Arc<StrayBatch>,
) -> Result<Bytes, Error> {
    // The pieces on either side of a stray usually adjoin in the source.
    let mut direct = Vec::<Range<u64>>::new();
    for Piece { bytes, .. } in window.pieces.iter().filter(|piece| !piece.stray) {
        match direct.last_mut() {
            Some(last) if last.end == bytes.start => last.end = bytes.end,
            _ => direct.push(bytes.clone()),
        }
    }
    if window.pieces.iter().all(|piece| !piece.stray) {
        return Ok(source.gather(&direct).await?);
    }
    let strays = batch.fetched.get_or_try_init(|| strays.gather(&source, &batch.ranges));
    let (direct, strays) = tokio::try_join!(source.gather(&direct), strays)?;
    let (mut direct, mut strays) = (&direct[..], &strays[window.first_stray..]);

    let mut bytes = Vec::with_capacity(window.pieces.iter().map(Piece::length).sum());
    for piece in &window.pieces {
        let from = if piece.stray { &mut strays } else { &mut direct };
        bytes.extend_from_slice(&from[..piece.length()]);
        *from = &from[piece.length()..];
    }
    Ok(bytes.into())
}
