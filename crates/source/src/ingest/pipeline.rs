//! The steps that every format shares: spool the tiles, index them, and open the result.
//!
//! What the tiles are, and which way up, is guessed from the first ones and the metadata. In the rare
//! case that all of them together show the guess to be wrong, they are read again.

use smalti_archive::limits::MAX_METADATA_BYTES;
use smalti_archive::{Extent, Face, FormatError};
use smalti_manifest::{Metadata, Scheme};
use tokio::sync::mpsc;

use super::batch::{Batch, BatchSender};
use super::census::Census;
use super::context::IngestContext;
use super::describe;
use super::diagnostics::Diagnostics;
use super::format::TileFormat;
use super::index::Spooled;
use super::indexer::Order;
use super::rows::Rows;
use super::spool::Spool;
use crate::majority::Declared;
use crate::{Source, SourceError, Tileset, TilesetError};

/// Where a spool gets its format.
#[derive(Clone, Copy)]
enum Choice {
    Known(TileFormat),
    Guessed(Declared),
}

/// One reading of a source.
struct Pass {
    spool: Spool,
    /// Empty unless the format was guessed.
    census: Census,
    skipped: Diagnostics,
}

impl IngestContext {
    /// Ingests a tileset that has no header. `read` sends its tiles, and says what it skipped.
    ///
    /// If it sends only some, `whole` is where all of them lie when rows count as presumed.
    pub(super) async fn ingest<F>(
        self,
        metadata: Metadata,
        mut diagnostics: Diagnostics,
        rows: Rows,
        whole: Option<Extent>,
        read: impl Fn(Scheme, BatchSender) -> F,
    ) -> Result<Source, SourceError>
    where
        F: Future<Output = Result<Diagnostics, SourceError>>,
    {
        let declared = Declared::in_metadata(&metadata);
        let as_presumed = |batches| read(rows.presumed, batches);
        let mut first = self.fill(Choice::Guessed(declared), Order::Any, as_presumed).await?;
        let format = first.census.format(declared);
        diagnostics.remark(first.census.mix_warning(format));
        first.census.doubt(format).into_iter().for_each(diagnostics.warner());
        let mut spooled = if first.spool.confirm(format) {
            self.index(first).await?
        } else {
            first.spool.discard();
            self.spool(format, Order::Any, as_presumed).await?
        };
        let (kept, grid) = (spooled.index.counts.tiles, metadata.foreign_grid());
        spooled
            .diagnostics
            .ensure_little_lost(kept, grid)
            .map_err(|problem| problem.at(&self.origin))?;

        let extent = whole.as_ref().or(spooled.index.extents.get(&Face::MERCATOR));
        let scheme = rows.decide(&metadata, extent, &mut diagnostics);
        if scheme != rows.presumed {
            spooled.discard();
            spooled = self.spool(format, Order::Any, |batches| read(scheme, batches)).await?;
        }
        let mut extents = spooled.index.extents.clone();
        for &rect in whole.iter().flat_map(Extent::rects) {
            let rect = if scheme == rows.presumed { rect } else { rect.flipped() };
            extents.entry(Face::MERCATOR).or_default().include_rect(rect);
        }
        let tileset = describe::tileset(&spooled, &extents, metadata, &mut diagnostics.warner());
        diagnostics.remark(tileset.grid_warning());
        spooled.diagnostics.absorb(diagnostics);
        self.finish(spooled, tileset, Vec::new()).await
    }

    /// Spools and indexes tiles whose format is known.
    pub(super) async fn spool<F>(
        &self,
        format: TileFormat,
        order: Order,
        read: impl FnOnce(BatchSender) -> F,
    ) -> Result<Spooled, SourceError>
    where
        F: Future<Output = Result<Diagnostics, SourceError>>,
    {
        self.index(self.fill(Choice::Known(format), order, read).await?).await
    }

    async fn fill<F>(
        &self,
        choice: Choice,
        order: Order,
        read: impl FnOnce(BatchSender) -> F,
    ) -> Result<Pass, SourceError>
    where
        F: Future<Output = Result<Diagnostics, SourceError>>,
    {
        let (sender, mut receiver) = mpsc::channel::<Batch>(4);
        let this = self.clone();
        let filling = self.blocking(move |cancellation| {
            let mut batches = std::iter::from_fn(|| receiver.blocking_recv())
                .filter(|batch| !batch.records.is_empty());
            let (Some(first), mut census) = (batches.next(), Census::default()) else {
                return Ok(None);
            };
            let (format, is_guessed) = match choice {
                Choice::Known(format) => (format, false),
                Choice::Guessed(declared) => {
                    census.observe(&first);
                    (census.format(declared), true)
                }
            };
            let others = batches.inspect(|batch| {
                if is_guessed {
                    census.observe(batch);
                }
            });
            let spool =
                Spool::fill(this, format, order, [first].into_iter().chain(others), cancellation);
            Ok(Some((spool?, census)))
        });
        let (filled, skipped) = tokio::join!(filling, read(sender));
        // A reader stops quietly when the spool fails, and a spool ends early when the reader does.
        let skipped = skipped?;
        let (spool, census) = filled?.ok_or_else(|| skipped.why_no_tiles().at(&self.origin))?;
        Ok(Pass { spool, census, skipped })
    }

    async fn index(&self, pass: Pass) -> Result<Spooled, SourceError> {
        let Pass { spool, skipped, .. } = pass;
        let mut spooled = self.blocking(move |cancellation| spool.index(cancellation)).await?;
        spooled.diagnostics.absorb(skipped);
        Ok(spooled)
    }

    /// Opens a spooled archive as `tileset`. `warnings` are those of the source that it was made from.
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
        let (more, repairs) = diagnostics.into_warnings(&self.origin);
        warnings.extend(more);
        let object = self.storage.unrestricted().open(&path.into()).await?;
        Source::ingested(object, self.origin, self.scratch, warnings, repairs).await
    }
}
