//! Reading a source's tiles in order, and writing them again under a rule.

use std::path::Path;

use futures::{Stream, StreamExt, TryStreamExt, stream};
use smalti_archive::{Compression, Cover, DirectoryOptions, Entry, Face};
use smalti_storage::{Scratch, Storage};

use super::batch::{BATCH_BYTES, Batch, BatchSender, Record};
use super::context::IngestContext;
use super::diagnostics::Diagnostics;
use super::format::{Evidence, TileFormat};
use super::indexer::Order;
use crate::{Description, Source, SourceError, Tileset};

/// What to change while tiles are written again. They always come out clustered and deduplicated.
#[derive(Clone, Copy, Debug)]
pub struct Rewrite {
    /// The compression that tiles get.
    pub compression: Compression,
    /// Whether fully transparent tiles are dropped.
    pub exclude_transparent: bool,
    /// The shape of the directories.
    pub directories: DirectoryOptions,
}

impl Rewrite {
    /// Changes the compression at most.
    pub fn to(compression: Compression) -> Self {
        Self { compression, exclude_transparent: false, directories: DirectoryOptions::default() }
    }
}

pub(crate) async fn rewrite(
    source: &Source,
    rule: Rewrite,
    context: IngestContext,
    advance: &(dyn Fn(u64) + Sync),
) -> Result<Source, SourceError> {
    let Tileset { tile_type, tile_compression, .. } = *source.tileset();
    let format = TileFormat {
        tile_type,
        compression: rule.compression,
        source: Evidence::Stated(tile_compression),
        exclude_transparent: rule.exclude_transparent,
    };
    let read = async |sender: BatchSender| {
        let mut batches = std::pin::pin!(source.batches());
        while let Some(batch) = batches.try_next().await?.filter(|_| !sender.is_closed()) {
            advance(batch.bytes.len() as u64);
            let _ = sender.send(batch).await;
        }
        source.ensure_unchanged().await.map(|()| Diagnostics::default())
    };
    source.ensure_any_selected().await?;
    let spooled = context.spool(format, Order::Ascending(rule.directories), read).await?;

    let Description { view, metadata, warning } = source.describe(&spooled.index.extents).await?;
    let tileset = Tileset::new(tile_type, rule.compression, view.bounds, view.center, metadata);
    context
        .finish(spooled, tileset, source.warnings().iter().cloned().chain(warning).collect())
        .await
}

impl Source {
    /// Writes the tiles again, as one archive in scratch space under the folder `scratch`.
    ///
    /// `advance` is told of the bytes as they are read.
    pub async fn rewrite(
        &self,
        storage: &Storage,
        rule: Rewrite,
        scratch: &Path,
        advance: &(dyn Fn(u64) + Sync),
    ) -> Result<Self, SourceError> {
        let context = IngestContext {
            storage: storage.clone(),
            scratch: Scratch::create(scratch)?.into(),
            origin: self.origin().clone(),
        };
        rewrite(self, rule, context, advance).await
    }

    /// The selected tiles with their bytes, in order.
    pub fn batches(&self) -> impl Stream<Item = Result<Batch, SourceError>> + Send + use<'_> {
        stream::iter(self.faces().to_vec())
            .flat_map(move |face| self.batches_in(&Cover::everything(face)))
            .boxed()
    }

    fn batches_in(
        &self,
        cover: &Cover,
    ) -> impl Stream<Item = Result<Batch, SourceError>> + Send + use<'_> {
        let face = cover.face();
        let lists = stream::try_unfold(self.entries(cover), |mut entries| async move {
            Ok::<_, SourceError>(
                entries
                    .next()
                    .await?
                    .map(|runs| (stream::iter(in_batches(&runs)).map(Ok), entries)),
            )
        });
        lists
            .try_flatten()
            .map_ok(move |runs| self.read_batch(face, runs))
            .try_buffered(if self.is_local() { 3 } else { 32 })
            .boxed()
    }

    async fn read_batch(&self, face: Face, runs: Vec<Entry>) -> Result<Batch, SourceError> {
        let (mut ranges, mut records, mut length) =
            (Vec::<std::ops::Range<u64>>::new(), Vec::with_capacity(runs.len()), 0);
        let mut repeats = foldhash::HashMap::default();
        for run in runs {
            let (range, placed) = (run.blob().range(), length..length + run.length as usize);
            let bytes = match ranges.last_mut() {
                Some(last) if last.end == range.start => {
                    last.end = range.end;
                    placed
                }
                // Only a jump can lead to a blob that the batch has already.
                _ => (repeats.entry(run.blob()).or_insert_with(|| {
                    ranges.push(range);
                    placed
                }))
                .clone(),
            };
            length = length.max(bytes.end);
            records.push(Record { id: run.id, run: run.run, bytes });
        }
        Ok(Batch::new(face, self.gather(&ranges).await?, records))
    }
}

fn in_batches(runs: &[Entry]) -> Vec<Vec<Entry>> {
    let mut bytes = 0;
    let is_last = |run: &Entry| {
        bytes = if bytes >= BATCH_BYTES { 0 } else { bytes } + run.length as usize;
        bytes >= BATCH_BYTES
    };
    runs.split_inclusive(is_last).map(<[Entry]>::to_vec).collect()
}
