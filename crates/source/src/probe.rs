//! Telling what kind of tileset a location holds, or which tilesets a pattern matches.

use futures::{StreamExt, TryStreamExt, stream};
use smalti_archive::legacy;
use smalti_storage::{Location, Object, Storage, StorageError, StorageErrorKind};

use crate::ingest::{Folder, Mbtiles};
use crate::target::is_sqlite;
use crate::{Ownership, SourceError, Target, TilesetError, pattern};

const MAX_INPUTS: usize = 10_000;
pub(crate) const CONCURRENT_PROBES: usize = 16;

pub(crate) enum Input {
    InPlace(Box<Target>),
    Mbtiles(Box<Mbtiles>),
    Legacy(Object),
    Folder(Box<Folder>),
}

/// The inputs that a location stands for, and a warning if a pattern left out some in doubt.
pub(crate) async fn probe_or_expand(
    storage: &Storage,
    location: &Location,
    ownership: &(dyn Fn(&Location) -> Ownership + Sync),
) -> Result<(Vec<(Location, Input)>, Option<String>), SourceError> {
    if let Some(input) = probe(storage, location).await? {
        return Ok((vec![(location.clone(), input)], None));
    }
    let mut matches = pattern::expand(storage, location)
        .await?
        .ok_or_else(|| StorageErrorKind::NotFound.at(location))?;
    let warning = pattern::leave_out_own(location, &mut matches, ownership)?;
    if matches.len() > MAX_INPUTS {
        return Err(TilesetError::TooManyMatches(MAX_INPUTS).at(location));
    }
    let probe_match = |location: Location| async move {
        let input = probe(storage, &location)
            .await?
            .ok_or_else(|| StorageErrorKind::NotFound.at(&location))?;
        Ok::<_, SourceError>((location, input))
    };
    let probes = stream::iter(matches).map(probe_match).buffered(CONCURRENT_PROBES);
    Ok((probes.try_collect().await?, warning))
}

async fn probe(storage: &Storage, location: &Location) -> Result<Option<Input>, SourceError> {
    let is_bucket = location.as_path().is_none() && !location.is_read_only();
    let opened = if is_bucket && location.file_name().is_none() {
        Err(StorageErrorKind::IsFolder.at(location))
    } else {
        storage.open(location).await
    };
    let object = match opened {
        // Some tools mark a bucket's folder with an empty object.
        Ok(object) if !(is_bucket && object.size() == 0) => object,
        Err(StorageError { kind: StorageErrorKind::NotFound, .. }) if !is_bucket => {
            return Ok(None);
        }
        Err(StorageError { kind: StorageErrorKind::IsFolder, .. }) => {
            return Ok(Some(Input::Folder(Folder::list(storage, location).await?.into())));
        }
        Err(error) if !matches!(error.kind, StorageErrorKind::NotFound) => {
            return Err(error.into());
        }
        // Credentials that may not list say nothing more than "not found" did.
        marker => match (
            Folder::list(storage, location).await.ok().filter(|folder| !folder.is_empty()),
            marker,
        ) {
            (Some(folder), _) => return Ok(Some(Input::Folder(folder.into()))),
            (None, Ok(empty)) => empty,
            (None, Err(_)) => return Ok(None),
        },
    };
    Ok(Some(if is_sqlite(object.start()) {
        Input::Mbtiles(Box::new(Mbtiles::find(storage, object).await?))
    } else if legacy::has_magic(object.start()) {
        Input::Legacy(object)
    } else {
        Input::InPlace(Box::new(Target::from_object(storage, object).await?))
    }))
}
