//! Stage three: making one slice.

mod copy;
mod lanes;
mod layout;
mod read_ahead;
mod reuse;
mod strays;

use serde_json::json;
use smalti_storage::Content;

pub(super) use self::copy::Copier;
pub use self::lanes::Lanes;
pub(crate) use self::layout::pack;
pub(super) use self::layout::{Layout, Template};
use self::reuse::{find_leftover, find_unchanged};
pub(super) use self::strays::Strays;
use super::partition::Partition;
use super::pin::Pin;
use super::request::SliceOptions;
use crate::digest::digest;
use crate::published::{Names, Output, Slice};
use crate::{Error, Progress};

/// The slice that a partition's layout makes, before it has a digest.
pub(super) fn describe(partition: &Partition, layout: &Layout, names: Names, pin: &Pin) -> Slice {
    // The head is hashed too, so that a compressor's next release cannot give a name other bytes.
    let recipe = json!([pin.recipe(), partition.region, digest(&layout.head)]).to_string();
    Slice {
        name: names.slice(partition.number, pin.revision, &recipe),
        number: partition.number,
        size: layout.size,
        tiles: layout.counts.tiles,
        bounds: layout.coverage.bounds,
        face: partition.region.face.s2(),
        tile_bounds: layout.ancestors.corners(),
        min_zoom: layout.coverage.min_zoom,
        max_zoom: layout.coverage.max_zoom,
        blake3: None,
        reused: false,
        detail: layout.detail,
        extent: layout.extent.clone(),
    }
}

/// Puts slices beside an output's manifest.
pub(super) struct Builder<'a> {
    pub(super) output: &'a Output,
    pub(super) options: &'a SliceOptions,
    pub(super) copier: Copier<'a>,
    pub(super) progress: &'a Progress,
}

impl Builder<'_> {
    /// Writes a slice, unless its tiles are there already.
    pub(super) async fn build(&self, slice: Slice, layout: Layout) -> Result<Slice, Error> {
        match self.find(&slice, &layout).await? {
            Some(found) => Ok(found),
            None => self.write(slice, layout, Content::Slice).await,
        }
    }

    /// The slice in storage that has the tiles of a layout, published or left by an interrupted run.
    pub(super) async fn find(
        &self,
        slice: &Slice,
        layout: &Layout,
    ) -> Result<Option<Slice>, Error> {
        if let Some(unchanged) = self.keep(slice, layout).await? {
            return Ok(Some(unchanged));
        }
        let found = find_leftover(self.output, slice, layout, &self.copier).await?;
        Ok(found.inspect(|found| self.progress.advance(found.size)))
    }

    /// The published slice that has the tiles of a layout, if there is one.
    pub(super) async fn keep(
        &self,
        slice: &Slice,
        layout: &Layout,
    ) -> Result<Option<Slice>, Error> {
        let Self { output, options, copier, progress } = self;
        let found = find_unchanged(output, slice, layout, options, copier).await?;
        Ok(found.inspect(|found| {
            progress.revise(slice.size, found.size);
            progress.advance(found.size);
        }))
    }

    /// Writes a slice, whatever is under its name.
    pub(super) async fn write(
        &self,
        slice: Slice,
        layout: Layout,
        content: Content,
    ) -> Result<Slice, Error> {
        let Self { output, copier, progress, .. } = self;
        let (location, memory) = (output.names().locate(&slice.name)?, copier.lanes.memory / 2);
        let send = |upload| {
            copier.copy(layout.head.clone(), layout.pieces.clone(), Some(upload), progress)
        };
        let digest = output.storage.store(&location, content, slice.size, memory, send).await?;
        Ok(Slice { blake3: Some(digest), ..slice })
    }
}
