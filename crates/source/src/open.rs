//! Making a [`Source`] of an archive, or of some or all slices of a mosaic.

use std::sync::Arc;

use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use smalti_archive::Filter;
use smalti_storage::{Location, Object, Scratch};

use crate::examine::{examine, find_layers};
use crate::source::CONCURRENT_FILES;
use crate::{
    Archive, Layer, MosaicFile, Role, Scope, Source, SourceError, Target, Tileset, TilesetError,
};

impl Source {
    /// Opens what a scope needs of a target, and looks at a few tiles to see that it is what it says.
    pub(crate) async fn from_target(target: Target, scope: &Scope) -> Result<Self, SourceError> {
        Self::part_as_stated(target, scope).await?.examined().await
    }

    /// Opens a layer again, as it was when another process opened it within `scope`.
    pub async fn reopen(target: Target, layer: &Layer, scope: &Scope) -> Result<Self, SourceError> {
        let source = Self::open_part(target, layer.slices.clone()).await?;
        let source = if layer.is_ingested {
            source.with_layers_listed().await?
        } else {
            source.examined().await?
        };
        Ok(if layer.role == Role::Selected { source.restricted_to(scope) } else { source })
    }

    /// Believes all that a target says. A mosaic's slices must have the sizes that it states.
    pub async fn as_stated(target: Target) -> Result<Self, SourceError> {
        Self::open_part(target, None).await
    }

    /// As [`as_stated`](Self::as_stated), with only the slices at some `places` in a manifest.
    pub(crate) async fn open_part(
        target: Target,
        places: Option<Vec<usize>>,
    ) -> Result<Self, SourceError> {
        match target {
            Target::Archive(archive) => {
                let (mut warnings, origin) = (Vec::new(), archive.location().clone());
                let tileset = archive.stated_tileset(&mut warnings).await?;
                Ok(Self { warnings, ..Self::new(origin, vec![archive], tileset) })
            }
            Target::Mosaic(mosaic) => {
                let slices = mosaic.slices_at(places.as_deref()).into_iter();
                let opening: Vec<_> =
                    slices.map(|(key, entry)| mosaic.open_whole_slice(key, entry)).collect();
                let archives =
                    stream::iter(opening).buffered(CONCURRENT_FILES).try_collect().await?;
                let mut source = Self::from_slices(mosaic, archives)?;
                source.layers[0].slices = places;
                Ok(source)
            }
        }
    }

    /// Opens just the tiles of a target that lie in a scope, and believes all that it says.
    pub async fn part_as_stated(target: Target, scope: &Scope) -> Result<Self, SourceError> {
        let places = if let Target::Mosaic(mosaic) = &target {
            scope.slices_of(mosaic.manifest())
        } else {
            None
        };
        Ok(Self::open_part(target, places).await?.restricted_to(scope))
    }

    /// The same source, with no tiles outside a scope.
    #[must_use]
    pub fn restricted_to(mut self, scope: &Scope) -> Self {
        if !scope.is_whole() {
            self.filter(&scope.filters());
            self.scope = scope.clone();
        }
        self
    }

    pub(crate) fn filter(&mut self, filters: &[Filter]) {
        self.archives.iter_mut().for_each(|archive| archive.filters.extend_from_slice(filters));
    }

    /// Opens a mosaic's slices as they are, for a caller that has compared them with the manifest.
    pub async fn from_unchecked(mosaic: MosaicFile) -> Result<Self, SourceError> {
        let opening: Vec<_> =
            mosaic.manifest().slices.keys().map(|key| mosaic.open_slice(key)).collect();
        let archives = stream::iter(opening).buffered(CONCURRENT_FILES).try_collect().await?;
        Self::from_slices(mosaic, archives)
    }

    pub(crate) async fn examined(mut self) -> Result<Self, SourceError> {
        let warnings = examine(&self.archives, &mut self.tileset, &self.origin).boxed().await?;
        Ok(self.with_warnings(warnings))
    }

    async fn with_layers_listed(mut self) -> Result<Self, SourceError> {
        let mut warn = |warning| self.warnings.push(format!("{}: {warning}", self.origin));
        find_layers(&self.archives, &mut self.tileset, &mut warn).boxed().await?;
        Ok(self)
    }

    pub(crate) fn from_slices(
        mosaic: MosaicFile,
        archives: Vec<Archive>,
    ) -> Result<Self, SourceError> {
        let (manifest, origin) = (mosaic.manifest(), mosaic.object.location().clone());
        let first = archives.first().ok_or_else(|| TilesetError::NoTiles.at(&origin))?;
        archives.iter().try_for_each(|other| ensure_alike(first, other))?;

        let (slice, whole) = (first.header(), &manifest.header);
        let tileset = Tileset::new(
            slice.tile_type,
            slice.tile_compression,
            whole.coverage.bounds,
            whole.center,
            manifest.metadata.clone(),
        )
        .on_cube(slice.cube.is_some());
        let (warnings, stated_zooms) =
            (mosaic.warnings().to_vec(), vec![whole.coverage.min_zoom, whole.coverage.max_zoom]);
        Ok(Self {
            stated_zooms,
            manifests: vec![mosaic.object],
            warnings,
            ..Self::new(origin, archives, tileset)
        })
    }

    pub(crate) async fn ingested(
        object: Object,
        origin: Location,
        scratch: Arc<Scratch>,
        warnings: Vec<String>,
        repairs: Vec<String>,
    ) -> Result<Self, SourceError> {
        let mut source = Self::as_stated(Target::Archive(Archive::open(object).await?)).await?;
        source.layers[0].is_ingested = true;
        Self { origin, warnings, repairs, scratch: vec![scratch], ..source }
            .with_layers_listed()
            .await
    }
}

fn ensure_alike(first: &Archive, other: &Archive) -> Result<(), SourceError> {
    let traits = |archive: &Archive| {
        let header = archive.header();
        [
            ("grid", if header.cube.is_some() { "S2" } else { "Web Mercator" }.to_owned()),
            ("tile type", header.tile_type.to_string()),
            ("tile compression", header.tile_compression.to_string()),
        ]
    };
    match traits(first).into_iter().zip(traits(other)).find(|(expected, found)| expected != found) {
        None => Ok(()),
        Some(((what, expected), (_, found))) => {
            Err(TilesetError::Mismatch { what, found, first: first.location().clone(), expected }
                .at(other.location()))
        }
    }
}
