//! The files by which a request chooses tiles, once they are read.

use smalti_archive::TileSet;
use smalti_source::{AreaFiles, Scope};
use smalti_storage::Storage;

use super::request::SliceRequest;
use crate::Error;

pub(super) struct Choices {
    /// What is taken of the sources.
    pub(super) scope: Scope,
    /// What an update removes from its mosaic.
    pub(super) removals: Vec<TileSet>,
    /// Those of the region's file, if there is one, and then of the others.
    pub(super) digests: Vec<String>,
    pub(super) warnings: Vec<String>,
}

impl Choices {
    pub(super) async fn read(storage: &Storage, request: &SliceRequest) -> Result<Self, Error> {
        let (mut files, update) = (
            AreaFiles::new(&storage.anonymous(request.anonymous)),
            request.update.clone().unwrap_or_default(),
        );
        let region = files.area(request.region.as_ref()).await?;
        let area = files.area_to_remove(update.remove.as_ref()).await?.map(TileSet::Inside);
        let listed = files.tiles(update.remove_tiles.as_ref()).await?.map(TileSet::Listed);
        Ok(Self {
            scope: Scope { selection: request.options.selection, region },
            removals: area.into_iter().chain(listed).collect(),
            digests: files.digests,
            warnings: files.warnings,
        })
    }
}
