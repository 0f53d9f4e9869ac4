//! The steps that every format shares: spool the tiles, index them, and open the result.

use smalti_archive::limits::MAX_METADATA_BYTES;
use smalti_archive::{DirectoryOptions, FormatError};
use smalti_manifest::Metadata;
use tokio::sync::mpsc;

use super::batch::{Batch, BatchSender};
use super::context::IngestContext;
use super::describe;
use super::diagnostics::Diagnostics;
use super::format::TileFormat;
use super::index::Spooled;
use super::spool::Spool;
use crate::{Source, SourceError, Tileset, TilesetError};

impl IngestContext {
    /// Ingests a tileset that has no header. `read` sends its tiles, and says what it skipped.
    pub(super) async fn ingest<F>(
        self,
        mut metadata: Metadata,
        mut diagnostics: Diagnostics,
        read: impl FnOnce(BatchSender) -> F,
    ) -> Result<Source, SourceError>
    where
        F: Future<Output = Result<Diagnostics, SourceError>>,
    {
        metadata.unpack(&mut diagnostics.warner());
        let declared = metadata.declared_type();
        let format = move |first: &Batch| TileFormat::detect(first, declared);
        let (spooled, skipped) = self.spool(format, DirectoryOptions::default(), read).await?;
        let tileset = describe::tileset(&spooled, metadata, &mut diagnostics.warner());
        let warnings = [diagnostics, skipped]
            .into_iter()
            .flat_map(|diagnostics| diagnostics.into_warnings(&self.origin))
            .collect();
        self.finish(spooled, tileset, warnings).await
    }

    pub(super) async fn spool<F>(
        &self,
        format: impl FnOnce(&Batch) -> TileFormat + Send + 'static,
        directories: DirectoryOptions,
        read: impl FnOnce(BatchSender) -> F,
    ) -> Result<(Spooled, Diagnostics), SourceError>
    where
        F: Future<Output = Result<Diagnostics, SourceError>>,
    {
        let (sender, receiver) = mpsc::channel(4);
        let this = self.clone();
        let filling =
            self.blocking(move |cancellation| Spool::fill(this, format, receiver, cancellation));
        let (spool, read) = tokio::join!(filling, read(sender));
        // A reader stops quietly when the spool fails, and a spool ends early when the reader does.
        let read = read?;
        let spool = spool?.ok_or_else(|| read.why_no_tiles().at(&self.origin))?;
        let indexing = self.blocking(move |cancellation| spool.index(directories, cancellation));
        Ok((indexing.await?, read))
    }

    pub(super) async fn finish(
        self,
        spooled: Spooled,
        tileset: Tileset,
        mut warnings: Vec<String>,
    ) -> Result<Source, SourceError> {
        // Checked here so that the error names the source, and not the scratch archive.
        if tileset.metadata.to_json().len() > MAX_METADATA_BYTES {
            let cause = FormatError::TooLarge(MAX_METADATA_BYTES);
            return Err(
                TilesetError::Format { part: "the metadata".into(), cause }.at(&self.origin)
            );
        }
        let (path, diagnostics) = self.blocking(move |_| spooled.seal(&tileset)).await?;
        warnings.extend(diagnostics.into_warnings(&self.origin));
        let object = self.storage.unrestricted().open(&path.into()).await?;
        Source::ingested(object, self.origin, self.scratch, warnings).await
    }
}
