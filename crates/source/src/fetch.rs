//! Bringing a mosaic's slices to local disk, and checking them against the manifest.

use std::fs::{self, File, TryLockError};
use std::io::Write;
use std::iter;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use smalti_storage::{Object, Splice, Storage, StorageError, StorageErrorKind};

use crate::{Archive, Source, SourceError, TilesetError, compute};

const CONCURRENT_SLICES: usize = 4;

/// Fetches the remote slices that a source takes whole into `folder`, and checks them.
pub(crate) async fn checked(
    storage: &Storage,
    source: Source,
    folder: &Path,
) -> Result<Source, SourceError> {
    let slices: Vec<_> = source
        .archives()
        .iter()
        .map(|archive| slice(storage, &source, archive.clone(), folder))
        .collect();
    let archives = stream::iter(slices).buffered(CONCURRENT_SLICES).try_collect().await?;
    Ok(source.with_archives(archives))
}

async fn slice(
    storage: &Storage,
    source: &Source,
    mut archive: Archive,
    folder: &Path,
) -> Result<Archive, SourceError> {
    let origin = archive.location().clone();
    let Some(entry) = archive.stated.clone().filter(|_| !archive.is_local()) else {
        return Ok(archive);
    };
    if !source.takes_whole(&archive).await? {
        return Ok(archive);
    }
    // Named by version, so that what a killed run fetched is carried on only if it is still true.
    let version = entry.blake3.clone().or(archive.object().version());
    let version = version.unwrap_or_else(|| fastrand::u64(..).to_string());
    let path = folder.join(&blake3::hash(format!("{origin} {version}").as_bytes()).to_hex()[..32]);
    download(archive.object(), &path).await?;
    archive = Archive::open(storage.open(&path.clone().into()).await?).await?;
    if let Some(stated) = &entry.blake3
        && !digest_of(archive.object()).await?.eq_ignore_ascii_case(stated)
    {
        // The next run must fetch it again.
        let _ = fs::remove_file(path);
        return Err(TilesetError::WrongDigest.at(&origin));
    }
    archive.location = origin;
    Ok(archive)
}

/// Appends to `path` what it still lacks of `object`.
pub(crate) async fn download(object: &Object, path: &Path) -> Result<(), StorageError> {
    let failed = |error| StorageErrorKind::Io(error).at(&PathBuf::from(path).into());
    path.parent().map_or(Ok(()), fs::create_dir_all).map_err(failed)?;
    let mut file = File::options().create(true).append(true).open(path).map_err(failed)?;
    if let Err(TryLockError::WouldBlock) = file.try_lock() {
        return Err(failed(std::io::Error::other("another run is fetching into this file")));
    }
    let mut chunks = object.stream(file.metadata().map_err(failed)?.len()..object.size());
    while let Some(chunk) = chunks.try_next().await? {
        let write = tokio::task::spawn_blocking(move || file.write_all(&chunk).map(|()| file));
        file = write.await.unwrap_or_else(|error| Err(error.into())).map_err(failed)?;
    }
    Ok(())
}

/// The BLAKE3 digest of an object, in hex.
pub async fn digest_of(object: &Object) -> Result<String, StorageError> {
    if let Some(splice) = Splice::new(object, None) {
        return Ok(splice.run(Bytes::new(), iter::once(0..object.size()), drop).await?.digest);
    }
    let (mut hasher, mut chunks) =
        (Box::new(blake3::Hasher::new()), object.stream(0..object.size()));
    while let Some(chunk) = chunks.try_next().await? {
        hasher = hash(hasher, chunk).await;
    }
    Ok(hasher.finalize().to_string())
}

/// Adds bytes to a digest on another thread.
pub async fn hash(mut hasher: Box<blake3::Hasher>, bytes: Bytes) -> Box<blake3::Hasher> {
    compute(move || {
        hasher.update(&bytes);
        hasher
    })
    .await
}
