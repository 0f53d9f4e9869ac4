//! Reading z/x/y and face/z/x/y folders, on disk or under a bucket prefix.

use futures::{StreamExt, TryStreamExt};
use smalti_archive::limits::MAX_METADATA_BYTES;
use smalti_archive::{Face, FormatError, TileId};
use smalti_manifest::Metadata;
use smalti_storage::{Listed, Location, Storage, StorageErrorKind};

use super::address::address;
use super::batch::{BatchSender, Batcher};
use super::context::IngestContext;
use super::diagnostics::Diagnostics;
use crate::{MAX_TILE_BYTES, Source, SourceError, TilesetError};

const DEPTH: usize = 4;
const EXTENSIONS: [&str; 10] =
    ["", "png", "jpg", "jpeg", "webp", "avif", "pbf", "mvt", "mlt", "vector.pbf"];
/// Files, and their bytes, that are read together.
const GROUP_FILES: usize = 512;
const GROUP_BYTES: u64 = 8 << 20;

pub(crate) struct Folder {
    location: Location,
    /// A digest of every tile's and the metadata's name and version.
    listing: blake3::Hash,
    is_empty: bool,
    metadata: Option<Listed>,
    /// GDAL writes this beside rows that are numbered from the south.
    has_tms_resource: bool,
    /// Whether any file lies at `face/z/x/y`.
    has_faces: bool,
}

impl Folder {
    /// Lists a folder to learn its version. The names are not kept: a planet's would not fit.
    pub(crate) async fn list(storage: &Storage, location: &Location) -> Result<Self, SourceError> {
        let mut folder = Self {
            location: location.clone(),
            listing: blake3::hash(&[]),
            is_empty: true,
            metadata: None,
            has_tms_resource: false,
            has_faces: false,
        };
        let (mut files, mut digest) = (storage.list(location, DEPTH), blake3::Hasher::new());
        while let Some(file) = files.try_next().await? {
            note_version(&mut digest, &file);
            folder.is_empty = false;
            folder.has_faces |= matches!(split(&file.path), Some((Some(_), ..)));
            folder.has_tms_resource |= file.path == "tilemapresource.xml";
            if is_metadata(&file) {
                folder.metadata = Some(file);
            }
        }
        Ok(Self { listing: digest.finalize(), ..folder })
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.is_empty
    }

    pub(crate) fn version(&self) -> String {
        self.listing.to_string()
    }

    pub(crate) async fn ingest(self, context: IngestContext) -> Result<Source, SourceError> {
        let (storage, mut diagnostics) = (context.storage.clone(), Diagnostics::default());
        let metadata = self.read_metadata(&storage, &mut diagnostics).await?;
        if self.has_tms_resource && metadata.get("scheme").is_none() {
            diagnostics.warner()(r#"rows are read from the north, but tilemapresource.xml suggests TMS; if so, put "scheme": "tms" in metadata.json"#.into());
        }
        crate::tileset::ensure_timeless(&metadata, &self.location)?;
        let naming = Naming {
            is_tms: metadata.has_scheme("tms"),
            is_on_cube: self.has_faces && metadata.is_on_cube(),
            format: metadata
                .text("format")
                .or_else(|| metadata.text("extension"))
                .unwrap_or_default()
                .to_ascii_lowercase(),
        };
        context.ingest(metadata, diagnostics, |batches| self.read(&storage, naming, batches)).await
    }

    async fn read_metadata(
        &self,
        storage: &Storage,
        diagnostics: &mut Diagnostics,
    ) -> Result<Metadata, SourceError> {
        let Some(file) = &self.metadata else { return Ok(Metadata::default()) };
        let bytes = storage.read_all(vec![self.locate(file, MAX_METADATA_BYTES)?]).await?.concat();
        // Ignoring a scheme that the metadata gives would turn the map upside down.
        if let Err(cause) = Metadata::parse(&bytes)
            && smalti_manifest::decode_text(&bytes).to_ascii_lowercase().contains("\"tms\"")
        {
            return Err(TilesetError::Metadata(cause).at(&self.locate(file, MAX_METADATA_BYTES)?));
        }
        Ok(crate::tileset::parse_metadata(&bytes, &mut diagnostics.warner()))
    }

    fn locate(&self, file: &Listed, limit: usize) -> Result<Location, SourceError> {
        if file.size > Some(limit as u64) {
            return Err(TilesetError::Format {
                part: file.path.clone(),
                cause: FormatError::TooLarge(limit),
            }
            .at(&self.location));
        }
        self.location.child(&file.path).map_err(|cause| {
            TilesetError::SliceKey { key: file.path.clone(), cause }.at(&self.location)
        })
    }

    async fn read(
        &self,
        storage: &Storage,
        naming: Naming,
        batches: BatchSender,
    ) -> Result<Diagnostics, SourceError> {
        let (mut files, mut diagnostics) =
            (storage.list(&self.location, DEPTH).fuse(), Diagnostics::default());
        while !files.is_done() && !batches.is_closed() {
            let (mut ids, mut locations, mut bytes) = (Vec::new(), Vec::new(), 0);
            while ids.len() < GROUP_FILES
                && bytes < GROUP_BYTES
                && let Some(file) = files.try_next().await?
            {
                match naming.tile(&file) {
                    Ok(id) => {
                        ids.push(id);
                        locations.push(self.locate(&file, MAX_TILE_BYTES)?);
                        bytes += file.size.unwrap_or(0);
                    }
                    Err(_) if is_metadata(&file) => {}
                    Err(kind) => diagnostics.skip(kind, &file.path),
                }
            }
            let tiles: Vec<_> = ids.into_iter().zip(storage.read_all(locations).await?).collect();
            for on_one_face in tiles.chunk_by(|((a, _), _), ((b, _), _)| a == b) {
                let (mut batcher, ((face, _), _)) = (Batcher::default(), &on_one_face[0]);
                for ((_, id), tile) in on_one_face {
                    batcher.push(*id, tile);
                }
                let _ = batches.send(batcher.take(*face)).await;
            }
        }
        // The listing above ran ahead of the reads, so it cannot vouch for what they found.
        if batches.is_closed() || Self::list(storage, &self.location).await?.listing == self.listing
        {
            Ok(diagnostics)
        } else {
            Err(StorageErrorKind::Changed.at(&self.location).into())
        }
    }
}

fn is_metadata(file: &Listed) -> bool {
    file.path.eq_ignore_ascii_case("metadata.json")
}

/// Litter has no say in the version, nor has an output that is written into the folder.
fn note_version(digest: &mut blake3::Hasher, file: &Listed) {
    if is_metadata(file) || split(&file.path).is_some() {
        digest.update(format!("{} {:?} {}\n", file.path, file.size, file.version).as_bytes());
    }
}

/// The face if there is one, the other numbers, and the extension of `[face/]z/x/y.ext`.
fn split(path: &str) -> Option<(Option<u8>, [i64; 3], &str)> {
    let (face, zoom, x, name) = match path.split('/').collect::<Vec<_>>()[..] {
        [zoom, x, name] => (None, zoom, x, name),
        [face, zoom, x, name] => (Some(face.parse().ok()?), zoom, x, name),
        _ => return None,
    };
    let (y, extension) = name.split_once('.').unwrap_or((name, ""));
    Some((face, [zoom.parse().ok()?, x.parse().ok()?, y.parse().ok()?], extension))
}

struct Naming {
    is_tms: bool,
    is_on_cube: bool,
    /// An extension that the metadata vouches for.
    format: String,
}

impl Naming {
    /// The tile that a file holds, or the kind of thing that it is instead.
    fn tile(&self, file: &Listed) -> Result<(Face, TileId), &'static str> {
        let is_tile = |extension: &str| {
            let extension = extension.to_ascii_lowercase();
            let extension = extension.strip_suffix(".gz").unwrap_or(&extension);
            EXTENSIONS.contains(&extension) || extension == self.format
        };
        let (face, numbers, _) = split(&file.path)
            .filter(|(face, _, extension)| face.is_some() == self.is_on_cube && is_tile(extension))
            .ok_or("files that are not tiles")?;
        match (
            file.size,
            face.map_or(Some(Face::MERCATOR), Face::of_cube).zip(address(numbers, self.is_tms)),
        ) {
            (None, _) => Err("broken links and folders in place of tiles"),
            (_, None) => Err("tiles off the grid"),
            (Some(0), _) => Err("empty tiles"),
            (_, Some((face, tile))) => Ok((face, tile.id())),
        }
    }
}
