use crate::tree::TreeWriter;
use crate::{Counts, DirectoryOptions, Entry, Extent, FormatError, Piece, Placement, Tree};

/// All of an archive but its header, its metadata and the tiles' bytes.
#[derive(Debug)]
pub struct Packed {
    /// The directories, or `None` if they do not fit the [`DirectoryOptions`].
    pub tree: Option<Tree>,
    /// What to copy.
    pub pieces: Vec<Piece>,
    /// The size of the tile section.
    pub data_length: u64,
    /// The header's counts.
    pub counts: Counts,
    /// Where the tiles lie.
    pub extent: Extent,
}

/// Lays out a clustered, deduplicated, run-length encoded archive from a source's entries alone.
pub struct Packer {
    tree: TreeWriter,
    placement: Placement,
    tiles: u64,
    extent: Extent,
}

impl Packer {
    /// An empty archive.
    pub fn new(options: DirectoryOptions) -> Self {
        Self {
            tree: TreeWriter::new(options),
            placement: Placement::default(),
            tiles: 0,
            extent: Extent::default(),
        }
    }

    /// Adds runs that follow all earlier ones in id order.
    pub fn push(&mut self, entries: &[Entry]) -> Result<(), FormatError> {
        self.extent.include(entries);
        for entry in entries {
            self.tiles += u64::from(entry.run);
            self.tree.push(Entry { offset: self.placement.place(entry.blob()), ..*entry })?;
        }
        Ok(())
    }

    /// Encodes what is left of the directories.
    pub fn finish(self) -> Result<Packed, FormatError> {
        let Self { tree, placement, tiles, extent } = self;
        Ok(Packed {
            counts: Counts { tiles, entries: tree.entries(), contents: placement.blobs() },
            tree: tree.finish()?,
            data_length: placement.length(),
            pieces: placement.into_pieces(),
            extent,
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use proptest::prelude::*;

    use super::*;
    use crate::Blob;
    use crate::directory::tests::{any_entries, tiles};
    use crate::tree::tests::read;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn every_tile_keeps_its_bytes_and_every_blob_is_stored_once(entries in any_entries()) {
            let options = DirectoryOptions::default();
            let mut packer = Packer::new(options);
            entries.chunks(9).try_for_each(|batch| packer.push(batch)).unwrap();
            let packed = packer.finish().unwrap();
            let tree = packed.tree.unwrap();
            let (runs, _) = read(&tree.root, &tree, options.compression);

            // Each source byte is its own offset.
            let data: Vec<u64> = packed.pieces.into_iter().flat_map(|piece| piece.bytes).collect();
            let blob_at = |placed: Blob| {
                let bytes = &data[usize::try_from(placed.offset).unwrap()..][..placed.length as usize];
                assert!(bytes.is_sorted_by(|a, b| a + 1 == *b));
                Blob { offset: bytes[0], ..placed }
            };
            let copied: Vec<_> = tiles(&runs).into_iter().map(|(id, placed)| (id, blob_at(placed))).collect();
            prop_assert_eq!(&copied, &tiles(&entries));

            let blobs: HashSet<_> = entries.iter().map(Entry::blob).collect();
            let counts = Counts { tiles: copied.len() as u64, entries: runs.len() as u64, contents: blobs.len() as u64 };
            prop_assert_eq!(packed.counts, counts);
            prop_assert_eq!(packed.data_length, blobs.iter().map(|blob| u64::from(blob.length)).sum::<u64>());
        }
    }
}
