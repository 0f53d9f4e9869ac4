//! Arranging entries into a root and leaves.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::limits::{MAX_DIRECTORY_BYTES, ROOT_WINDOW};
use crate::{Compression, Entry, FormatError, Header, decode_directory, encode_directory};

/// More entries than this are not worth trying in the root: they would seldom fit.
const MAX_ROOT_ENTRIES: usize = 16_384;
/// Leaves are encoded this many entries at a time, which keeps every core busy.
const ENTRIES_PER_FLUSH: usize = 1 << 16;

/// The shape of the directories that are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct DirectoryOptions {
    /// Entries in a leaf. Leaves grow past this if the root cannot hold them at `max_depth`.
    pub leaf_size: usize,
    /// The most bytes that the header and the root may take together.
    pub root_size: usize,
    /// The most levels of directories, the root included.
    pub max_depth: u8,
    /// The compression of directories and metadata.
    pub compression: Compression,
}

impl DirectoryOptions {
    /// The largest leaf that is sure to stay within the limits of our own reader.
    pub const MAX_LEAF_SIZE: usize = MAX_DIRECTORY_BYTES / 32;
}

impl Default for DirectoryOptions {
    fn default() -> Self {
        Self {
            leaf_size: 4096,
            root_size: ROOT_WINDOW,
            max_depth: 2,
            compression: Compression::Gzip,
        }
    }
}

/// Encoded directories.
#[derive(Debug, Default)]
pub struct Tree {
    /// The root directory.
    pub root: Vec<u8>,
    /// The section of leaves.
    pub leaves: Vec<u8>,
}

/// Encodes leaves as entries arrive, so that an archive's entries are never all in memory.
pub struct TreeWriter {
    options: DirectoryOptions,
    pending: Vec<Entry>,
    pointers: Vec<Entry>,
    leaves: Vec<u8>,
    /// Where these leaves will start within their section.
    base: u64,
    entries: u64,
}

impl TreeWriter {
    /// A tree with no entries.
    pub fn new(options: DirectoryOptions) -> Self {
        Self::after(0, options)
    }

    /// A tree whose leaves follow `base` bytes of other faces' leaves.
    pub fn after(base: u64, options: DirectoryOptions) -> Self {
        Self {
            options,
            base,
            pending: Vec::new(),
            pointers: Vec::new(),
            leaves: Vec::new(),
            entries: 0,
        }
    }

    /// Adds a run, which may continue the one before.
    #[inline]
    pub fn push(&mut self, entry: Entry) -> Result<(), FormatError> {
        entry.append_to(&mut self.pending);
        if self.pending.len() > ENTRIES_PER_FLUSH.max(self.options.leaf_size) {
            // The last entry stays, because its run may yet go on.
            let closed = self.pending.len() - 1;
            self.flush(closed - closed % self.options.leaf_size)?;
        }
        Ok(())
    }

    /// How many runs there are so far.
    pub fn entries(&self) -> u64 {
        self.entries + self.pending.len() as u64
    }

    fn flush(&mut self, count: usize) -> Result<(), FormatError> {
        self.pointers.extend(write_leaves(
            &self.pending[..count],
            self.options,
            self.base,
            &mut self.leaves,
        )?);
        self.pending.drain(..count);
        self.entries += count as u64;
        Ok(())
    }

    /// The directories, or `None` if no shape within the options holds the entries.
    pub fn finish(mut self) -> Result<Option<Tree>, FormatError> {
        let flat = self.options.max_depth <= 1;
        if self.pointers.is_empty()
            && (flat || self.pending.len() <= MAX_ROOT_ENTRIES)
            && let Some(root) = self.root_of(&self.pending)?
        {
            return Ok(Some(Tree { root, leaves: Vec::new() }));
        }
        if flat {
            return Ok(None);
        }
        loop {
            self.flush(self.pending.len())?;
            if let Some(root) = self.nest()? {
                return Ok(Some(Tree { root, leaves: self.leaves }));
            }
            if self.options.leaf_size >= DirectoryOptions::MAX_LEAF_SIZE {
                return Ok(None);
            }
            self = self.with_larger_leaves()?;
        }
    }

    /// Adds levels of pointers until the root holds the top one.
    fn nest(&mut self) -> Result<Option<Vec<u8>>, FormatError> {
        let mut level = self.pointers.clone();
        for _ in 2..self.options.max_depth {
            if let Some(root) = self.root_of(&level)? {
                return Ok(Some(root));
            }
            level = write_leaves(&level, self.options, self.base, &mut self.leaves)?;
        }
        self.root_of(&level)
    }

    fn root_of(&self, entries: &[Entry]) -> Result<Option<Vec<u8>>, FormatError> {
        if entries.len() > DirectoryOptions::MAX_LEAF_SIZE {
            return Ok(None);
        }
        let root = encode_directory(entries, self.options.compression)?;
        Ok((Header::SIZE + root.len() <= self.options.root_size).then_some(root))
    }

    fn with_larger_leaves(self) -> Result<Self, FormatError> {
        let leaf_size = (self.options.leaf_size * 2).min(DirectoryOptions::MAX_LEAF_SIZE);
        let mut larger = Self::after(self.base, DirectoryOptions { leaf_size, ..self.options });
        let mut rest = &self.leaves[..];
        for pointer in &self.pointers {
            let leaf;
            (leaf, rest) = rest.split_at(pointer.length as usize);
            decode_directory(leaf, self.options.compression)?
                .into_iter()
                .try_for_each(|entry| larger.push(entry))?;
        }
        Ok(larger)
    }
}

/// Encodes `entries` as leaves in parallel, appends them to `section` and returns their pointers.
fn write_leaves(
    entries: &[Entry],
    options: DirectoryOptions,
    base: u64,
    section: &mut Vec<u8>,
) -> Result<Vec<Entry>, FormatError> {
    let leaves: Result<Vec<_>, FormatError> = entries
        .par_chunks(options.leaf_size)
        .map(|leaf| Ok((leaf[0].id, encode_directory(leaf, options.compression)?)))
        .collect();
    let append = |(id, leaf): (_, Vec<u8>)| {
        let length =
            u32::try_from(leaf.len()).map_err(|_| FormatError::TooLarge(MAX_DIRECTORY_BYTES))?;
        let offset = base + section.len() as u64;
        section.extend(leaf);
        Ok(Entry { id, offset, length, run: 0 })
    };
    leaves?.into_iter().map(append).collect()
}

#[cfg(test)]
pub(crate) mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::TileId;
    use crate::directory::tests::{any_entries, tiles};

    /// The runs under a directory, and how many levels deep they lie.
    pub(crate) fn read(
        directory: &[u8],
        tree: &Tree,
        compression: Compression,
    ) -> (Vec<Entry>, u8) {
        let (mut runs, mut depth) = (Vec::new(), 1);
        for entry in decode_directory(directory, compression).unwrap() {
            if entry.is_pointer() {
                let leaf =
                    &tree.leaves[usize::try_from(entry.offset).unwrap()..][..entry.length as usize];
                let (below, levels) = read(leaf, tree, compression);
                runs.extend(below);
                depth = depth.max(levels + 1);
            } else {
                runs.push(entry);
            }
        }
        (runs, depth)
    }

    fn write(entries: &[Entry], options: DirectoryOptions) -> Option<Tree> {
        let mut writer = TreeWriter::new(options);
        entries.iter().try_for_each(|&entry| writer.push(entry)).unwrap();
        writer.finish().unwrap()
    }

    #[test]
    fn a_run_is_joined_across_a_flush() {
        let pairs =
            (0..400_000).map(|id| Entry { id: TileId(id), offset: id / 2, length: 1, run: 1 });
        let tree = write(&pairs.collect::<Vec<_>>(), DirectoryOptions::default()).unwrap();
        let (runs, depth) = read(&tree.root, &tree, Compression::Gzip);
        assert_eq!((runs.len(), depth), (200_000, 2));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn trees_keep_their_entries_within_the_options(
            entries in any_entries(),
            leaf_size in 2..20usize,
            root_size in 170..600usize,
            max_depth in 1..5u8,
        ) {
            let options = DirectoryOptions { leaf_size, root_size, max_depth, compression: Compression::None };
            let Some(tree) = write(&entries, options) else {
                prop_assert_eq!(max_depth, 1);
                return Ok(());
            };
            let (runs, depth) = read(&tree.root, &tree, options.compression);
            prop_assert_eq!(tiles(&runs), tiles(&entries));
            prop_assert!(depth <= max_depth && Header::SIZE + tree.root.len() <= root_size);
        }
    }
}
