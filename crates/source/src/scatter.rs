//! Fetching a remote archive once, in order, if its tiles are not stored in order.
//!
//! Every slice would otherwise ask for blobs from all over the file, with the gaps between them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use smalti_archive::{Cover, Face};
use smalti_storage::{Object, Scratch, Storage};

use crate::fetch::download;
use crate::sample::directories;
use crate::{Archive, Source, SourceError};

/// Fewer bytes than this, in all archives together, take few requests in any order.
const MIN_BYTES: u64 = 8 << 20;
const SAMPLED_DIRECTORIES: usize = 8;
const CONCURRENT_ARCHIVES: usize = 8;
const CONCURRENT_FETCHES: usize = 2;

impl Source {
    /// The same source, with its scattered remote archives copied to scratch space under `folder`.
    pub async fn with_scattered_fetched(
        mut self,
        storage: &Storage,
        folder: &Path,
    ) -> Result<Self, SourceError> {
        if size_of_all(self.archives.iter().filter(|archive| is_suspect(archive))) < MIN_BYTES {
            return Ok(self);
        }
        let mut archives = self.archives.clone();
        let suspects: Vec<_> = archives.iter_mut().filter(|archive| is_suspect(archive)).collect();
        let looks: Vec<_> = suspects.iter().map(|archive| is_scattered(archive)).collect();
        let verdicts: Vec<_> =
            stream::iter(looks).buffered(CONCURRENT_ARCHIVES).try_collect().await?;
        let scattered: Vec<_> = suspects
            .into_iter()
            .zip(verdicts)
            .filter_map(|(archive, is)| is.then_some(archive))
            .collect();
        let bytes = size_of_all(scattered.iter().map(|archive| &**archive));
        if bytes == 0 {
            return Ok(self);
        }
        let scratch = match room_for(bytes, folder) {
            Ok(scratch) => scratch,
            Err(cause) => {
                self.warnings.push(format!(
                    "{}: its tiles are not stored in order, and it cannot be fetched once into \
                     --scratch, so reading it is slow: {cause}",
                    scattered[0].location()
                ));
                return Ok(self);
            }
        };
        let fetches: Vec<_> = scattered
            .into_iter()
            .map(|archive| fetch(storage, archive, scratch.new_path()))
            .collect();
        let originals: Vec<_> =
            stream::iter(fetches).buffered(CONCURRENT_FETCHES).try_collect().await?;
        self.manifests.extend(originals);
        self.scratch.push(Arc::new(scratch));
        Ok(self.with_archives(archives))
    }
}

fn is_suspect(archive: &Archive) -> bool {
    !archive.is_local() && !archive.header().clustered
}

fn size_of_all<'a>(archives: impl Iterator<Item = &'a Archive>) -> u64 {
    archives.map(|archive| archive.object().size()).sum()
}

/// Has an archive read from a copy at `path`, and returns the original.
async fn fetch(
    storage: &Storage,
    archive: &mut Archive,
    path: PathBuf,
) -> Result<Object, SourceError> {
    download(archive.object(), &path).await?;
    let copy = storage.unrestricted().open(&path.into()).await?;
    Ok(std::mem::replace(&mut archive.object, copy))
}

fn room_for(bytes: u64, folder: &Path) -> Result<Scratch, String> {
    let scratch = Scratch::create(folder).map_err(|error| error.to_string())?;
    // The slices may go to the same disk.
    let (needed, free) = (bytes.saturating_mul(2), scratch.free_bytes());
    if free > needed {
        return Ok(scratch);
    }
    Err(format!("that needs {needed} bytes in {}, which has {free} free", folder.display()))
}

/// Whether a fifth of an archive's blobs are wanted, and a quarter of its bytes lie apart from the tile before.
///
/// A fifth is more than one sampled directory holds, so a city that happens to be sampled fetches no planet.
async fn is_scattered(archive: &Archive) -> Result<bool, SourceError> {
    let (mut blobs, mut wanted_blobs, mut bytes, mut stray_bytes) = (0, 0, 0, 0);
    let cover = Cover::everything(Face::MERCATOR).filtered(&archive.filters);
    for (_, runs) in directories(std::slice::from_ref(archive), SAMPLED_DIRECTORIES).await? {
        let (mut seen, mut end) = (foldhash::HashSet::default(), None);
        for run in runs.iter().filter(|run| seen.insert(run.blob())) {
            let length = u64::from(run.length);
            blobs += 1;
            wanted_blobs += u64::from(cover.first_from(run.id) == Some(run.id));
            bytes += length;
            stray_bytes += if end.is_none_or(|end| end == run.offset) { 0 } else { length };
            end = Some(run.blob().range().end);
        }
    }
    Ok(wanted_blobs > blobs / 5 && stray_bytes > bytes / 4)
}
