//! Ranged reads over the network, which carry on where a body was cut.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};

use super::context::Context;
use super::gather::{Gather, Merging, Read};
use super::version::Version;
use crate::error::StorageErrorKind;
use crate::network::{Patience, RequestError, Retry, Setback};

/// A request costs more time and money than the bytes of such a gap.
const MERGING: Merging = Merging { max_gap: 32 << 10, max_read: 4 << 20 };
/// Requests that one gather has under way at a time.
const GATHER_CONCURRENCY: usize = 32;

/// The answer to a request for a range.
pub(crate) struct Reply {
    pub(crate) version: Version,
    /// The bytes that the server announced, which may be others than were asked for.
    pub(crate) range: Range<u64>,
    pub(crate) chunks: BoxStream<'static, Result<Bytes, RequestError>>,
}

/// A file on a server.
#[async_trait]
pub(crate) trait Ranges: Sync {
    /// Makes one attempt to get a range.
    async fn request(&self, range: Range<u64>) -> Result<Reply, RequestError>;
}

/// Reads ranges of one version of a file.
pub(crate) struct RangeReader<'a> {
    pub(crate) file: &'a dyn Ranges,
    pub(crate) version: &'a Version,
    pub(crate) context: &'a Context,
    pub(crate) patience: Patience,
}

impl RangeReader<'_> {
    /// Returns the ranges end to end.
    pub(crate) async fn gather(&self, ranges: &[Range<u64>]) -> Result<Bytes, RequestError> {
        let gather = Gather::plan(ranges, MERGING);
        let result = Mutex::new(self.context.buffers.take(gather.length()));
        let fetch = async |read: Read| {
            let scatter = |position, chunk: &[u8]| {
                let mut result = result.lock().unwrap_or_else(PoisonError::into_inner);
                gather.scatter_chunk(&read, position, chunk, result.as_mut());
            };
            self.fetch(read.bytes.clone(), &scatter).await
        };
        let reads = stream::iter(gather.reads().to_vec());
        reads.map(&fetch).buffer_unordered(GATHER_CONCURRENCY).try_collect::<()>().await?;
        Ok(result.into_inner().unwrap_or_else(PoisonError::into_inner).into())
    }

    /// Gives a range's bytes to `receive` as they arrive, each chunk with its position.
    async fn fetch(
        &self,
        range: Range<u64>,
        receive: &(impl Fn(u64, &[u8]) + Sync),
    ) -> Result<(), RequestError> {
        let (mut retry, mut rest) =
            (Retry::new(&self.context.network, self.patience), range.clone());
        while !rest.is_empty() {
            let start = rest.start;
            let outcome = self.attempt(&mut rest, receive).await;
            if rest.start > start {
                retry.progressed();
            }
            if let Err(error) = outcome {
                retry.after(error).await?;
            }
        }
        self.context.counters.count_read(range.end - range.start);
        Ok(())
    }

    /// Takes what arrives off the front of `rest`.
    async fn attempt(
        &self,
        rest: &mut Range<u64>,
        receive: &(impl Fn(u64, &[u8]) + Sync),
    ) -> Result<(), RequestError> {
        let _permit = self.context.reads.acquire().await;
        let Reply { version, range, mut chunks } = self.file.request(rest.clone()).await?;
        self.version.expect(&version)?;
        if !range.contains(&rest.start) {
            return Err(wrong_range().into());
        }
        let (asked_from, mut position) = (rest.start, range.start);
        // Reading to the end lets the connection be used again.
        while position <= rest.end
            && let Some(chunk) = chunks.try_next().await?
        {
            let end = position + chunk.len() as u64;
            if end > range.end {
                rest.start = asked_from;
                return Err(StorageErrorKind::Unavailable(WRONG_LENGTH.into()).into());
            }
            receive(position, &chunk);
            (position, rest.start) = (end, end.clamp(rest.start, rest.end));
        }
        if position < range.end.min(rest.end) {
            return Err(Setback::new(WRONG_LENGTH).into());
        }
        Ok(())
    }
}

const WRONG_LENGTH: &str = "the server sent another number of bytes than it announced";

fn wrong_range() -> StorageErrorKind {
    StorageErrorKind::Refused("the server sent another range than was asked for".into())
}

impl Reply {
    /// The version, and the first `length` bytes of the file or all of a shorter one.
    pub(crate) async fn into_start(
        mut self,
        length: u64,
    ) -> Result<(Version, Bytes), RequestError> {
        let (wanted, mut start) = (length.min(self.version.size), Vec::new());
        if self.range.start > 0 || self.range.end < wanted {
            return Err(wrong_range().into());
        }
        while start.len() as u64 <= wanted
            && let Some(chunk) = self.chunks.try_next().await?
        {
            start.extend_from_slice(&chunk);
        }
        if !(wanted..=self.range.end).contains(&(start.len() as u64)) {
            return Err(Setback::new(WRONG_LENGTH).into());
        }
        start.truncate(usize::try_from(wanted).unwrap_or(usize::MAX));
        Ok((self.version, start.into()))
    }
}
