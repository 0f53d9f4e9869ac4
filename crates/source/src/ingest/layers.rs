//! Merging the layers of stacked vector tiles, and choosing among them.

use std::sync::Arc;

use bytes::Bytes;
use foldhash::{HashMap, HashSet};
use rayon::prelude::*;
use smalti_archive::{
    Blob, Compression, Cover, DirectoryOptions, Face, FormatError, TileId, TileType,
};
use smalti_manifest::ReadOptions;

use super::batch::{BATCH_BYTES, Batch, BatchSender, Record};
use super::context::IngestContext;
use super::diagnostics::Diagnostics;
use super::format::{Evidence, TileFormat, decompress};
use super::indexer::Order;
use crate::merge::{Pile, archive_of};
use crate::{Entries, MAX_TILE_BYTES, Source, SourceError, TilesetError, compute, mvt};

/// What a pile costs beside its bytes, which bounds a batch of tiny tiles.
const PILE_BYTES: usize = 64;

/// Writes the selected tiles of a stack again, with the layers that `options` ask for.
pub(crate) async fn edit_layers(
    stack: &Source,
    options: &ReadOptions,
    context: IngestContext,
) -> Result<Source, SourceError> {
    stack.ensure_sliceable()?;
    stack.ensure_any_selected().await?;
    let mut tileset = stack.tileset().clone();
    let compression = tileset.tile_compression;
    let format = TileFormat {
        tile_type: TileType::MVT,
        compression,
        source: Evidence::Stated(compression),
        exclude_transparent: false,
    };
    let editor = Arc::new(Editor { options: options.clone(), compression });
    let read = |batches| read(stack, editor, batches);
    let mut spooled =
        context.spool(format, Order::Ascending(DirectoryOptions::default()), read).await?;

    let is_unlisted = |name: &&String| tileset.metadata.layer_ids().all(|id| id != *name);
    let unlisted = options.named_layers().filter(is_unlisted);
    spooled
        .diagnostics
        .remark(unlisted.map(|name| format!("it lists no layer {name:?}, only {}", listed(stack))));
    tileset.metadata = stack.describe(&spooled.index.extents).await?.metadata;
    tileset.metadata.retain_layers(|name| options.keeps(name));
    context.finish(spooled, tileset, stack.warnings().to_vec()).await
}

fn listed(stack: &Source) -> String {
    format!("{:?}", stack.tileset().metadata.layer_ids().collect::<Vec<_>>())
}

async fn read(
    stack: &Source,
    editor: Arc<Editor>,
    batches: BatchSender,
) -> Result<Diagnostics, SourceError> {
    let (mut has_any, mut dropped) = (false, 0);
    for &face in stack.faces() {
        let mut entries = stack.entries(&Cover::everything(face));
        while !batches.is_closed()
            && let Some(piles) = next_piles(&mut entries, &editor.options).await?
        {
            let (blobs, editor) = (read_blobs(stack, &piles).await?, editor.clone());
            let edited = compute(move || editor.batch(face, &piles, &blobs)).await;
            let (batch, emptied) =
                edited.map_err(|(blob, problem)| problem.at(stack.origin_of(archive_of(blob))))?;
            (has_any, dropped) = (has_any || !batch.records.is_empty(), dropped + emptied);
            let _ = batches.send(batch).await;
        }
    }
    if !has_any {
        let may_hide = stack.layers().len() > 1 && !editor.options.merge_layers;
        let advice = if may_hide {
            ", but those under an earlier source's tiles need --merge-layers"
        } else {
            ""
        };
        return Err(TilesetError::NoChosenLayers(listed(stack) + advice).at(stack.origin()));
    }
    stack.ensure_unchanged().await?;
    let mut diagnostics = Diagnostics::default();
    diagnostics.remark(
        (dropped > 0).then(|| format!("left out tiles with none of the chosen layers: {dropped}")),
    );
    Ok(diagnostics)
}

async fn next_piles(
    entries: &mut Entries<'_>,
    options: &ReadOptions,
) -> Result<Option<Vec<Pile>>, SourceError> {
    let (mut piles, mut bytes) = (Vec::new(), 0);
    while bytes < BATCH_BYTES
        && let Some(mut pile) = entries.next_pile().await?
    {
        if !options.merge_layers {
            pile.blobs.truncate(1);
        }
        bytes += PILE_BYTES + pile.blobs.iter().map(|blob| blob.length as usize).sum::<usize>();
        piles.push(pile);
    }
    Ok((!piles.is_empty()).then_some(piles))
}

async fn read_blobs(stack: &Source, piles: &[Pile]) -> Result<HashMap<Blob, Bytes>, SourceError> {
    let mut blobs: Vec<_> = piles.iter().flat_map(|pile| pile.blobs.iter().copied()).collect();
    blobs.sort_unstable();
    blobs.dedup();
    let mut bytes =
        stack.gather(&blobs.iter().map(|blob| blob.range()).collect::<Vec<_>>()).await?;
    Ok(blobs.into_iter().map(|blob| (blob, bytes.split_to(blob.length as usize))).collect())
}

struct Editor {
    options: ReadOptions,
    compression: Compression,
}

impl Editor {
    /// The edited tiles, and how many were left with no layer. An error comes with the blob at fault.
    fn batch(
        &self,
        face: Face,
        piles: &[Pile],
        blobs: &HashMap<Blob, Bytes>,
    ) -> Result<(Batch, u64), (Blob, TilesetError)> {
        let distinct: HashMap<_, _> =
            piles.iter().rev().map(|pile| (&pile.blobs[..], pile.ids.start)).collect();
        let edit = |(&pile, id): (&&[Blob], &TileId)| {
            let broken = |(blob, cause)| {
                (
                    blob,
                    TilesetError::Format {
                        part: format!("tile {}", face.label(id.coord())),
                        cause,
                    },
                )
            };
            Ok((pile.to_vec(), self.tile(pile, blobs).map_err(broken)?))
        };
        let tiles: HashMap<_, _> = distinct.par_iter().map(edit).collect::<Result<_, _>>()?;

        let (mut bytes, mut records, mut emptied) = (Vec::new(), Vec::new(), 0);
        for Pile { ids, blobs } in piles {
            let Some(tile) = &tiles[blobs] else {
                emptied += ids.end - ids.start;
                continue;
            };
            // A pile is a part of a run, so its length fits.
            let run = u32::try_from(ids.end - ids.start).unwrap_or(u32::MAX);
            records.push(Record {
                id: ids.start,
                run,
                bytes: bytes.len()..bytes.len() + tile.len(),
            });
            bytes.extend_from_slice(tile);
        }
        Ok((Batch::new(face, bytes.into(), records), emptied))
    }

    /// One tile of a pile's layers, unless none is left. It keeps its bytes if it keeps all its layers.
    fn tile(
        &self,
        pile: &[Blob],
        blobs: &HashMap<Blob, Bytes>,
    ) -> Result<Option<Bytes>, (Blob, FormatError)> {
        let (top, is_filtered) = (&blobs[&pile[0]], self.options.named_layers().next().is_some());
        if pile.len() == 1 && !is_filtered {
            return Ok(Some(top.clone()));
        }
        let (mut merged, mut taken, mut is_untouched) = (Vec::new(), HashSet::default(), true);
        for (depth, &blob) in pile.iter().enumerate() {
            let plain =
                decompress(&blobs[&blob], self.compression).map_err(|cause| (blob, cause))?;
            let layers =
                mvt::layers(&plain).ok_or((blob, FormatError::Corrupt("it is no vector tile")))?;
            for layer in &layers {
                let is_kept = self.options.keeps(layer.name) && !taken.contains(layer.name);
                is_untouched &= is_kept == (depth == 0);
                merged.extend_from_slice(if is_kept { layer.encoded } else { &[] });
            }
            taken.extend(layers.iter().map(|layer| layer.name.to_owned()));
            if merged.len() > MAX_TILE_BYTES {
                return Err((blob, FormatError::TooLarge(MAX_TILE_BYTES)));
            }
        }
        Ok(match (is_untouched, merged.is_empty()) {
            (_, true) if is_filtered => None,
            (true, _) => Some(top.clone()),
            (false, _) => {
                Some(self.compression.compress(&merged).map_err(|cause| (pile[0], cause))?.into())
            }
        })
    }
}
