//! Working out every byte of a slice but its tiles, and so its exact size.

use bytes::Bytes;
use smalti_archive::{
    Bounds, Compression, Counts, Cover, DirectoryOptions, Extent, Face, Header, Packed, Packer,
    Piece, TileRect, Tree, encode_directory,
};
use smalti_manifest::{SliceHeader, View};
use smalti_source::{Source, Tileset, compute};

use crate::Error;
use crate::overhead::{greatest_overhead, stays_readable};

/// What is left for metadata in the first bytes that an S2 client fetches, with room to spare.
const MAX_S2_METADATA: u64 = 72 << 10;

/// A slice, ready to be streamed.
pub(crate) struct Layout {
    /// The header, root, metadata and leaves.
    pub(crate) head: Bytes,
    /// The source bytes that follow them.
    pub(crate) pieces: Vec<Piece>,
    pub(crate) size: u64,
    pub(crate) counts: Counts,
    pub(crate) coverage: SliceHeader,
    /// The tiles' ancestors at the lowest zoom.
    pub(crate) ancestors: TileRect,
    /// The box of the tiles at the highest zoom.
    pub(crate) detail: Bounds,
    pub(crate) extent: Extent,
}

/// What every slice of a job says of itself, before its own area and zooms are filled in.
pub(crate) struct Template {
    tileset: Tileset,
    compression: Compression,
    packed_metadata: u64,
    /// Whether the metadata would have crowded out the tiles, and was cut down.
    pub(crate) is_shortened: bool,
}

impl Template {
    pub(crate) fn new(
        tileset: &Tileset,
        compression: Compression,
        size_limit: u64,
    ) -> Result<Self, Error> {
        let of = |mut tileset: Tileset| -> Result<_, Error> {
            tileset.metadata = tileset.metadata.within_depth();
            tileset.metadata.forget_hashes();
            let packed_metadata =
                compression.compress(tileset.metadata.to_json().as_bytes())?.len() as u64;
            Ok(Self { tileset, compression, packed_metadata, is_shortened: false })
        };
        let whole = of(tileset.clone())?;
        let essentials = tileset.metadata.essentials();
        let room = if tileset.is_s2 { MAX_S2_METADATA } else { u64::MAX };
        let is_small = whole.packed_metadata <= room.min(size_limit / 16) && whole.is_readable();
        if is_small || essentials == tileset.metadata {
            return Ok(whole);
        }
        let mut shortened = tileset.clone();
        shortened.metadata = essentials;
        Ok(Self { is_shortened: true, ..of(shortened)? })
    }

    /// Whether every slice's metadata is sure to be within what our own reader takes.
    pub(crate) fn is_readable(&self) -> bool {
        stays_readable(&self.tileset.metadata)
    }

    /// What a slice holds beside its tiles and their entries.
    pub(crate) fn usual_overhead(&self) -> u64 {
        (if self.tileset.is_s2 { Header::S2_SIZE } else { Header::SIZE }) as u64
            + self.packed_metadata
    }

    /// The most that a slice of one tile holds beside it, even if nothing compresses.
    pub(crate) fn greatest_overhead(&self) -> u64 {
        greatest_overhead(&self.tileset.metadata)
    }

    /// Lays out a slice of packed tiles, or gives `None` if there are none.
    pub(crate) fn fill(
        &self,
        face: Face,
        tree: &Tree,
        packed: Packed,
    ) -> Result<Option<Layout>, Error> {
        let Packed { pieces, data_length, counts, extent, .. } = packed;
        let (Some(zooms), Some(ancestors), Some(deepest)) =
            (extent.zooms(), extent.ancestors(), extent.deepest())
        else {
            return Ok(None);
        };
        let (bounds, detail) = (Bounds::on_face(face, ancestors), Bounds::on_face(face, deepest));
        let view = View::new(bounds, zooms, self.tileset.center, detail);
        let mut metadata = self.tileset.metadata.clone();
        metadata.restate(&view);
        metadata.keep_zooms(&view.zooms);
        let metadata = self.compression.compress(metadata.to_json().as_bytes())?;

        let coverage = SliceHeader::new(bounds, &view.zooms);
        let mut header = Header {
            counts,
            clustered: true,
            directory_compression: self.compression,
            tile_compression: self.tileset.tile_compression,
            tile_type: self.tileset.tile_type,
            min_zoom: coverage.min_zoom,
            max_zoom: coverage.max_zoom,
            bounds,
            center: view.center,
            ..Header::default()
        };
        let no_entries = encode_directory(&[], self.compression)?;
        let roots: Vec<&[u8]> = self
            .tileset
            .faces()
            .iter()
            .map(|&other| if other == face { &tree.root[..] } else { &no_entries })
            .collect();
        let lengths: Vec<_> = roots.iter().map(|root| root.len() as u64).collect();
        header.lay_out(&lengths, [metadata.len() as u64, tree.leaves.len() as u64, data_length]);
        let head = [&header.encode()[..], &roots.concat(), &metadata, &tree.leaves].concat().into();
        Ok(Some(Layout {
            head,
            pieces,
            size: header.data.range().end,
            counts,
            coverage,
            ancestors,
            detail,
            extent,
        }))
    }
}

/// Gives each tile in a cover its place in a slice, and encodes the directories.
pub(crate) async fn pack(
    source: &Source,
    cover: &Cover,
    options: DirectoryOptions,
) -> Result<Packed, Error> {
    let (mut packer, mut entries) = (Packer::new(options), source.entries(cover));
    let mut next = entries.next().await?;
    while let Some(batch) = next {
        let push = compute(move || packer.push(&batch).map(|()| packer));
        let (pushed, read) = tokio::join!(push, entries.next());
        (packer, next) = (pushed?, read?);
    }
    Ok(compute(|| packer.finish()).await?)
}
