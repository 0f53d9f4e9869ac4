//! Reading z/x/y and face/z/x/y folders, on disk or under a bucket prefix.

use futures::{StreamExt, TryStreamExt};
use smalti_archive::limits::MAX_METADATA_BYTES;
use smalti_archive::{Face, FormatError, TileId};
use smalti_manifest::{Metadata, Scheme, decode_text};
use smalti_storage::{Listed, Location, Storage, StorageErrorKind};

use super::address::address;
use super::batch::{BatchSender, Batcher};
use super::context::IngestContext;
use super::diagnostics::{Diagnostics, Skip};
use super::rows::{Rows, broken_json, mentions};
use super::tile_map_resource::TileMapResource;
use crate::majority::Declared;
use crate::{MAX_TILE_BYTES, Source, SourceError, TilesetError};

const DEPTH: usize = 4;
const EXTENSIONS: [&str; 10] =
    ["", "png", "jpg", "jpeg", "webp", "avif", "pbf", "mvt", "mlt", "vector.pbf"];
/// What tools leave beside a tile, under its name.
const SIDECARS: [&str; 12] =
    ["bak", "jgw", "json", "kml", "kmz", "md5", "part", "pgw", "tmp", "txt", "wld", "xml"];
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
    resource: Option<Listed>,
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
            resource: None,
            has_faces: false,
        };
        let (mut files, mut digest) = (storage.list(location, DEPTH), blake3::Hasher::new());
        while let Some(file) = files.try_next().await? {
            note_version(&mut digest, &file);
            folder.is_empty = false;
            folder.has_faces |= matches!(split(&file.path), Some((Some(_), ..)));
            if is_metadata(&file) {
                folder.metadata = Some(file);
            } else if is_resource(&file) {
                folder.resource = Some(file);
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

    pub(crate) async fn ingest(
        self,
        chosen: Option<Scheme>,
        context: IngestContext,
    ) -> Result<Source, SourceError> {
        let (storage, mut diagnostics) = (context.storage.clone(), Diagnostics::default());
        let bytes = self.read_file(&storage, self.metadata.as_ref()).await?.unwrap_or_default();
        let mut metadata = crate::tileset::parse_metadata(&bytes, &mut diagnostics.warner());
        if let Some((file, doubt)) =
            self.metadata.as_ref().zip(scheme_doubt(&bytes)).filter(|_| chosen.is_none())
        {
            return Err(
                TilesetError::UnclearScheme(doubt).at(&self.locate(file, MAX_METADATA_BYTES)?)
            );
        }
        metadata.unpack(&mut diagnostics.warner());
        crate::tileset::ensure_timeless(&metadata, &self.location)?;
        let resource = self.read_file(&storage, self.resource.as_ref()).await?;
        let resource = resource.map(|bytes| TileMapResource::parse(&bytes));
        if let Some(resource) = &resource {
            resource.state_grid(&mut metadata);
        }

        let stated = metadata
            .get_in_any_case("scheme")
            .and_then(|scheme| Scheme::from_name(scheme.as_str()?));
        let unknown = metadata
            .get_in_any_case("scheme")
            .filter(|_| stated.or(chosen).is_none() && !metadata.is_on_cube());
        diagnostics.remark(unknown.map(|scheme| {
            format!(
                "its scheme {scheme} is unknown and ignored; --scheme says which way rows count"
            )
        }));
        let rows = Rows::of_folder(chosen, stated, resource.as_ref());
        let naming = Naming {
            is_on_cube: self.has_faces && metadata.is_on_cube(),
            is_foreign: Declared::in_metadata(&metadata) == Declared::Foreign,
            format: metadata
                .text("format")
                .or_else(|| metadata.text("extension"))
                .unwrap_or_default()
                .to_ascii_lowercase(),
        };
        let read = |scheme, batches| self.read(&storage, &naming, scheme, batches);
        context.ingest(metadata, diagnostics, rows, None, read).await
    }

    async fn read_file(
        &self,
        storage: &Storage,
        file: Option<&Listed>,
    ) -> Result<Option<Vec<u8>>, SourceError> {
        let Some(file) = file else { return Ok(None) };
        Ok(Some(storage.read_all(vec![self.locate(file, MAX_METADATA_BYTES)?]).await?.concat()))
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
        naming: &Naming,
        scheme: Scheme,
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
                match naming.tile(&file, scheme) {
                    Ok(id) => {
                        ids.push(id);
                        locations.push(self.locate(&file, MAX_TILE_BYTES)?);
                        bytes += file.size.unwrap_or(0);
                    }
                    Err(_) if is_metadata(&file) || is_resource(&file) => {}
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

fn is_resource(file: &Listed) -> bool {
    file.path.eq_ignore_ascii_case(TileMapResource::NAME)
}

/// Why some metadata cannot be read, if ignoring it might turn the map upside down.
fn scheme_doubt(bytes: &[u8]) -> Option<String> {
    let may_say_tms =
        |text: &str| mentions(text, "tms") || mentions(text, "scheme") && !mentions(text, "xyz");
    let metadata = match Metadata::parse(bytes) {
        Ok(metadata) => metadata,
        Err(cause) => {
            return may_say_tms(&decode_text(bytes))
                .then(|| format!("it is not a JSON object ({cause})"));
        }
    };
    match metadata.get_in_any_case("scheme") {
        Some(scheme) => (!metadata.has_scheme("tms") && mentions(&scheme.to_string(), "tms"))
            .then(|| format!("its scheme {scheme} is unknown")),
        None => {
            broken_json(&metadata).is_some_and(may_say_tms).then(|| "its json is broken".into())
        }
    }
}

/// Litter has no say in the version, nor has an output that is written into the folder.
fn note_version(digest: &mut blake3::Hasher, file: &Listed) {
    if is_metadata(file) || is_resource(file) || split(&file.path).is_some() {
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
    is_on_cube: bool,
    /// Whether the metadata names a format that we do not know, and whose extension we cannot.
    is_foreign: bool,
    /// An extension that the metadata vouches for.
    format: String,
}

impl Naming {
    /// The tile that a file holds, or the kind of thing that it is instead.
    fn tile(&self, file: &Listed, scheme: Scheme) -> Result<(Face, TileId), Skip> {
        let litter = if file.path.ends_with(".grid.json") { Skip::UtfGrid } else { Skip::Litter };
        let placed = split(&file.path).filter(|(face, ..)| face.is_some() == self.is_on_cube);
        let (face, numbers, extension) = placed.ok_or(litter)?;
        let extension = extension.to_ascii_lowercase();
        let extension = extension.strip_suffix(".gz").unwrap_or(&extension);
        if !EXTENSIONS.contains(&extension) && extension != self.format {
            let is_word = extension.chars().all(|c| c.is_ascii_alphanumeric());
            if !is_word || SIDECARS.contains(&extension) && !self.format.ends_with(extension) {
                return Err(litter);
            } else if !self.is_foreign {
                return Err(Skip::UnknownExtension);
            }
        }
        match (
            file.size,
            face.map_or(Some(Face::MERCATOR), Face::of_cube).zip(address(numbers, scheme)),
        ) {
            (None, _) => Err(Skip::BrokenLink),
            (_, None) => Err(Skip::TileOffGrid),
            (Some(0), _) => Err(Skip::Empty),
            (_, Some((face, tile))) => Ok((face, tile.id())),
        }
    }
}
