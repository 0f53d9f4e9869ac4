//! From the locations that a user gave to a [`Source`], in two steps: looking, and opening.

use std::path::PathBuf;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use smalti_archive::{Compression, TileType, legacy};
use smalti_storage::{Location, Object, Scratch, Storage, StorageError, StorageErrorKind};

use crate::ingest::{self, Folder, IngestContext, Mbtiles, Rewrite};
use crate::target::is_sqlite;
use crate::{Ownership, Source, SourceError, Target, TilesetError, fetch, pattern};

const MAX_INPUTS: usize = 10_000;
const CONCURRENT_PROBES: usize = 16;

/// How to open inputs.
#[derive(Clone, Debug, Default)]
pub struct OpenOptions {
    /// The local folder in which to make scratch space, if any is needed.
    pub scratch: PathBuf,
    /// Whether to drop fully transparent PNG and WebP tiles.
    pub exclude_transparent: bool,
    /// Whether vector tiles must come out gzipped, as in MBTiles.
    pub gzip_vectors: bool,
    /// If set, mosaics' digests are checked, and remote slices are first fetched into this folder.
    pub downloads: Option<PathBuf>,
}

enum Input {
    InPlace(Box<Target>),
    Mbtiles(Box<Mbtiles>),
    Legacy(Object),
    Folder(Folder),
}

/// Tilesets whose kind and version are known, though no tile has been read.
pub struct Inputs {
    storage: Storage,
    inputs: Vec<(Location, Input)>,
    warnings: Vec<String>,
}

impl Inputs {
    /// Tells each location's kind by its content. One that does not exist may be a glob pattern.
    pub async fn probe(storage: &Storage, locations: &[Location]) -> Result<Self, SourceError> {
        Self::probe_except(storage, locations, &|_| Ownership::Foreign).await
    }

    /// As [`probe`](Self::probe), but patterns leave out the files that the command itself writes.
    pub async fn probe_except(
        storage: &Storage,
        locations: &[Location],
        ownership: &(dyn Fn(&Location) -> Ownership + Sync),
    ) -> Result<Self, SourceError> {
        let probes: Vec<_> = locations
            .iter()
            .map(|location| probe_or_expand(storage, location, ownership))
            .collect();
        let mut probes = stream::iter(probes).buffered(CONCURRENT_PROBES);
        let mut all = Self { storage: storage.clone(), inputs: Vec::new(), warnings: Vec::new() };
        while let Some((inputs, warning)) = probes.try_next().await? {
            all.inputs.extend(inputs);
            all.warnings.extend(warning);
        }
        Ok(all)
    }

    /// What is read of every input but `except`: its own location and, for a mosaic, its slices'.
    pub fn files_except(&self, except: &Location) -> Vec<Location> {
        let (except, mut files) = (except.resolved(), Vec::new());
        for (location, input) in self.inputs.iter().filter(|(at, _)| at.resolved() != except) {
            files.push(location.clone());
            if let Input::InPlace(target) = input
                && let Target::Mosaic(mosaic) = &**target
            {
                let keys = mosaic.manifest().slices.keys();
                files.extend(keys.filter_map(|key| mosaic.locate(key).ok()));
            }
        }
        files
    }

    /// Each input's location, and text that differs whenever its tiles do, if there is any such.
    ///
    /// A mosaic's manifest stands for its slices only if it has their digests.
    pub async fn versions(&self) -> Result<Vec<(Location, Option<String>)>, SourceError> {
        let mut versions = Vec::new();
        for (location, input) in &self.inputs {
            let version = match input {
                Input::InPlace(target) => target.version().await?,
                Input::Mbtiles(mbtiles) => mbtiles.version(),
                Input::Legacy(object) => object.version(),
                Input::Folder(folder) => Some(folder.version()),
            };
            versions.push((location.absolute(), version));
        }
        Ok(versions)
    }

    /// The one input as a target, if it is one that is read in place.
    pub fn into_target(mut self) -> Result<Target, Self> {
        match self.inputs.pop() {
            Some((_, Input::InPlace(target))) if self.inputs.is_empty() => Ok(*target),
            other => {
                self.inputs.extend(other);
                Err(self)
            }
        }
    }

    /// Stacks the inputs. Those with no usable index, or another compression, are ingested first.
    pub async fn open(self, options: &OpenOptions) -> Result<Source, SourceError> {
        let mut scratch = None;
        let mut context = |origin: &Location| -> Result<_, SourceError> {
            let scratch = match &scratch {
                Some(scratch) => Arc::clone(scratch),
                None => scratch.insert(Arc::new(Scratch::create(&options.scratch)?)).clone(),
            };
            Ok(IngestContext { storage: self.storage.clone(), scratch, origin: origin.clone() })
        };
        let mut layers = Vec::new();
        for (location, input) in self.inputs {
            layers.push(match (input, &options.downloads) {
                (Input::InPlace(target), Some(folder)) => {
                    fetch::checked(&self.storage, *target, folder).await?
                }
                (Input::InPlace(target), None) => Source::from_target(*target).await?,
                (Input::Mbtiles(mbtiles), _) => mbtiles.ingest(context(&location)?).await?,
                (Input::Legacy(object), _) => ingest::legacy(&object, context(&location)?).await?,
                (Input::Folder(folder), _) => folder.ingest(context(&location)?).await?,
            });
        }

        let (tile_type, compression) = common_form(&layers, options)?;
        for layer in layers.iter_mut().filter(|layer| stored_as(layer) != compression) {
            layer.check_digests().await?;
            *layer =
                ingest::rewrite(layer, Rewrite::to(compression), context(layer.origin())?, &drop)
                    .await?;
        }
        let stack = Source::stack(layers)
            .ok_or_else(|| TilesetError::NoTiles.at(&options.scratch.clone().into()))?
            .with_warnings(self.warnings);
        if options.exclude_transparent && [TileType::PNG, TileType::WEBP].contains(&tile_type) {
            stack.check_digests().await?;
            let rule = Rewrite { exclude_transparent: true, ..Rewrite::to(compression) };
            return ingest::rewrite(&stack, rule, context(stack.origin())?, &drop).await;
        }
        Ok(stack)
    }
}

/// A picture whose header does not say how it is compressed is not.
fn stored_as(source: &Source) -> Compression {
    match source.tileset().tile_compression {
        Compression::Unknown if source.tileset().tile_type.is_raster() => Compression::None,
        stated => stated,
    }
}

/// The type that all layers have, and the compression that they are to share.
fn common_form(
    layers: &[Source],
    options: &OpenOptions,
) -> Result<(TileType, Compression), SourceError> {
    let Some(first) = layers.first() else { return Ok((TileType::UNKNOWN, Compression::None)) };
    let tile_type = first.tileset().tile_type;
    if let Some(other) = layers.iter().find(|layer| layer.tileset().tile_type != tile_type) {
        let (found, expected) = (other.tileset().tile_type.to_string(), tile_type.to_string());
        return Err(TilesetError::Mismatch {
            what: "tile type",
            found,
            first: first.origin().clone(),
            expected,
        }
        .at(other.origin()));
    }
    let grid =
        |layer: &Source| if layer.tileset().is_s2 { "S2" } else { "Web Mercator" }.to_owned();
    if let Some(other) = layers.iter().find(|layer| grid(layer) != grid(first)) {
        let (found, expected) = (grid(other), grid(first));
        return Err(TilesetError::Mismatch {
            what: "grid",
            found,
            first: first.origin().clone(),
            expected,
        }
        .at(other.origin()));
    }
    let is_uniform = layers.iter().all(|layer| stored_as(layer) == stored_as(first));
    let compression = match tile_type {
        TileType::MVT if options.gzip_vectors => Compression::Gzip,
        _ if is_uniform => stored_as(first),
        _ if tile_type.is_raster() => Compression::None,
        _ => Compression::Gzip,
    };
    Ok((tile_type, compression))
}

/// The inputs that a location stands for, and a warning if a pattern left out some in doubt.
async fn probe_or_expand(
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
        Err(StorageError { fault: StorageErrorKind::NotFound, .. }) if !is_bucket => {
            return Ok(None);
        }
        Err(StorageError { fault: StorageErrorKind::IsFolder, .. }) => {
            return Ok(Some(Input::Folder(Folder::list(storage, location).await?)));
        }
        Err(error) if !matches!(error.fault, StorageErrorKind::NotFound) => {
            return Err(error.into());
        }
        // Credentials that may not list say nothing more than "not found" did.
        marker => match (
            Folder::list(storage, location).await.ok().filter(|folder| !folder.is_empty()),
            marker,
        ) {
            (Some(folder), _) => return Ok(Some(Input::Folder(folder))),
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
