//! Fetching a remote archive once, in order, if its tiles are not stored in order.
//!
//! Every slice would otherwise ask for blobs from all over the file, with the gaps between them.

use std::path::Path;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use smalti_archive::{Cover, Face};
use smalti_storage::{Scratch, Storage};

use crate::fetch::download;
use crate::sample::directories;
use crate::{Archive, Source, SourceError};

/// A smaller archive takes few requests in any order.
const MIN_BYTES: u64 = 8 << 20;
const SAMPLED_DIRECTORIES: usize = 8;
const CONCURRENT_ARCHIVES: usize = 8;

impl Source {
    /// The same source, with its scattered remote archives copied to scratch space under `folder`.
    pub async fn with_scattered_fetched(
        mut self,
        storage: &Storage,
        folder: &Path,
    ) -> Result<Self, SourceError> {
        let looks: Vec<_> = self.archives.iter().map(is_scattered).collect();
        let verdicts: Vec<_> =
            stream::iter(looks).buffered(CONCURRENT_ARCHIVES).try_collect().await?;
        let mut archives = self.archives.clone();
        let scattered: Vec<_> = archives
            .iter_mut()
            .zip(verdicts)
            .filter_map(|(archive, is)| is.then_some(archive))
            .collect();
        let bytes: u64 = scattered.iter().map(|archive| archive.object().size()).sum();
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
        for archive in scattered {
            let path = scratch.new_path();
            download(archive.object(), &path).await?;
            let copy = storage.unrestricted().open(&path.into()).await?;
            self.manifests.push(std::mem::replace(&mut archive.object, copy));
        }
        self.scratch.push(Arc::new(scratch));
        Ok(self.with_archives(archives))
    }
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

/// Whether an archive is remote, is wanted for the most part, and stores a quarter of its bytes apart from the tile before.
async fn is_scattered(archive: &Archive) -> Result<bool, SourceError> {
    let is_large_and_far =
        archive.location().as_path().is_none() && archive.object().size() >= MIN_BYTES;
    if !is_large_and_far || archive.header().clustered {
        return Ok(false);
    }
    let (mut all, mut wanted, mut astray) = (0, 0, 0);
    let cover = Cover::everything(Face::MERCATOR).filtered(&archive.filters);
    for (_, runs) in directories(std::slice::from_ref(archive), SAMPLED_DIRECTORIES).await? {
        let (mut seen, mut end) = (foldhash::HashSet::default(), None);
        for run in runs.iter().filter(|run| seen.insert(run.blob())) {
            let length = u64::from(run.length);
            all += length;
            wanted += if cover.first_from(run.id) == Some(run.id) { length } else { 0 };
            astray += if end.is_none_or(|end| end == run.offset) { 0 } else { length };
            end = Some(run.blob().range().end);
        }
    }
    Ok(astray > all / 4 && wanted > all / 2)
}
