//! Making one stack of open sources: one compression, and the changes to tiles that were asked for.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures::FutureExt;
use smalti_archive::{Bounds, Compression, TileType};
use smalti_manifest::ReadOptions;
use smalti_storage::{Location, Scratch, Storage};

use crate::ingest::{self, IngestContext, Rewrite};
use crate::stack::{Themes, ensure_stackable};
use crate::{Scope, Source, SourceError, TilesetError};

/// How to open inputs.
#[derive(Clone, Debug, Default)]
pub struct OpenOptions {
    /// The local folder in which to make scratch space, if any is needed.
    pub scratch: PathBuf,
    /// Which way rows count, and what becomes of vector layers.
    pub reading: ReadOptions,
    /// The tiles to take. Only what they need is read.
    pub scope: Scope,
    /// Whether to drop fully transparent PNG and WebP tiles.
    pub exclude_transparent: bool,
    /// Whether vector tiles must come out gzipped, as in MBTiles.
    pub gzip_vectors: bool,
    /// If set, a mosaic's remote slices are first fetched into this folder, and checked.
    pub downloads: Option<PathBuf>,
}

/// Makes scratch space when the first ingest needs it, and shares it with the others.
pub(crate) struct Contexts<'a> {
    pub(crate) storage: Storage,
    folder: &'a Path,
    scratch: Option<Arc<Scratch>>,
}

impl<'a> Contexts<'a> {
    pub(crate) fn new(storage: &Storage, folder: &'a Path) -> Self {
        Self { storage: storage.clone(), folder, scratch: None }
    }

    /// A source that is quick to read whole, and whose digests hold.
    async fn ready_to_rewrite(&self, source: Source) -> Result<Source, SourceError> {
        let source = source.with_scattered_fetched(&self.storage, self.folder).boxed().await?;
        source.check_digests().await?;
        Ok(source)
    }

    pub(crate) fn of(&mut self, origin: &Location) -> Result<IngestContext, SourceError> {
        let scratch = match &self.scratch {
            Some(scratch) => scratch.clone(),
            None => self.scratch.insert(Arc::new(Scratch::create(self.folder)?)).clone(),
        };
        Ok(IngestContext { storage: self.storage.clone(), scratch, origin: origin.clone() })
    }
}

/// Stacks sources, after giving their tiles one `compression`.
pub(crate) async fn combine(
    sources: Vec<Source>,
    compression: Compression,
    options: &OpenOptions,
    contexts: &mut Contexts<'_>,
) -> Result<Source, SourceError> {
    let mut warnings = ensure_stackable(&sources)?;
    let (mut layers, mut unused) = (Vec::new(), Vec::new());
    for source in sources {
        if is_stored_as(&source, compression) {
            layers.push(source);
        } else if source.has_tiles().await? {
            let source = contexts.ready_to_rewrite(source).await?;
            let rewrite = ingest::rewrite(
                &source,
                Rewrite::to(compression),
                contexts.of(source.origin())?,
                &drop,
            );
            layers.push(rewrite.boxed().await?.restricted_to(&source.scope));
        } else {
            unused.push(source);
        }
    }
    let themes = Themes::of(&layers);
    let stack = Source::stack(if layers.is_empty() { unused } else { layers }).boxed().await?;
    let stack = stack.ok_or_else(|| TilesetError::NoTiles.at(&options.scratch.clone().into()))?;
    warnings.extend(stack.box_warning().filter(|_| !options.scope.is_whole()));
    warnings.extend(options.scope.selection.bbox.and_then(swapped_sides));
    if !options.reading.merge_layers {
        warnings.extend(themes.hidden_in(&stack).boxed().await?);
    }
    edit(stack.with_warnings(warnings), options, contexts).boxed().await
}

/// A warning if a box across the antimeridian is more likely one with its sides swapped.
fn swapped_sides(bbox: Bounds) -> Option<String> {
    let [west, _, east, _] = bbox.degrees();
    (west > east && west - east < 180.0).then(|| {
        format!(
            "the bbox {bbox} has its west beyond its east, so it goes the long way round the globe; \
             swap the two if you mean the area between them"
        )
    })
}

/// Applies the options that change or drop tiles.
async fn edit(
    stack: Source,
    options: &OpenOptions,
    contexts: &mut Contexts<'_>,
) -> Result<Source, SourceError> {
    let (reading, tile_type) = (&options.reading, stack.tileset().tile_type);
    let edited = if reading.merge_layers || reading.named_layers().next().is_some() {
        if tile_type != TileType::MVT {
            return Err(TilesetError::NoLayers(tile_type).at(stack.origin()));
        }
        let stack = contexts.ready_to_rewrite(stack).await?;
        ingest::edit_layers(&stack, reading, contexts.of(stack.origin())?).await?
    } else if options.exclude_transparent && tile_type.is_raster() {
        let stack = contexts.ready_to_rewrite(stack).await?;
        let rule = Rewrite { exclude_transparent: true, ..Rewrite::to(stored_as(&stack)) };
        ingest::rewrite(&stack, rule, contexts.of(stack.origin())?, &drop).await?
    } else {
        return Ok(stack);
    };
    Ok(edited.restricted_to(&options.scope))
}

/// A picture whose header does not say how it is compressed is not.
pub(crate) fn stored_as(source: &Source) -> Compression {
    match source.tileset().tile_compression {
        Compression::Unknown if source.tileset().tile_type.is_raster() => Compression::None,
        stated => stated,
    }
}

/// Whether all of a source's tiles have a compression already.
fn is_stored_as(source: &Source, compression: Compression) -> bool {
    stored_as(source) == compression && !source.tileset().needs_recompression
}

/// The compression that the layers of a stack are to share.
pub(crate) fn common_compression(layers: &[Source], options: &OpenOptions) -> Compression {
    let Some(first) = layers.first() else { return Compression::None };
    let fits = |layer: &Source| is_stored_as(layer, stored_as(first));
    match first.tileset().tile_type {
        TileType::MVT if options.gzip_vectors => Compression::Gzip,
        _ if layers.iter().all(fits) => stored_as(first),
        tile_type if tile_type.is_raster() => Compression::None,
        _ => Compression::Gzip,
    }
}
