//! The target as it was at one moment.

use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use futures::future::{BoxFuture, Shared};
use smalti_archive::{Bounds, Compression, Face, TileCoord};
use smalti_engine::Shelved;
use smalti_manifest::{SliceEntry, SliceHeader, View};
use smalti_source::{
    MbtilesFile, MbtilesOptions, MosaicFile, Readable, SourceError, Target, Tileset,
};
use smalti_storage::{Location, Object, Storage};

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
    Mbtiles(Box<MbtilesFile>),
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
        location: &Location,
        mbtiles: &MbtilesOptions,
    ) -> Result<Arc<Self>, SourceError> {
        let mut warnings = Vec::new();
        let (mut tileset, zooms, files) = match Readable::open(storage, location, mbtiles).await? {
            Readable::Target(target) => Self::parts_of(*target, &mut warnings).await?,
            Readable::Mbtiles(file) => {
                warnings.clone_from(&file.warnings);
                (file.tileset.clone(), file.zooms.clone(), Files::Mbtiles(file))
            }
        };
        for warning in warnings {
            tracing::warn!("{}", warning.escape_debug());
        }
        if tileset.metadata.text("name").is_none_or(|name| name.trim().is_empty()) {
            tileset.metadata.set("name", Shelved::new(location.clone()).stem().into());
        }
        let bounds = tileset.bounds.unwrap_or(Bounds::GLOBE);
        let view = View::new(bounds, zooms, tileset.center, bounds);
        Ok(Arc::new(Self { tileset, view, s2_tile_json: Mutex::default(), files }))
    }

    async fn parts_of(
        target: Target,
        warnings: &mut Vec<String>,
    ) -> Result<(Tileset, RangeInclusive<u8>, Files), SourceError> {
        Ok(match target {
            Target::Archive(archive) => {
                let (mut tileset, header) = (archive.tileset(warnings).await?, archive.header());
                // A damaged directory fails only the requests for its own tiles.
                tileset.bounds = archive.bounds(tileset.bounds).await.ok().or(tileset.bounds);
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
        })
    }

    /// About how many bytes it holds. Parsed JSON takes several times its text.
    pub(crate) fn memory(&self) -> usize {
        const PER_FILE: usize = 20 << 10;
        const PER_SLICE: usize = 600;
        let metadata = 8 * self.tileset.metadata.to_json().len();
        metadata
            + match &self.files {
                Files::Archive(opened) => opened.archive.memory(),
                Files::Mbtiles(_) => metadata + PER_FILE,
                Files::Mosaic { mosaic, .. } => {
                    metadata + PER_FILE + PER_SLICE * mosaic.manifest().kept_slices().count()
                }
            }
    }

    pub(crate) fn is_converted(&self) -> bool {
        matches!(&self.files, Files::Mbtiles(file) if file.is_converted())
    }

    /// Fails if the target has changed since.
    pub(crate) async fn ensure_unchanged(&self) -> Result<(), SourceError> {
        match &self.files {
            Files::Archive(opened) => Ok(opened.archive.object().ensure_unchanged().await?),
            Files::Mbtiles(file) => Ok(file.object.ensure_unchanged().await?),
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
            Files::Mbtiles(file) => {
                let compression = self.tileset.tile_compression;
                return Ok(Box::pin(file.tile(tile))
                    .await?
                    .map(|bytes| Tile { bytes, compression }));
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

    /// Each slice by name. Any other tileset is its own only slice.
    pub(crate) fn slices(&self) -> Vec<(String, SliceEntry)> {
        let whole = |file: &Object| {
            let entry = SliceEntry::new(SliceHeader::new(self.view.bounds, &self.view.zooms));
            let name = file.location().file_name().unwrap_or_default();
            (name, SliceEntry { size: Some(file.size()), ..entry })
        };
        match &self.files {
            Files::Archive(opened) => vec![whole(opened.archive.object())],
            Files::Mbtiles(file) => vec![whole(&file.object)],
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
