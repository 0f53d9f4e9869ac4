//! Telling what is at a location, by its content.

use bytes::Bytes;
use smalti_archive::{Compression, Face, Header, TileCoord, legacy};
use smalti_manifest::{Document, Mosaic, SliceEntry, decode_text, encoding_warning};
use smalti_storage::{Location, Object, Storage, StorageErrorKind};

use crate::{Archive, SourceError, Tileset, TilesetError};

/// A tileset that can be read in place.
pub enum Target {
    /// One PMTiles file.
    Archive(Archive),
    /// A manifest and its slices.
    Mosaic(MosaicFile),
}

impl Target {
    /// Opens whatever is at a location. A mosaic's slices are left for later.
    pub async fn open(storage: &Storage, location: &Location) -> Result<Self, SourceError> {
        Self::from_object(storage, storage.open(location).await?).await
    }

    /// As [`open`](Self::open), for an object that is open already.
    pub async fn from_object(storage: &Storage, object: Object) -> Result<Self, SourceError> {
        if Document::starts_as_json(object.start()) {
            MosaicFile::read(storage, object).await.map(Self::Mosaic)
        } else if let Some(gzipped) = document_in(&object).await? {
            Err(TilesetError::Document(gzipped).at(object.location()))
        } else {
            open_archive(object).await.map(Self::Archive)
        }
    }

    /// Text that differs whenever the tiles do. Slices without digests could change under their manifest.
    pub async fn version(&self) -> Result<Option<String>, SourceError> {
        let mosaic = match self {
            Self::Archive(archive) => return Ok(archive.object().version()),
            Self::Mosaic(mosaic) => mosaic,
        };
        let mut versions = vec![Some(mosaic.manifest.to_json())];
        for (key, _) in mosaic.manifest.slices.iter().filter(|(_, slice)| slice.blake3.is_none()) {
            versions.push(mosaic.open_slice(key).await?.object().version());
        }
        Ok(versions.into_iter().collect())
    }

    /// Whether its tiles are on the S2 cube.
    pub fn is_s2(&self) -> bool {
        match self {
            Self::Archive(archive) => archive.header().cube.is_some(),
            Self::Mosaic(mosaic) => mosaic.manifest.is_on_cube(),
        }
    }

    /// One tile's bytes, as they are stored.
    pub async fn tile(&self, face: Face, tile: TileCoord) -> Result<Option<Bytes>, SourceError> {
        match self {
            Self::Archive(archive) => archive.tile(face, tile).await,
            Self::Mosaic(mosaic) => mosaic.tile(face, tile).await,
        }
    }
}

/// A manifest, and where it was found.
#[derive(Clone)]
pub struct MosaicFile {
    storage: Storage,
    pub(crate) object: Object,
    manifest: Mosaic,
    warnings: Vec<String>,
}

impl MosaicFile {
    async fn read(storage: &Storage, object: Object) -> Result<Self, SourceError> {
        let bytes = object.read_whole(Mosaic::MAX_BYTES).await?;
        let manifest = Mosaic::parse(&bytes).map_err(|error| {
            let problem = match Document::recognize(&bytes) {
                Some(document) => TilesetError::Document(document),
                None => broken_document(&bytes).unwrap_or(error.into()),
            };
            problem.at(object.location())
        })?;
        let warnings = Vec::from_iter(
            encoding_warning("the manifest", &bytes)
                .map(|warning| format!("{}: {warning}", object.location())),
        );
        Ok(Self { storage: storage.clone(), object, manifest, warnings })
    }

    /// What may have been misread.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The manifest.
    pub fn manifest(&self) -> &Mosaic {
        &self.manifest
    }

    /// What the manifest says of the whole tileset, with no slice opened.
    pub fn tileset(&self) -> Tileset {
        let Mosaic { header, metadata, .. } = &self.manifest;
        let compression = Compression::from_code(header.tile_compression).unwrap_or_default();
        let (bounds, center) = (header.coverage.bounds, header.center);
        Tileset::new(header.tile_type, compression, bounds, center, metadata.clone())
            .on_cube(self.manifest.is_on_cube())
    }

    /// Fails with [`StorageErrorKind::Changed`] if the location holds another manifest by now.
    pub async fn ensure_unchanged(&self) -> Result<(), SourceError> {
        if self.object.version().is_some() {
            return Ok(self.object.ensure_unchanged().await?);
        }
        let location = self.object.location();
        let now = Self::read(&self.storage, self.storage.open(location).await?).await?;
        if now.manifest == self.manifest {
            Ok(())
        } else {
            Err(StorageErrorKind::Changed.at(location).into())
        }
    }

    /// Opens the slice with this key.
    pub async fn open_slice(&self, key: &str) -> Result<Archive, SourceError> {
        open_archive(self.storage.open(&self.locate(key)?).await?).await
    }

    /// Opens a slice, and fails unless it has the size that the manifest states.
    pub async fn open_whole_slice(
        &self,
        key: &str,
        entry: &SliceEntry,
    ) -> Result<Archive, SourceError> {
        let object = self.storage.open(&self.locate(key)?).await?;
        if let Some(stated) = entry.size.filter(|&stated| stated != object.size()) {
            return Err(
                TilesetError::WrongSize { size: object.size(), stated }.at(object.location())
            );
        }
        let mut slice = open_archive(object).await?;
        slice.stated = Some(entry.clone());
        Ok(slice)
    }

    /// The slices at some places in the manifest, or all.
    pub(crate) fn slices_at(&self, places: Option<&[usize]>) -> Vec<(&String, &SliceEntry)> {
        match places {
            Some(places) => {
                places.iter().filter_map(|&at| self.manifest.slices.get_index(at)).collect()
            }
            None => self.manifest.slices.iter().collect(),
        }
    }

    /// Where the slice with this key is.
    pub fn locate(&self, key: &str) -> Result<Location, SourceError> {
        let manifest = self.object.location();
        manifest
            .sibling(key)
            .map_err(|cause| TilesetError::SliceKey { key: key.into(), cause }.at(manifest))
    }

    async fn tile(&self, face: Face, tile: TileCoord) -> Result<Option<Bytes>, SourceError> {
        let keys = self.manifest.slices.keys();
        for at in self.manifest.candidates(face, tile, 0..keys.len()) {
            let key = &keys[at];
            if let Some(bytes) = self.open_slice(key).await?.tile(face, tile).await? {
                return Ok(Some(bytes));
            }
        }
        Ok(None)
    }
}

/// What is wrong with text that is not JSON, if it has the key that marks another kind of document.
fn broken_document(bytes: &[u8]) -> Option<TilesetError> {
    let text = decode_text(bytes);
    let has_key = |key: &str| text.contains(&format!("\"{key}\""));
    let kinds =
        [("mosaicjson", "MosaicJSON"), ("s2tilejson", "S2-TileJSON"), ("tilejson", "TileJSON")];
    let (_, kind) = kinds.into_iter().find(|(key, _)| has_key(key) && !has_key("slices"))?;
    let cause = serde_json::from_str::<serde::de::IgnoredAny>(&text).err()?;
    Some(TilesetError::BrokenDocument(kind, cause))
}

/// The MosaicJSON or S2-TileJSON at a location, if that is what is there.
pub async fn read_document(
    storage: &Storage,
    location: &Location,
) -> Result<Option<Document>, SourceError> {
    document_in(&storage.open(location).await?).await
}

async fn document_in(object: &Object) -> Result<Option<Document>, SourceError> {
    if !Document::may_start_with(object.start()) || object.size() > Mosaic::MAX_BYTES {
        return Ok(None);
    }
    Ok(Document::recognize(&object.read_whole(Mosaic::MAX_BYTES).await?))
}

async fn open_archive(object: Object) -> Result<Archive, SourceError> {
    let problem = match object.start() {
        start if Header::has_magic(start) => return Archive::open(object).await,
        start if is_sqlite(start) => TilesetError::NeedsIngest("MBTiles or another SQLite file"),
        start if legacy::has_magic(start) => TilesetError::NeedsIngest("PMTiles version 1 or 2"),
        start => TilesetError::Unrecognized(describe(start)),
    };
    Err(problem.at(object.location()))
}

/// Whether a file starts as an SQLite database does, which MBTiles is.
pub(crate) fn is_sqlite(start: &[u8]) -> bool {
    start.starts_with(b"SQLite format 3\0")
}

/// What a file that is no archive seems to be, and what to do about it.
fn describe(start: &[u8]) -> &'static str {
    let text = decode_text(start).trim_start().to_ascii_lowercase();
    match start {
        [] => "the file is empty",
        _ if b"PMTiles".starts_with(start) => "the file is truncated within its first bytes",
        _ if text.starts_with("version https://git-lfs") => {
            "it is a Git LFS pointer; run `git lfs pull` to fetch the file"
        }
        _ if text.starts_with('<') && (text.contains("html") || !text.starts_with("<?xml")) => {
            "it is an HTML page; use the address of the file itself, not of a page about it"
        }
        _ if text.starts_with("<?xml") => {
            "it is an XML document, perhaps an error that a server sent in place of the file"
        }
        _ if Compression::is_gzip(start) || start.starts_with(b"PK\x03\x04") => {
            "it is a gzip or zip file; unpack it first"
        }
        _ => "it does not start as PMTiles, MBTiles or a mosaic manifest does",
    }
}
