//! Laying a patch over just those slices of a mosaic that it touches.

use std::ops::RangeInclusive;

use smalti_archive::{Cover, Filter, TileId, TileSet};
use smalti_storage::Storage;

use crate::combine::{Contexts, OpenOptions, combine, stored_as};
use crate::scope::slice_cover;
use crate::{MosaicFile, Role, Source, SourceError, Target, TilesetError};

/// A mosaic that is being patched, and the tiles that are taken out of it.
#[derive(Clone)]
pub struct Base {
    /// The mosaic as it is published.
    pub mosaic: MosaicFile,
    /// The tiles to remove. A patch can bring them back.
    pub removals: Vec<TileSet>,
}

impl Base {
    /// The places in the manifest of the slices in which a tile may be added, replaced or removed.
    pub async fn touched_by(&self, patch: Option<&Source>) -> Result<Vec<usize>, SourceError> {
        if self.mosaic.manifest().is_on_cube() && !self.removals.is_empty() {
            return Err(TilesetError::BboxOnCube.at(self.mosaic.object.location()));
        }
        let mut touched = Vec::new();
        for (at, slice) in self.mosaic.manifest().slices.values().enumerate() {
            let cover = slice_cover(slice, 0)
                .unwrap_or_else(|| Cover::everything(self.mosaic.tileset().faces()[0]));
            let removes = |set: &TileSet| {
                cover.clone().filtered(&[Filter::Only(set.clone())]).first_from(TileId(0)).is_some()
            };
            let is_patched = match patch {
                Some(patch) => patch.entries(&cover).next().await?.is_some(),
                None => false,
            };
            touched.extend((is_patched || self.removals.iter().any(removes)).then_some(at));
        }
        Ok(touched)
    }

    /// The tiles of the slices at `places` that are not removed.
    pub async fn open(&self, places: &[usize]) -> Result<Source, SourceError> {
        // A source needs an archive to say what its tiles are, even if none of them is wanted.
        let opened = if places.is_empty() { vec![0] } else { places.to_vec() };
        let mut source =
            Source::open_part(Target::Mosaic(self.mosaic.clone()), Some(opened)).await?;
        let nothing = places.is_empty().then(|| Filter::Only(TileSet::Rects([].into())));
        source.filter(
            &self.removals.iter().cloned().map(Filter::Except).chain(nothing).collect::<Vec<_>>(),
        );
        (source.layers[0].role, source.layers[0].slices) = (Role::Base, Some(places.to_vec()));
        Ok(source)
    }

    /// A patch on top of the slices at `places`, with the compression that those have.
    pub async fn lay_under(
        &self,
        patch: Option<Source>,
        places: &[usize],
        storage: &Storage,
        options: &OpenOptions,
    ) -> Result<Source, SourceError> {
        let base = self.open(places).await?;
        let Some(patch) = patch else { return Ok(base) };
        let (compression, mut contexts) =
            (stored_as(&base), Contexts::new(storage, &options.scratch));
        let mut stack =
            Box::pin(combine(vec![patch, base], compression, options, &mut contexts)).await?;
        if stack.layers.iter().all(|layer| layer.role != Role::Base) {
            stack.layers.iter_mut().for_each(|layer| layer.role = Role::Patched);
        }
        Ok(stack)
    }

    /// Gives a patched source the mosaic's own type, since slices that are kept must agree with it.
    ///
    /// With `keeps_identity`, it also gets the mosaic's metadata, widened by the patch's layers and credits.
    pub fn restate(&self, patched: &mut Source, keeps_identity: bool) {
        let (mut own, stacked) = (self.mosaic.tileset(), &mut patched.tileset);
        if keeps_identity {
            own.metadata.widen(std::mem::take(&mut stacked.metadata));
            *stacked = own;
        } else {
            (stacked.bounds, stacked.tile_compression) =
                (stacked.bounds.or(own.bounds), own.tile_compression);
            stacked.set_type(own.tile_type);
        }
    }
}

impl Source {
    /// Says that the vector layers lie within `zooms`, so that a mosaic's own can be widened to them.
    pub fn state_layer_zooms(&mut self, zooms: &RangeInclusive<u8>) {
        self.tileset.metadata.keep_zooms(zooms);
    }
}
