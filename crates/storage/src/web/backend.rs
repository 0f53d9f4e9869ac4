//! The [`Backend`] of a URL.

use std::io::Read;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use bytes::Bytes;
use flate2::read::MultiGzDecoder;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use http::{HeaderMap, Response, StatusCode};
use url::Url;

use super::address::Address;
use super::headers;
use crate::backend::{
    Backend, Content, Context, Document, Listed, RangeReader, Ranges, Reply, Version, Writer,
};
use crate::error::{StorageErrorKind, check_size};
use crate::network::{Client, Download, Patience, RequestError, Retry, Setback};

/// The most that is held in memory of a document that cannot be read by range.
const MAX_WHOLE_BYTES: usize = 64 << 20;
/// A cache that misses may send the whole file, so one such answer does not condemn a server.
const WHOLE_FILE_RETRIES: usize = 2;
const WHOLE_FILE: &str = "the server sent the whole file in place of a range";
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

pub(crate) struct WebBackend {
    address: Address,
    context: Arc<Context>,
    patience: Patience,
    /// The file, if it came whole when it was opened.
    whole: OnceLock<Bytes>,
    /// Its size when it was opened, for an answer that states none.
    size: OnceLock<u64>,
}

impl WebBackend {
    pub(super) fn new(address: Address, context: Arc<Context>, patience: Patience) -> Self {
        Self { address, context, patience, whole: OnceLock::new(), size: OnceLock::new() }
    }

    /// A file of another kind of store, whose server wants `headers` and may redirect anywhere.
    pub(crate) fn with_headers(
        client: Client,
        url: Url,
        headers: HeaderMap,
        context: Arc<Context>,
        patience: Patience,
    ) -> Self {
        Self::new(Address::new(client, url, None, None).with_headers(headers), context, patience)
    }

    /// One attempt to read the start. `None` means that the server ignored the range.
    async fn start(&self, length: u64) -> Result<Option<(Version, Bytes)>, RequestError> {
        let _permit = self.context.reads.acquire().await;
        let response = match self.address.get_afresh(Some(&(0..length))).await {
            // An empty file has no valid range, and a presigned URL is not good for `HEAD`.
            Err(error) if error.has_status(&[416]) => self.address.get_afresh(None).await?,
            other => other?,
        };
        if response.status() != StatusCode::PARTIAL_CONTENT {
            return self.start_of_whole(response, length).await;
        }
        let is_gzipped = headers::is_gzipped(response.headers());
        let (version, start) = partial(response)?.into_start(length).await?;
        // An archive of gzipped tiles is often labelled as gzipped itself.
        if is_gzipped && start.starts_with(&GZIP_MAGIC) {
            return self.start_of_whole(self.address.get(None).await?, length).await;
        }
        Ok(Some((version, start)))
    }

    /// Keeps a file that came whole, if it is small or a document.
    async fn start_of_whole(
        &self,
        response: Response<Download>,
        length: u64,
    ) -> Result<Option<(Version, Bytes)>, RequestError> {
        let ((head, mut body), mut bytes) = (response.into_parts(), Vec::new());
        let length = usize::try_from(length).unwrap_or(usize::MAX);
        let has_ended = body.read_past(length, &mut bytes).await?;
        let is_gzipped = headers::is_gzipped(&head.headers) && bytes.starts_with(&GZIP_MAGIC);
        if !has_ended {
            if !is_gzipped && !bytes.trim_ascii_start().starts_with(b"{") {
                return Ok(None);
            }
            body.read_past(MAX_WHOLE_BYTES, &mut bytes).await?;
        }
        let check = |bytes: &[u8]| check_size(bytes.len() as u64, MAX_WHOLE_BYTES as u64);
        check(&bytes)?;
        if is_gzipped {
            bytes = self.context.blocking(move || gunzip(&bytes)).await?;
            check(&bytes)?;
        }
        let (version, bytes) =
            (headers::version(&head.headers, bytes.len() as u64), Bytes::from(bytes));
        self.whole.get_or_init(|| bytes.clone());
        Ok(Some((version, bytes.slice(..length.min(bytes.len())))))
    }
}

fn gunzip(gzipped: &[u8]) -> Result<Vec<u8>, StorageErrorKind> {
    let mut plain = Vec::new();
    match MultiGzDecoder::new(gzipped).take(MAX_WHOLE_BYTES as u64 + 1).read_to_end(&mut plain) {
        Ok(_) => Ok(plain),
        Err(error) => Err(StorageErrorKind::Refused(format!("its gzip encoding is bad: {error}"))),
    }
}

fn partial(response: Response<Download>) -> Result<Reply, StorageErrorKind> {
    let (range, size) = headers::content_range(response.headers()).ok_or_else(|| {
        StorageErrorKind::Refused("the server's Content-Range lacks a valid range or size".into())
    })?;
    Ok(reply(response, range, size))
}

fn reply(response: Response<Download>, range: Range<u64>, size: u64) -> Reply {
    let version = headers::version(response.headers(), size);
    Reply { version, range, chunks: response.into_body().err_into().boxed() }
}

#[async_trait]
impl Ranges for WebBackend {
    async fn request(&self, range: Range<u64>) -> Result<Reply, RequestError> {
        let response = self.address.get(Some(&range)).await?;
        if response.status() == StatusCode::PARTIAL_CONTENT {
            return Ok(partial(response)?);
        }
        match headers::content_length(response.headers()).or(self.size.get().copied()) {
            // Little of it is unwanted, or the file has become another.
            Some(size) if size <= range.end && range.start <= size / 2 => {
                Ok(reply(response, 0..size, size))
            }
            // It sent a range when the file was opened, so it will again.
            _ => Err(Setback::new(WHOLE_FILE).into()),
        }
    }
}

#[async_trait]
impl Backend for WebBackend {
    async fn size(&self) -> Result<u64, StorageErrorKind> {
        Ok(self.read_start(16 << 10).await?.0.size)
    }

    async fn read_start(&self, length: u64) -> Result<(Version, Bytes), StorageErrorKind> {
        let mut retry = Retry::new(&self.context.network, self.patience);
        for _ in 0..=WHOLE_FILE_RETRIES {
            if let Some((version, start)) = retry.run(|| self.start(length)).await? {
                self.size.get_or_init(|| version.size);
                self.context.counters.count_read(start.len() as u64);
                return Ok((version, start));
            }
            if retry.after(Setback::new(WHOLE_FILE).into()).await.is_err() {
                break;
            }
        }
        Err(StorageErrorKind::NoRanges)
    }

    async fn read_ranges(
        &self,
        version: &Arc<Version>,
        ranges: &[Range<u64>],
    ) -> Result<Bytes, StorageErrorKind> {
        let Some(whole) = self.whole.get().filter(|whole| whole.len() as u64 == version.size)
        else {
            let (context, patience) = (&*self.context, self.patience);
            return Ok(RangeReader { file: self, version, context, patience }
                .gather(ranges)
                .await?);
        };
        let part = |range: &Range<u64>| {
            whole.get(usize::try_from(range.start).ok()?..usize::try_from(range.end).ok()?)
        };
        let parts: Option<Vec<_>> = ranges.iter().map(part).collect();
        Ok(parts.ok_or(StorageErrorKind::Changed)?.concat().into())
    }

    async fn read_document(&self, _: u64) -> Result<Document, StorageErrorKind> {
        Err(StorageErrorKind::ReadOnly)
    }

    async fn swap(&self, _: Option<&Document>, _: Bytes) -> Result<(), StorageErrorKind> {
        Err(StorageErrorKind::ReadOnly)
    }

    async fn upload(
        &self,
        _: Content,
        _: u64,
        _: u64,
    ) -> Result<Box<dyn Writer>, StorageErrorKind> {
        Err(StorageErrorKind::ReadOnly)
    }

    fn list(&self, _: usize) -> BoxStream<'static, Result<Listed, StorageErrorKind>> {
        stream::iter([Err(StorageErrorKind::ReadOnly)]).boxed()
    }

    async fn delete(&self) -> Result<(), StorageErrorKind> {
        Err(StorageErrorKind::ReadOnly)
    }
}
