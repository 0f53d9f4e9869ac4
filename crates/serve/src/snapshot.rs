//! The target as it was at one moment.

use std::sync::{Arc, Mutex};

use bytes::Bytes;
use futures::future::{BoxFuture, Shared};
use smalti_archive::{Bounds, Compression, Face, TileCoord};
use smalti_manifest::{SliceEntry, SliceHeader, View};
use smalti_source::{Archive, MosaicFile, SourceError, Target, Tileset};
use smalti_storage::{Location, Storage};

use crate::cache::{Cache, FileId, Opened};
use crate::error::ReadError;
use crate::index::Index;

/// A document that is being made, or why it could not be.
pub(crate) type Export = Shared<BoxFuture<'static, Result<Bytes, String>>>;

pub(crate) struct Snapshot {
    pub(crate) tileset: Tileset,
    pub(crate) view: View,
    /// Its S2-TileJSON, once that has been asked for.
    pub(crate) s2_tile_json: Mutex<Option<Export>>,
    files: Files,
}

enum Files {
    Archive(Opened),
    Mosaic { mosaic: MosaicFile, index: Index, slices: Vec<FileId> },
}

/// A tile as it is stored.
pub(crate) struct Tile {
    pub(crate) bytes: Bytes,
    /// What its archive's header says.
    pub(crate) compression: Compression,
}

impl Snapshot {
    pub(crate) async fn open(
        storage: &Storage,
        target: &Location,
    ) -> Result<Arc<Self>, SourceError> {
        let (tileset, zooms, files) = match Target::open(storage, target).await? {
            Target::Archive(archive) => {
                let mut warnings = Vec::new();
                let (mut tileset, header) =
                    (archive.tileset(&mut warnings).await?, archive.header());
                // A damaged directory fails only the requests for its own tiles.
                tileset.bounds = archive.bounds(tileset.bounds).await.ok().or(tileset.bounds);
                for warning in warnings {
                    tracing::warn!("{}", warning.escape_debug());
                }
                let zooms = archive.zooms().await?.unwrap_or(header.min_zoom..=header.max_zoom);
                (tileset, zooms, Files::Archive(archive.into()))
            }
            Target::Mosaic(mosaic) => {
                let manifest = mosaic.manifest();
                // By digest, so that slices which a rebuild keeps stay in the cache.
                let id = |(key, slice): (&String, &SliceEntry)| {
                    FileId::new(key, slice.blake3.as_deref())
                };
                let (index, slices) =
                    (Index::of(manifest), manifest.slices.iter().map(id).collect());
                let zooms = manifest.header.coverage.zooms();
                (mosaic.tileset(), zooms, Files::Mosaic { mosaic, index, slices })
            }
        };
        let bounds = tileset.bounds.unwrap_or(Bounds::GLOBE);
        let view = View::new(bounds, zooms, tileset.center, bounds);
        Ok(Arc::new(Self { tileset, view, s2_tile_json: Mutex::default(), files }))
    }

    /// Fails if the target has changed since.
    pub(crate) async fn ensure_unchanged(&self) -> Result<(), SourceError> {
        match &self.files {
            Files::Archive(opened) => Ok(opened.archive.object().ensure_unchanged().await?),
            Files::Mosaic { mosaic, .. } => mosaic.ensure_unchanged().await,
        }
    }

    pub(crate) async fn tile(
        &self,
        cache: &Cache,
        face: Face,
        tile: TileCoord,
    ) -> Result<Option<Tile>, ReadError> {
        let (mosaic, index, slices) = match &self.files {
            Files::Archive(opened) => {
                let (found, compression) =
                    (cache.tile(opened, face, tile).await?, self.tileset.tile_compression);
                return Ok(found.map(|bytes| Tile { bytes, compression }));
            }
            Files::Mosaic { mosaic, index, slices } => (mosaic, index, slices),
        };
        let keys = mosaic.manifest().slices.keys();
        for at in index.candidates(mosaic.manifest(), face, tile) {
            let slice = cache.slice(mosaic, &keys[at], slices[at]).await?;
            let found = read(cache, &slice, face, tile).await;
            if found.as_ref().is_err_and(ReadError::is_outdated) {
                cache.forget_slice(slices[at]);
            }
            if let Some(found) = found? {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    /// Each slice by name. An archive is its own only slice.
    pub(crate) fn slices(&self) -> Vec<(String, SliceEntry)> {
        let whole = |archive: &Archive| {
            let entry = SliceEntry::new(SliceHeader::new(self.view.bounds, &self.view.zooms));
            let name = archive.location().file_name().unwrap_or_default();
            (name, SliceEntry { size: Some(archive.object().size()), ..entry })
        };
        match &self.files {
            Files::Archive(opened) => vec![whole(&opened.archive)],
            Files::Mosaic { mosaic, .. } => mosaic.manifest().slices.clone().into_iter().collect(),
        }
    }
}

async fn read(
    cache: &Cache,
    opened: &Opened,
    face: Face,
    tile: TileCoord,
) -> Result<Option<Tile>, ReadError> {
    let compression = opened.archive.header().tile_compression;
    Ok(cache.tile(opened, face, tile).await?.map(|bytes| Tile { bytes, compression }))
}
