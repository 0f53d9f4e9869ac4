//! Comparing archives' directories by what they mean, since no two compressors give the same bytes.

use crate::limits::MAX_DEPTH;
use crate::{Compression, Entry, Header, Section, decode_directory};

/// Whether two archives have the same entries, in trees of the same shape and kind of compression.
///
/// Each is given by its bytes up to the tile section. Directories that cannot be read are like no other.
pub fn have_same_directories(first: &[u8], second: &[u8]) -> bool {
    let (Some(first), Some(second)) = (trees_of(first), trees_of(second)) else { return false };
    first.len() == second.len() && first.iter().zip(&second).all(|(a, b)| a.is_like(b))
}

/// The directories of one face, as they are stored.
#[derive(PartialEq)]
struct StoredTree<'a> {
    compression: Compression,
    root: &'a [u8],
    leaves: &'a [u8],
}

fn trees_of(head: &[u8]) -> Option<Vec<StoredTree<'_>>> {
    let header = Header::decode(head).ok()?;
    let compression = header.directory_compression;
    let tree = |(_, root, leaves)| {
        Some(StoredTree { compression, root: part(head, root)?, leaves: part(head, leaves)? })
    };
    header.faces().into_iter().map(tree).collect()
}

impl StoredTree<'_> {
    fn is_like(&self, other: &Self) -> bool {
        self == other
            || (self.compression == other.compression
                && are_alike([self, other], [self.root, other.root], MAX_DEPTH))
    }

    fn leaf(&self, pointer: &Entry) -> Option<&[u8]> {
        part(self.leaves, Section { offset: pointer.offset, length: pointer.length.into() })
    }
}

/// Compares one directory of each tree, and up to `depth` levels from there down.
fn are_alike(trees: [&StoredTree; 2], directories: [&[u8]; 2], depth: usize) -> bool {
    let decode = |directory| decode_directory(directory, trees[0].compression);
    let [Ok(first), Ok(second)] = directories.map(decode) else { return false };
    let is_same = |(a, b): (&Entry, &Entry)| {
        if !(a.is_pointer() && b.is_pointer()) {
            return a == b;
        }
        let leaves = trees[0].leaf(a).zip(trees[1].leaf(b)).filter(|_| a.id == b.id && depth > 1);
        leaves.is_some_and(|leaves| are_alike(trees, leaves.into(), depth - 1))
    };
    first.len() == second.len() && first.iter().zip(&second).all(is_same)
}

fn part(bytes: &[u8], section: Section) -> Option<&[u8]> {
    bytes.get(usize::try_from(section.offset).ok()?..)?.get(..usize::try_from(section.length).ok()?)
}
