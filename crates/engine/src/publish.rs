//! Stage four: the manifest, last.

use futures::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use smalti_archive::Bounds;
use smalti_manifest::{Mosaic, MosaicHeader, Provenance, Selection, SliceEntry, SliceHeader, View};
use smalti_storage::Fault;

use crate::Error;
use crate::error::Cause;
use crate::job::Job;
use crate::region::Partition;

const CONCURRENT_CHECKS: usize = 32;

/// One file of a mosaic.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Slice {
    /// The file's name, beside the manifest.
    pub name: String,
    /// Its size in bytes.
    pub size: u64,
    /// How many tiles it holds.
    pub tiles: u64,
    /// The box by which clients find it.
    pub bounds: Bounds,
    /// Its lowest zoom.
    pub min_zoom: u8,
    /// Its highest zoom.
    pub max_zoom: u8,
    /// Its BLAKE3 digest in hex, except in a dry run.
    pub blake3: Option<String>,
    /// Whether it was there already.
    pub reused: bool,
    pub(crate) partition: Partition,
    /// The box of its tiles at its highest zoom.
    pub(crate) detail: Bounds,
}

impl Slice {
    /// The part number in its name.
    pub fn number(&self) -> u32 {
        self.partition.number
    }
}

/// Puts slices in the manifest's order, which does not depend on who finished first.
pub(crate) fn sort(slices: &mut [Slice]) {
    slices.sort_by_key(|slice| (slice.partition.number, slice.partition.region));
}

impl Job {
    /// Swaps the manifest in, if every slice is there and nobody else has published meanwhile.
    ///
    /// Repeating it is harmless.
    pub async fn publish(&self, slices: &mut [Slice]) -> Result<(), Error> {
        sort(slices);
        let output = &self.request.output;
        let manifest = self.manifest(slices)?.to_json();
        if manifest.len() as u64 > Mosaic::MAX_BYTES {
            return Err(Error::storage(Fault::TooLarge(Mosaic::MAX_BYTES), output));
        }
        let checks: Vec<_> = slices.iter().map(|slice| self.ensure_stored(slice)).collect();
        stream::iter(checks).buffer_unordered(CONCURRENT_CHECKS).try_collect::<()>().await?;

        if self.found.as_ref().is_none_or(|found| found.bytes != manifest) {
            if !self.found_what_it_replaces() {
                return Err(Error::storage(Fault::Conflict, output));
            }
            self.source.ensure_unchanged().await?;
            self.storage.swap(output, self.found.as_ref(), manifest.into()).await?;
        }
        self.storage.sweep_beside(output).await;
        Ok(())
    }

    async fn ensure_stored(&self, slice: &Slice) -> Result<(), Error> {
        let location = self.slice_location(&slice.name)?;
        if self.storage.size_of(&location).await? == Some(slice.size) {
            Ok(())
        } else {
            Err(Cause::SliceLost(location).into())
        }
    }

    fn manifest(&self, slices: &[Slice]) -> Result<Mosaic, Error> {
        let (tileset, selection) = (self.source.tileset(), self.options().selection);
        let view = self.view(slices).ok_or_else(|| Cause::NoTiles(self.origin().clone(), ""))?;
        let mut metadata = tileset.metadata.clone();
        if selection != Selection::default() {
            metadata.restate(&view);
            metadata.keep_zooms(&view.zooms);
        }
        let header = MosaicHeader {
            coverage: SliceHeader::new(view.bounds, &view.zooms),
            center: view.center,
            tile_type: tileset.tile_type,
            tile_compression: tileset.tile_compression.code(),
        };
        let entry = |slice: &Slice| {
            let header = SliceHeader::new(slice.bounds, &(slice.min_zoom..=slice.max_zoom));
            (
                slice.name.clone(),
                SliceEntry { header, size: Some(slice.size), blake3: slice.blake3.clone() },
            )
        };
        let provenance = Provenance { size_limit: Some(self.limit()), selection };
        Ok(Mosaic::new(metadata, header, slices.iter().map(entry).collect(), provenance))
    }

    /// The source's own bounds and centre, unless the tiles or the selection say otherwise.
    fn view(&self, slices: &[Slice]) -> Option<View> {
        let tileset = self.source.tileset();
        let zooms = slices.iter().map(|slice| slice.min_zoom).min()?
            ..=slices.iter().map(|slice| slice.max_zoom).max()?;
        let deepest = slices.iter().filter(|slice| slice.max_zoom == *zooms.end());
        let detail = deepest.map(|slice| slice.detail).reduce(Bounds::union)?;

        let claimed =
            tileset.bounds.filter(|bounds| bounds.intersection(detail).is_some()).unwrap_or(detail);
        let selected = self
            .options()
            .selection
            .boxes()
            .into_iter()
            .filter_map(|area| area.intersection(claimed));
        Some(View::new(
            selected.reduce(Bounds::union).unwrap_or(detail),
            zooms,
            tileset.center,
            detail,
        ))
    }
}
