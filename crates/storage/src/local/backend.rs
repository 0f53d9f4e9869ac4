//! The [`Backend`] of a local path, which hands blocking work to other threads.

use std::fs::{self, File};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::BoxStream;

use super::list::list;
use super::pinned::{self, MERGING, version_of};
use super::staging::{self, Staged};
use super::sweep::sweep;
use crate::backend::{Backend, Content, Context, Document, Gather, Listed, Version, Writer};
use crate::error::{StorageErrorKind, check_size, interrupted};
use crate::location::folder_of;

pub(crate) struct LocalBackend {
    path: PathBuf,
    context: Arc<Context>,
}

impl LocalBackend {
    pub(crate) fn new(path: PathBuf, context: Arc<Context>) -> Self {
        Self { path, context }
    }

    /// Runs `work` with the path, on a thread that may block.
    async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Path) -> Result<T, StorageErrorKind> + Send + 'static,
    ) -> Result<T, StorageErrorKind> {
        let path = self.path.clone();
        self.context.blocking(move || work(&path)).await
    }
}

#[async_trait]
impl Backend for LocalBackend {
    async fn size(&self) -> Result<u64, StorageErrorKind> {
        self.blocking(|path| Ok(fs::metadata(path)?.len())).await
    }

    async fn read_start(&self, length: u64) -> Result<(Version, Bytes), StorageErrorKind> {
        let read = self.blocking(move |path| {
            let version = version_of(&fs::metadata(path)?)?;
            let start = 0..version.size.min(length);
            let gather = Gather::plan(&[start], MERGING);
            let mut start = vec![0; gather.length()];
            pinned::Pinned::open(path, &version)?.gather(&gather, &mut start)?;
            Ok((version, Bytes::from(start)))
        });
        read.await.inspect(|(_, start)| self.context.counters.count_read(start.len() as u64))
    }

    async fn read_ranges(
        &self,
        version: &Arc<Version>,
        ranges: &[Range<u64>],
    ) -> Result<Bytes, StorageErrorKind> {
        let (gather, version) = (Gather::plan(ranges, MERGING), version.clone());
        self.context.count_reads(&gather);
        let mut result = self.context.buffers.take(gather.length());
        // The file is opened for each call, so that a mosaic of any size needs few descriptors.
        let read = move |path: &Path| {
            pinned::Pinned::open(path, &version)?.gather(&gather, result.as_mut())?;
            Ok(result.into())
        };
        self.blocking(read).await
    }

    async fn read_document(&self, max_bytes: u64) -> Result<Document, StorageErrorKind> {
        let read = self.blocking(move |path| {
            check_size(version_of(&fs::metadata(path)?)?.size, max_bytes)?;
            Ok(Document { bytes: fs::read(path)?.into(), revision: None })
        });
        read.await
    }

    async fn swap(
        &self,
        expected: Option<&Document>,
        bytes: Bytes,
    ) -> Result<(), StorageErrorKind> {
        let expected = expected.map(|document| document.bytes.clone());
        self.blocking(move |path| staging::swap(path.to_owned(), expected.as_deref(), &bytes)).await
    }

    async fn upload(
        &self,
        _: Content,
        _: u64,
        _: u64,
    ) -> Result<Box<dyn Writer>, StorageErrorKind> {
        let staged = self.blocking(|path| Staged::create(path.to_owned())).await?;
        Ok(Box::new(LocalWriter { staged: Some(staged), context: self.context.clone() }))
    }

    fn list(&self, depth: usize) -> BoxStream<'static, Result<Listed, StorageErrorKind>> {
        list(self.path.clone(), depth, &self.context.background)
    }

    async fn delete(&self) -> Result<(), StorageErrorKind> {
        self.blocking(|path| Ok(fs::remove_file(path)?)).await
    }

    async fn sweep_beside(&self) -> Result<(), StorageErrorKind> {
        self.blocking(|path| Ok(sweep(folder_of(path))?)).await
    }

    fn read_cached(&self, version: &Version, range: &Range<u64>) -> Option<Bytes> {
        let bytes = pinned::read_cached(&self.path, version, range)?;
        self.context.counters.count_read(bytes.len() as u64);
        Some(bytes.into())
    }

    fn read_ahead(&self) -> usize {
        2
    }
}

struct LocalWriter {
    /// Empty while a blocking thread has the file, and after a write failed or was cancelled.
    staged: Option<Staged>,
    context: Arc<Context>,
}

#[async_trait]
impl Writer for LocalWriter {
    async fn write(&mut self, bytes: Bytes) -> Result<(), StorageErrorKind> {
        let staged = self.staged.take().ok_or_else(interrupted)?;
        let write = move || staged.write(&bytes).map(|()| staged);
        self.staged = Some(self.context.blocking(write).await?);
        Ok(())
    }

    async fn finish(self: Box<Self>) -> Result<(), StorageErrorKind> {
        let Self { staged, context } = *self;
        context.blocking(move || staged.ok_or_else(interrupted)?.commit()).await
    }

    fn local_file(&self) -> Option<File> {
        self.staged.as_ref()?.share().ok()
    }
}
