//! Following a pointer to a leaf directory, and checking both.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use smalti_archive::limits::{MAX_DEPTH, MAX_DIRECTORY_BYTES};
use smalti_archive::{Entry, Face, FormatError, Section, TileId, decode_directory};

use crate::archive::locate;
use crate::{Archive, SourceError, TilesetError, compute};

/// A smaller leaf is decoded sooner than it is handed to another thread.
const INLINE_DECODE_BYTES: usize = 64 << 10;

/// A leaf directory that is yet to be read.
pub struct Leaf {
    pub(crate) place: Range<u64>,
    /// The ids that its parent gave it. Holding it to them keeps a whole walk in order.
    pub(crate) ids: Range<TileId>,
    /// Where the directories above it lie.
    ancestors: Arc<[u64]>,
}

impl Leaf {
    /// What tells it from the other leaves of its archive.
    pub fn key(&self) -> (u64, TileId) {
        (self.place.start, self.ids.start)
    }

    /// Where the directories from the root to this one lie.
    pub(crate) fn path(&self) -> Arc<[u64]> {
        self.ancestors.iter().copied().chain([self.place.start]).collect()
    }
}

impl Archive {
    /// The leaf for `ids` that a directory at the end of `path` points to.
    pub(crate) fn leaf(
        &self,
        face: Face,
        pointer: &Entry,
        ids: Range<TileId>,
        path: &Arc<[u64]>,
    ) -> Result<Leaf, TilesetError> {
        let Section { offset, length } =
            self.pyramid(face).map(|pyramid| pyramid.leaves).unwrap_or_default();
        let section = Section {
            offset: offset.saturating_add(pointer.offset),
            length: pointer.length.into(),
        };
        let end = pointer.blob().range().end;
        if end > length && section.range().end > self.object.size() {
            return Err(TilesetError::LeafOutOfRange { end, length });
        }
        let place = locate(&self.object, section, &"a leaf directory", MAX_DIRECTORY_BYTES)?;
        if path.contains(&place.start) {
            Err(TilesetError::Cycle(place.start))
        } else if path.len() >= MAX_DEPTH {
            Err(TilesetError::TooDeep)
        } else {
            Ok(Leaf { place, ids, ancestors: path.clone() })
        }
    }

    /// The entries of a leaf.
    pub async fn read_leaf(&self, leaf: &Leaf) -> Result<Vec<Entry>, SourceError> {
        self.decode_leaf(leaf, self.object.read(leaf.place.clone()).await?).await
    }

    pub(crate) async fn decode_leaf(
        &self,
        leaf: &Leaf,
        packed: Bytes,
    ) -> Result<Vec<Entry>, SourceError> {
        let (compression, inline) =
            (self.directory_compression, packed.len() <= INLINE_DECODE_BYTES);
        let decode = move || decode_directory(&packed, compression);
        if inline { decode() } else { compute(decode).await }
            .and_then(|entries| match entries.first().zip(entries.last()) {
                None => Err(FormatError::Corrupt("it has no entries")),
                Some((first, last))
                    if first.id >= leaf.ids.start && last.last_id() < leaf.ids.end =>
                {
                    Ok(entries)
                }
                Some(_) => Err(FormatError::Corrupt(
                    "it has tiles outside the range that its parent gives it",
                )),
            })
            .map_err(|cause| {
                let part = format!("the leaf directory at byte {}", leaf.place.start);
                TilesetError::Format { part, cause }.at(self.location())
            })
    }
}
