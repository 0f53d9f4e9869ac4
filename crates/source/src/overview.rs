//! What is true of all of a source's archives together, worked out once.
//!
//! Every slice asks, so with thousands of both, going through the archives each time would be most of the work.

use futures::{StreamExt, TryStreamExt, stream};
use smalti_archive::{BoxTree, Cover, Entry, Extent, Space, TileRect};

use crate::archive::Pyramid;
use crate::{Archive, SourceError};

/// With fewer, walking each archive for each slice costs little.
const MANY_ARCHIVES: usize = 32;
/// An archive with more leaves than this spans many slices, which share out the walk.
const FEW_LEAF_BYTES: u64 = 256 << 10;
const CONCURRENT_ARCHIVES: usize = 32;

pub(crate) struct Overview {
    pub(crate) size: u64,
    pub(crate) is_local: bool,
    /// Where each archive may have tiles.
    reach: BoxTree,
}

impl Overview {
    pub(crate) fn of(archives: &[Archive]) -> Self {
        let spaces = archives.iter().enumerate().flat_map(|(at, archive)| {
            archive.pyramids.iter().filter_map(move |pyramid| Some((reach_of(pyramid)?, at)))
        });
        Self {
            size: archives.iter().map(|archive| archive.object().size()).sum(),
            is_local: archives.iter().all(Archive::is_local),
            reach: BoxTree::new(spaces.collect()),
        }
    }

    /// The places in the stack of the archives that may have tiles in a cover.
    pub(crate) fn archives_in(&self, cover: &Cover) -> Vec<usize> {
        self.reach.touching(cover.spaces())
    }
}

/// Reads the leaves of a large source's small archives, whose roots do not show where their tiles end.
pub(crate) async fn measure_extents(archives: &mut [Archive]) -> Result<(), SourceError> {
    if archives.len() < MANY_ARCHIVES {
        return Ok(());
    }
    let measuring: Vec<_> = archives.iter_mut().map(measure_extent).collect();
    stream::iter(measuring).buffer_unordered(CONCURRENT_ARCHIVES).try_collect().await
}

async fn measure_extent(archive: &mut Archive) -> Result<(), SourceError> {
    for at in 0..archive.pyramids.len() {
        let Pyramid { face, leaves, entries, .. } = &archive.pyramids[at];
        if leaves.length <= FEW_LEAF_BYTES && entries.iter().any(Entry::is_pointer) {
            archive.pyramids[at].extent = match archive.extent(*face).await {
                Err(error @ SourceError::Storage(_)) => return Err(error),
                // Whatever reads the damaged leaf next can tell more of the cause.
                extent => extent.ok(),
            };
        }
    }
    Ok(())
}

/// A box around a pyramid's tiles, if it has any. The bounds in a header or a manifest may be wrong, and count for nothing.
fn reach_of(Pyramid { face, entries, extent, .. }: &Pyramid) -> Option<Space> {
    let around = |extent: &Extent| Some((extent.ancestors()?, extent.zooms()?.into_inner().into()));
    let (rect, zooms) = if let Some(extent) = extent {
        around(extent)?
    } else if entries.iter().any(Entry::is_pointer) {
        (TileRect::world(0), [entries[0].id.zoom(), u8::MAX])
    } else {
        let mut extent = Extent::default();
        extent.include(entries);
        around(&extent)?
    };
    Some(Space::of_tiles(*face, rect, zooms))
}
