//! Opening the tileset that `show` or `tile` is pointed at.

use smalti_engine::{Location, Shelved, Storage};
use smalti_source::{MbtilesOptions, Readable, SourceError};
use smalti_storage::StorageErrorKind::{IsFolder, NotFound};

use crate::args::{MbtilesArgs, TargetArgs};
use crate::error::CommandError;
use crate::output;

const MAX_NAMED: usize = 20;

/// Opens a tileset, or the only mosaic of a folder. The inner error is that of the file, which may be a document.
pub(crate) async fn open(
    target: &mut TargetArgs,
    mbtiles: MbtilesArgs,
    storage: &Storage,
) -> Result<Result<Readable, SourceError>, CommandError> {
    let (storage, options) = (storage.anonymous(target.anonymous), MbtilesOptions::from(mbtiles));
    let opened = Readable::open(&storage, &target.location, &options).await;
    let may_be_folder = target.location.file_name().is_none()
        || matches!(&opened, Err(SourceError::Storage(error)) if matches!(error.kind, IsFolder | NotFound));
    if opened.is_ok() || !may_be_folder {
        return Ok(opened);
    }
    let found = Shelved::in_folder(&storage, &target.location).await.unwrap_or_default();
    let Some(only) = the_only(&found, &target.location)? else {
        if matches!(&opened, Err(SourceError::Storage(error)) if matches!(error.kind, IsFolder)) {
            return Err(CommandError::Failed(format!(
                "{}: it is a folder with no mosaic, archive or MBTiles file in it; \
                 `smalti convert` makes an archive of z/x/y tiles",
                target.location
            )));
        }
        return Ok(opened);
    };
    output::note(&format!("reading {only}"));
    target.location = only;
    Ok(Readable::open(&storage, &target.location, &options).await)
}

fn the_only(found: &[Shelved], folder: &Location) -> Result<Option<Location>, CommandError> {
    let mosaics = found.iter().filter(|tileset| tileset.is_mosaic()).count();
    if found.len() <= 1 || mosaics == 1 {
        return Ok(found.first().map(|first| first.location.clone()));
    }
    let names = found.iter().filter_map(|tileset| tileset.location.file_name());
    let more = (found.len() > MAX_NAMED).then(|| format!("and {} more", found.len() - MAX_NAMED));
    let names: Vec<_> = names.take(MAX_NAMED).chain(more).collect();
    Err(CommandError::Failed(format!(
        "{folder}: it holds several tilesets, so name one: {}",
        names.join(", ")
    )))
}
