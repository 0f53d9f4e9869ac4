//! Choosing tiles that are spread through some archives, from few of their directories.

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use smalti_archive::{Cover, Entry, Face, TileId};

use crate::{Archive, SourceError, Walk};

const CONCURRENT_READS: usize = 32;

/// How much to look at.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    /// How many directories to read.
    pub(crate) directories: usize,
    /// About how many tiles to take from all of them.
    pub(crate) tiles: usize,
    /// The most to read of one tile.
    pub(crate) tile_bytes: u32,
}

/// What `look` makes of each tile in the sample, given its bytes and whether those are all of it.
///
/// The same archives always give the same sample. A damaged directory adds nothing to it.
pub(crate) async fn sample<T: Send>(
    archives: &[Archive],
    effort: Effort,
    look: impl Fn(Bytes, bool) -> T + Sync,
) -> Result<Vec<T>, SourceError> {
    let directories = directories(archives, effort.directories).await?;
    let share = effort.tiles.div_ceil(directories.len().max(1));

    let mut reads = Vec::new();
    for (archive, runs) in &directories {
        // A layer may have tiles at low zooms only, which are few.
        let zooms: Vec<_> = runs.chunk_by(|a, b| a.id.zoom() == b.id.zoom()).collect();
        let firsts = spread(&zooms, share / 4).map(|zoom| &zoom[0]);
        let mut blobs: Vec<_> = spread(runs, share).chain(firsts).map(Entry::blob).collect();
        blobs.sort_unstable();
        blobs.dedup();
        reads.extend(blobs.into_iter().map(|mut blob| {
            let (is_whole, look) = (blob.length <= effort.tile_bytes, &look);
            blob.length = blob.length.min(effort.tile_bytes);
            async move { Ok(look(archive.read_blob(blob).await?, is_whole)) }
        }));
    }
    stream::iter(reads).buffered(CONCURRENT_READS).try_collect().await
}

/// The runs of at most `count` directories that are spread through some archives.
pub(crate) async fn directories(
    archives: &[Archive],
    count: usize,
) -> Result<Vec<(&Archive, Vec<Entry>)>, SourceError> {
    let places: Vec<_> = spread(archives, count).flat_map(directories_of).collect();
    let reads: Vec<_> = spread(&places, count).map(runs_at).collect();
    stream::iter(reads).buffered(CONCURRENT_READS).try_collect().await
}

/// At most `count` items, each from the middle of an equal part.
fn spread<T>(items: &[T], count: usize) -> impl Iterator<Item = &T> {
    let count = count.min(items.len());
    (0..count).map(move |part| &items[(2 * part + 1) * items.len() / (2 * count)])
}

/// The first tile of a directory.
type Place<'a> = (&'a Archive, Face, TileId);

fn directories_of(archive: &Archive) -> Vec<Place<'_>> {
    let faces = archive.pyramids.iter().map(|pyramid| pyramid.face);
    faces
        .flat_map(|face| {
            archive.landmarks(face).into_iter().map(move |(id, _)| (archive, face, id))
        })
        .collect()
}

async fn runs_at<'a>(
    &(archive, face, first): &Place<'a>,
) -> Result<(&'a Archive, Vec<Entry>), SourceError> {
    let next = archive.landmarks(face).into_iter().map(|(id, _)| id).find(|&id| id > first);
    let cover = Cover::everything(face).within(&(first..next.unwrap_or(TileId::END)));
    match Walk::new(archive, cover).next().await {
        Err(error @ SourceError::Storage(_)) => Err(error),
        runs => Ok((archive, runs.ok().flatten().unwrap_or_default())),
    }
}
