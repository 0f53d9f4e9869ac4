//! Reading PMTiles 1 and 2.

use std::collections::HashSet;
use std::ops::Range;

use smalti_archive::legacy::{self, Entry};
use smalti_archive::limits::{MAX_DIRECTORY_BYTES, MAX_METADATA_BYTES};
use smalti_archive::{Blob, Face, Section, TileId};
use smalti_storage::Object;

use super::batch::{BATCH_BYTES, Batch, BatchSender, Record};
use super::context::IngestContext;
use super::diagnostics::{Diagnostics, Skip};
use super::rows::Rows;
use crate::archive::{locate, read_section};
use crate::tileset::parse_metadata;
use crate::{MAX_TILE_BYTES, Source, SourceError, TilesetError};

pub(crate) async fn legacy(object: &Object, context: IngestContext) -> Result<Source, SourceError> {
    let header = legacy::sections(object.start())
        .map_err(|cause| TilesetError::Format { part: "the header".into(), cause });
    let [metadata, root] = header.map_err(|problem| problem.at(object.location()))?.map(section);
    let mut diagnostics = Diagnostics::default();
    let mut metadata = parse_metadata(
        &read_section(object, metadata, "the metadata", MAX_METADATA_BYTES).await?,
        &mut diagnostics.warner(),
    );
    metadata.unpack(&mut diagnostics.warner());
    context
        .ingest(metadata, diagnostics, Rows::of_archive(), None, |_, batches| {
            read(object, root, batches)
        })
        .await
}

fn section(bytes: Range<u64>) -> Section {
    Section { offset: bytes.start, length: bytes.end - bytes.start }
}

async fn read(
    object: &Object,
    root: Section,
    batches: BatchSender,
) -> Result<Diagnostics, SourceError> {
    let invalid = |problem: TilesetError| problem.at(object.location());
    // Many pointers share a leaf. Reading each once also ends any cycle.
    let (mut waiting, mut seen, mut diagnostics) =
        (vec![root], HashSet::new(), Diagnostics::default());
    let mut unread = object.size();
    while let Some(directory) = waiting.pop().filter(|_| !batches.is_closed()) {
        let part = format!("the directory at byte {}", directory.offset);
        let bytes = read_section(object, directory, &part, MAX_DIRECTORY_BYTES).await?;
        unread = unread
            .checked_sub(directory.length)
            .ok_or_else(|| invalid(TilesetError::Cycle(directory.offset)))?;
        let mut tiles = Vec::new();
        for entry in legacy::decode_directory(&bytes)
            .map_err(|cause| invalid(TilesetError::Format { part, cause }))?
        {
            match entry {
                Entry::Leaf(leaf) => {
                    waiting.extend(seen.insert(leaf).then(|| section(leaf.range())))
                }
                Entry::Tile(None, blob) => diagnostics
                    .skip(Skip::TileOffGrid, format_args!("the one at byte {}", blob.offset)),
                Entry::Tile(Some(tile), Blob { length: 0, .. }) => {
                    diagnostics.skip(Skip::Empty, tile)
                }
                Entry::Tile(Some(tile), blob) => {
                    locate(
                        object,
                        section(blob.range()),
                        &format_args!("tile {tile}"),
                        MAX_TILE_BYTES,
                    )
                    .map_err(invalid)?;
                    tiles.push((tile.id(), blob));
                }
            }
        }
        tiles.sort_unstable_by_key(|&(id, blob)| (blob, id));
        send(object, &tiles, &batches).await?;
    }
    Ok(diagnostics)
}

async fn send(
    object: &Object,
    tiles: &[(TileId, Blob)],
    batches: &BatchSender,
) -> Result<(), SourceError> {
    let mut blobs = tiles.chunk_by(|a, b| a.1 == b.1).peekable();
    while blobs.peek().is_some() && !batches.is_closed() {
        let (mut ranges, mut records, mut length) = (Vec::new(), Vec::new(), 0);
        while let Some(sharing) = blobs.next_if(|_| length < BATCH_BYTES) {
            let bytes = length..length + sharing[0].1.length as usize;
            length = bytes.end;
            ranges.push(sharing[0].1.range());
            records.extend(sharing.iter().map(|&(id, _)| Record {
                id,
                run: 1,
                bytes: bytes.clone(),
            }));
        }
        let _ =
            batches.send(Batch::new(Face::MERCATOR, object.gather(&ranges).await?, records)).await;
    }
    Ok(())
}
