//! How large a join will be, from its sources' directories.

use smalti_archive::{Cover, DirectoryOptions, Header};
use smalti_source::Source;

use crate::Error;
use crate::slice::pack;

/// The tiles, and about their bytes as one archive. Equal tiles of different slices make it too high.
pub(super) async fn as_archive(
    source: &Source,
    directories: DirectoryOptions,
) -> Result<(u64, u64), Error> {
    let metadata =
        directories.compression.compress(source.tileset().metadata.to_json().as_bytes())?;
    let (mut tiles, mut bytes) = (0, (Header::SIZE + metadata.len()) as u64);
    for &face in source.faces() {
        let packed = pack(source, &Cover::everything(face), directories).await?;
        tiles += packed.counts.tiles;
        bytes += packed.data_length
            + packed.tree.map_or(0, |tree| (tree.root.len() + tree.leaves.len()) as u64);
    }
    Ok((tiles, bytes))
}

/// The tiles, and their bytes if each is stored by itself.
pub(super) async fn tile_by_tile(source: &Source) -> Result<(u64, u64), Error> {
    let (mut tiles, mut bytes) = (0, 0u64);
    for &face in source.faces() {
        let mut entries = source.entries(&Cover::everything(face));
        while let Some(runs) = entries.next().await? {
            for run in runs {
                tiles += u64::from(run.run);
                bytes = bytes.saturating_add(u64::from(run.run) * u64::from(run.length));
            }
        }
    }
    Ok((tiles, bytes))
}
