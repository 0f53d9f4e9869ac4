//! Passing a slice's bytes from the source to its upload, and hashing them on the way.

use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures::future::OptionFuture;
use futures::{StreamExt, TryStreamExt, stream};
use smalti_archive::Piece;
use smalti_source::{Source, hash};
use smalti_storage::{Splice, Upload};
use tracing::field::Empty;
use tracing::{Span, info_span};

use super::lanes::Lanes;
use super::read_ahead::{Pace, read_pieces};
use super::strays::Strays;
use crate::{Error, Progress};

/// Copies tiles out of a source, within the memory of its lanes.
pub(crate) struct Copier<'a> {
    pub(crate) source: &'a Arc<Source>,
    pub(crate) strays: &'a Arc<Strays>,
    pub(crate) lanes: &'a Lanes,
}

impl Copier<'_> {
    /// Passes a head and the source's pieces to the upload, if there is one, and returns their digest.
    pub(crate) async fn copy(
        &self,
        head: Bytes,
        pieces: Vec<Piece>,
        mut upload: Option<Upload>,
        progress: &Progress,
    ) -> Result<String, Error> {
        let Self { source, strays, lanes } = *self;
        let mut reading = Stopwatch::new(info_span!("read", waited_ms = Empty));
        let mut writing = Stopwatch::new(
            upload.as_ref().map_or_else(Span::none, |_| info_span!("upload", waited_ms = Empty)),
        );
        let (digest, _turn_to_write) = if let [archive] = source.archives()
            && let Some(splice) = Splice::new(archive.object(), upload.as_ref())
        {
            let ranges = pieces.into_iter().map(|piece| archive.in_file(piece.bytes));
            let spliced = splice.run(head, ranges, |bytes| progress.advance(bytes)).await?;
            (reading.waited, writing.waited) = (spliced.reading, spliced.writing);
            (spliced.digest, None)
        } else {
            let memory = if upload.is_some() { lanes.memory / 2 } else { lanes.memory };
            if let Some(upload) = &mut upload {
                let progress = progress.clone();
                upload.report_to(move |bytes| progress.advance(bytes));
            }
            let pace = Pace::new(source, memory);
            let mut tiles =
                pin!(read_pieces(source, strays, pieces, head.len() as u64, pace).peekable());
            let _turn_to_read = lanes.read().await;
            reading.wait(tiles.as_mut().peek()).await;
            let turn_to_write = lanes.write().await;
            let mut chunks = stream::iter([Ok(head)]).chain(tiles);
            let mut hasher = Box::new(blake3::Hasher::new());
            while let Some(chunk) = reading.wait(chunks.try_next()).await? {
                let (length, hashing) = (chunk.len() as u64, hash(hasher, chunk.clone()));
                let write = OptionFuture::from(upload.as_mut().map(|upload| upload.write(chunk)));
                let written;
                (hasher, written) = tokio::join!(hashing, writing.wait(write));
                if written.transpose()?.is_none() {
                    progress.advance(length);
                }
            }
            (hasher.finalize().to_string(), turn_to_write)
        };
        if let Some(upload) = upload {
            writing.wait(upload.finish()).await?;
        }
        Ok(digest)
    }
}

/// Times one side of a copy. The two overlap, so their spans say how long the copy waited on each.
struct Stopwatch {
    span: Span,
    waited: Duration,
}

impl Stopwatch {
    fn new(span: Span) -> Self {
        Self { span, waited: Duration::ZERO }
    }

    async fn wait<T>(&mut self, step: impl Future<Output = T>) -> T {
        let started = Instant::now();
        let result = step.await;
        self.waited += started.elapsed();
        result
    }
}

impl Drop for Stopwatch {
    fn drop(&mut self) {
        self.span.record("waited_ms", i64::try_from(self.waited.as_millis()).ok());
    }
}
