//! Recognising a published slice whose tiles have not changed.
//!
//! A slice's directories and tile section follow from its tiles alone, wherever the source keeps
//! them. So if the old slice has the same directories, its own head followed by the new tiles has
//! the digest in the manifest exactly when every tile is the same. The old tiles are never read,
//! and a first build pays nothing for this.

use std::collections::BTreeSet;

use bytes::Bytes;
use smalti_archive::{Blob, Header, Piece, have_same_directories};
use smalti_manifest::SliceEntry;
use smalti_source::{Archive, Source, compute, digest_of};
use smalti_storage::Object;

use super::copy::Copier;
use super::layout::Layout;
use crate::published::{Output, Slice};
use crate::slice::request::SliceOptions;
use crate::{Error, Progress};

const PATCH_SAMPLE_BYTES: u64 = 256 << 10;

/// The published slice that holds just the tiles of `layout`, which `new` describes.
pub(super) async fn find_unchanged(
    output: &Output,
    new: &Slice,
    layout: &Layout,
    options: &SliceOptions,
    copier: &Copier<'_>,
) -> Result<Option<Slice>, Error> {
    let mut published = output.mosaic.iter().flat_map(|mosaic| &mosaic.slices);
    let Some((name, old)) = published.find(|(_, old)| {
        old.tiles == Some(new.tiles)
            && SliceEntry { size: Some(new.size), blake3: None, ..(*old).clone() } == new.entry()
    }) else {
        return Ok(None);
    };
    let is_ours = output.names().may_reuse(name);
    let Some(size) = old.size.filter(|&size| is_ours && size <= options.size_limit.bytes()) else {
        return Ok(None);
    };
    let object = output.storage.open_if_present(&output.names().locate(name)?).await?;
    let Some(object) = object.filter(|object| object.size() == size) else { return Ok(None) };
    let Some(head) = head_if_alike(&object, layout, options).await? else { return Ok(None) };
    if is_patched(&object, head.len() as u64, layout, copier.source).await? {
        return Ok(None);
    }
    let blake3 = Some(copier.copy(head, layout.pieces.clone(), None, &Progress::default()).await?);
    let unchanged = Slice { name: name.clone(), size, blake3, reused: true, ..new.clone() };
    Ok((unchanged.blake3 == old.blake3).then_some(unchanged))
}

/// Whether a slice that is itself among the sources differs in the first tiles that come from elsewhere.
///
/// That spares a patch of the same length from reading all of the slice only to learn that it changed.
async fn is_patched(
    old: &Object,
    head: u64,
    layout: &Layout,
    source: &Source,
) -> Result<bool, Error> {
    let is_old = |archive: &Archive| archive.location().file_name() == old.location().file_name();
    let layers =
        layout.pieces.iter().map(|piece| (piece.bytes.start >> Blob::LAYER_SHIFT) as usize);
    let mut layers = layers.collect::<BTreeSet<_>>().into_iter();
    let Some(own) = layers.find(|&at| is_old(&source.archives()[at])) else { return Ok(false) };
    let (mut position, mut budget, mut ranges) =
        (head, PATCH_SAMPLE_BYTES, [Vec::new(), Vec::new()]);
    for Piece { bytes, .. } in &layout.pieces {
        let length = budget.min(bytes.end - bytes.start);
        if bytes.start >> Blob::LAYER_SHIFT != own as u64 && length > 0 {
            ranges[0].push(bytes.start..bytes.start + length);
            ranges[1].push(position..position + length);
            budget -= length;
        }
        position += bytes.end - bytes.start;
    }
    Ok(source.gather(&ranges[0]).await? != old.gather(&ranges[1]).await?)
}

/// The file under a new slice's own name, if an interrupted run left it and it has the right bytes.
pub(super) async fn find_leftover(
    output: &Output,
    new: &Slice,
    layout: &Layout,
    copier: &Copier<'_>,
) -> Result<Option<Slice>, Error> {
    let location = output.names().locate(&new.name)?;
    if output.storage.size_of(&location).await? != Some(new.size) {
        return Ok(None);
    }
    let (head, pieces) = (layout.head.clone(), layout.pieces.clone());
    let wanted = copier.copy(head, pieces, None, &Progress::default()).await?;
    let found = async { digest_of(&output.storage.open(&location).await?).await };
    // Whatever keeps it from being read, writing it again is a way out.
    let is_sound = found.await.is_ok_and(|found| found == wanted);
    Ok(is_sound.then(|| Slice { blake3: Some(wanted), reused: true, ..new.clone() }))
}

/// All of an old slice before its tiles, if it has the directories of `layout`.
///
/// Its metadata and centre may differ, and so may the bytes that a compressor made of its directories.
async fn head_if_alike(
    slice: &Object,
    layout: &Layout,
    options: &SliceOptions,
) -> Result<Option<Bytes>, Error> {
    let (Ok(old), new) = (Header::decode(slice.start()), Header::decode(&layout.head)?) else {
        return Ok(None);
    };
    let essence = |header: &Header| {
        (header.counts, header.data.length, header.tile_type, header.tile_compression)
    };
    let is_root_small = old.faces().iter().all(|(_, root, _)| {
        root.length <= options.directories.root_size.saturating_sub(Header::SIZE) as u64
    });
    if essence(&old) != essence(&new) || old.data.range().end != slice.size() || !is_root_small {
        return Ok(None);
    }
    let (head, new_head) = (slice.read(0..old.data.offset).await?, layout.head.clone());
    Ok(compute(move || have_same_directories(&head, &new_head).then_some(head)).await)
}
