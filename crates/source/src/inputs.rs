//! From the locations that a user gave to a [`Source`], in two steps: looking, and opening.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use smalti_archive::{Compression, TileType};
use smalti_manifest::{ReadOptions, Scheme, Selection};
use smalti_storage::{Location, Scratch, Storage};

use crate::ingest::{self, IngestContext, Rewrite};
use crate::probe::{CONCURRENT_PROBES, Input, probe_or_expand};
use crate::stack::{Themes, ensure_stackable};
use crate::{Ownership, Source, SourceError, Target, TilesetError, fetch};

/// Raise this whenever the same file should be ingested as other tiles than before.
const INGEST_VERSION: u32 = 2;

/// How to open inputs.
#[derive(Clone, Debug, Default)]
pub struct OpenOptions {
    /// The local folder in which to make scratch space, if any is needed.
    pub scratch: PathBuf,
    /// Which way rows count, and what becomes of vector layers.
    pub reading: ReadOptions,
    /// The tiles that will be asked for. Others may be left out.
    pub selection: Selection,
    /// Whether to drop fully transparent PNG and WebP tiles.
    pub exclude_transparent: bool,
    /// Whether vector tiles must come out gzipped, as in MBTiles.
    pub gzip_vectors: bool,
    /// If set, mosaics' digests are checked, and remote slices are first fetched into this folder.
    pub downloads: Option<PathBuf>,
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
    pub fn files(&self, except: Option<&Location>) -> Vec<Location> {
        let (except, mut files) = (except.and_then(Location::resolved), Vec::new());
        for (location, input) in
            self.inputs.iter().filter(|(at, _)| except.is_none() || at.resolved() != except)
        {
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
            let is_ingested = !matches!(input, Input::InPlace(_));
            let mark =
                |version| if is_ingested { format!("{INGEST_VERSION} {version}") } else { version };
            versions.push((location.absolute(), version.map(mark)));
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
    pub async fn open(mut self, options: &OpenOptions) -> Result<Source, SourceError> {
        let mut contexts =
            Contexts { storage: self.storage.clone(), folder: &options.scratch, scratch: None };
        self.warnings.extend(self.unused_scheme(options.reading.scheme));
        let mut layers = Vec::new();
        for (location, input) in self.inputs {
            layers.push(input.open(&location, options, &mut contexts).boxed().await?);
        }
        self.warnings.extend(ensure_stackable(&layers)?);

        let compression = common_compression(&layers, options);
        for layer in &mut layers {
            if stored_as(layer) != compression || layer.tileset().needs_recompression {
                layer.check_digests(&Selection::default()).await?;
                let context = contexts.of(layer.origin())?;
                *layer = ingest::rewrite(layer, Rewrite::to(compression), context, &drop)
                    .boxed()
                    .await?;
            }
        }
        let themes = Themes::of(&layers);
        let stack = Source::stack(layers)
            .ok_or_else(|| TilesetError::NoTiles.at(&options.scratch.clone().into()))?;
        self.warnings.extend(stack.box_warning(&options.selection));
        if !options.reading.merge_layers {
            self.warnings.extend(themes.hidden_in(&stack, &options.selection).boxed().await?);
        }
        edit(stack.with_warnings(self.warnings), options, &mut contexts).boxed().await
    }

    /// A warning if rows are said to count from the south, but only archives are read.
    fn unused_scheme(&self, scheme: Option<Scheme>) -> Option<String> {
        let has_rows =
            |(_, input): &(_, Input)| matches!(input, Input::Mbtiles(_) | Input::Folder(_));
        let (first, _) = self.inputs.first()?;
        (scheme == Some(Scheme::Tms) && !self.inputs.iter().any(has_rows))
            .then(|| format!("{first}: --scheme tms has no effect, since PMTiles always counts rows from the north"))
    }
}

impl Input {
    async fn open(
        self,
        location: &Location,
        options: &OpenOptions,
        contexts: &mut Contexts<'_>,
    ) -> Result<Source, SourceError> {
        let scheme = options.reading.scheme;
        match (self, &options.downloads) {
            (Self::InPlace(target), Some(folder)) => {
                fetch::checked(&contexts.storage, *target, folder).await
            }
            (Self::InPlace(target), None) => Source::from_target(*target).await,
            (Self::Mbtiles(mbtiles), _) => mbtiles.ingest(scheme, contexts.of(location)?).await,
            (Self::Legacy(object), _) => ingest::legacy(&object, contexts.of(location)?).await,
            (Self::Folder(folder), _) => folder.ingest(scheme, contexts.of(location)?).await,
        }
    }
}

/// Makes scratch space when the first ingest needs it, and shares it with the others.
struct Contexts<'a> {
    storage: Storage,
    folder: &'a Path,
    scratch: Option<Arc<Scratch>>,
}

impl Contexts<'_> {
    fn of(&mut self, origin: &Location) -> Result<IngestContext, SourceError> {
        let scratch = match &self.scratch {
            Some(scratch) => scratch.clone(),
            None => self.scratch.insert(Arc::new(Scratch::create(self.folder)?)).clone(),
        };
        Ok(IngestContext { storage: self.storage.clone(), scratch, origin: origin.clone() })
    }
}

/// Applies the options that change or drop tiles.
async fn edit(
    stack: Source,
    options: &OpenOptions,
    contexts: &mut Contexts<'_>,
) -> Result<Source, SourceError> {
    let (OpenOptions { reading, selection, .. }, tile_type) = (options, stack.tileset().tile_type);
    if reading.merge_layers || reading.named_layers().next().is_some() {
        if tile_type != TileType::MVT {
            return Err(TilesetError::NoLayers(tile_type).at(stack.origin()));
        }
        stack.check_digests(selection).await?;
        return ingest::edit_layers(&stack, reading, selection, contexts.of(stack.origin())?).await;
    }
    // Under any type of picture there may be some that are PNG.
    if options.exclude_transparent && tile_type.is_raster() {
        stack.check_digests(&Selection::default()).await?;
        let rule = Rewrite { exclude_transparent: true, ..Rewrite::to(stored_as(&stack)) };
        return ingest::rewrite(&stack, rule, contexts.of(stack.origin())?, &drop).await;
    }
    Ok(stack)
}

/// A picture whose header does not say how it is compressed is not.
fn stored_as(source: &Source) -> Compression {
    match source.tileset().tile_compression {
        Compression::Unknown if source.tileset().tile_type.is_raster() => Compression::None,
        stated => stated,
    }
}

/// The compression that the layers of a stack are to share.
fn common_compression(layers: &[Source], options: &OpenOptions) -> Compression {
    let Some(first) = layers.first() else { return Compression::None };
    let fits = |layer: &Source| {
        stored_as(layer) == stored_as(first) && !layer.tileset().needs_recompression
    };
    match first.tileset().tile_type {
        TileType::MVT if options.gzip_vectors => Compression::Gzip,
        _ if layers.iter().all(fits) => stored_as(first),
        tile_type if tile_type.is_raster() => Compression::None,
        _ => Compression::Gzip,
    }
}
