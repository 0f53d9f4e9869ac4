//! From the locations that a user gave to a [`Source`], in two steps: looking, and opening.

use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use smalti_manifest::Scheme;
use smalti_storage::{Location, Storage};

use crate::combine::{Contexts, OpenOptions, combine, common_compression};
use crate::probe::{CONCURRENT_PROBES, Input, probe_or_expand};
use crate::{MosaicFile, Ownership, Source, SourceError, Target, TilesetError, fetch, ingest};

/// Raise this whenever the same file should be ingested as other tiles than before.
const INGEST_VERSION: u32 = 2;

/// Tilesets whose kind and version are known, though no tile has been read.
pub struct Inputs {
    storage: Storage,
    layers: Vec<(Location, Input)>,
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
        let mut all = Self { storage: storage.clone(), layers: Vec::new(), warnings: Vec::new() };
        while let Some((inputs, warning)) = probes.try_next().await? {
            all.layers.extend(inputs);
            all.warnings.extend(warning);
        }
        Ok(all)
    }

    /// What is read of every input but `except`: its own location and, for a mosaic, its slices'.
    pub fn files(&self, except: Option<&Location>) -> Vec<Location> {
        let (except, mut files) = (except.and_then(Location::resolved), Vec::new());
        for (location, input) in
            self.layers.iter().filter(|(at, _)| except.is_none() || at.resolved() != except)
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
        for (location, input) in &self.layers {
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
    pub fn into_target(mut self) -> Result<Target, Box<Self>> {
        match self.layers.pop() {
            Some((_, Input::InPlace(target))) if self.layers.is_empty() => Ok(*target),
            other => {
                self.layers.extend(other);
                Err(self.into())
            }
        }
    }

    /// Takes the last input out, if it is the mosaic at `location`.
    pub fn pop_mosaic(&mut self, location: &Location) -> Option<MosaicFile> {
        let is_it = |(at, input): &mut (Location, Input)| {
            at.resolved() == location.resolved()
                && matches!(input, Input::InPlace(target) if matches!(**target, Target::Mosaic(_)))
        };
        let (_, Input::InPlace(target)) = self.layers.pop_if(is_it)? else { return None };
        if let Target::Mosaic(mosaic) = *target { Some(mosaic) } else { None }
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.layers.is_empty()
    }

    /// Stacks the inputs. Those with no usable index, or another compression, are ingested first.
    pub async fn open(mut self, options: &OpenOptions) -> Result<Source, SourceError> {
        let mut contexts = Contexts::new(&self.storage, &options.scratch);
        self.warnings.extend(self.unused_scheme(options.reading.scheme));
        let mut layers = Vec::new();
        for (location, input) in self.layers {
            layers.push(input.open(&location, options, &mut contexts).boxed().await?);
        }
        let compression = common_compression(&layers, options);
        let stack = combine(layers, compression, options, &mut contexts).boxed().await?;
        Ok(stack.with_warnings(self.warnings))
    }

    /// A warning if rows are said to count from the south, but only archives are read.
    fn unused_scheme(&self, scheme: Option<Scheme>) -> Option<String> {
        let has_rows =
            |(_, input): &(_, Input)| matches!(input, Input::Mbtiles(_) | Input::Folder(_));
        let (first, _) = self.layers.first()?;
        (scheme == Some(Scheme::Tms) && !self.layers.iter().any(has_rows))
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
        let (scheme, scope) = (options.reading.scheme, &options.scope);
        let source = match self {
            Self::InPlace(target) => Source::from_target(*target, scope).await?,
            Self::Mbtiles(mbtiles) => {
                mbtiles.ingest(scheme, scope, contexts.of(location)?).await?.restricted_to(scope)
            }
            Self::Legacy(object) => {
                ingest::legacy(&object, contexts.of(location)?).await?.restricted_to(scope)
            }
            Self::Folder(folder) => {
                folder.ingest(scheme, contexts.of(location)?).await?.restricted_to(scope)
            }
        };
        if source.tileset().is_s2 && (scope.selection.bbox.is_some() || scope.region.is_some()) {
            return Err(TilesetError::BboxOnCube.at(location));
        }
        match &options.downloads {
            Some(folder) => fetch::checked(&contexts.storage, source, folder).await,
            None => Ok(source),
        }
    }
}
