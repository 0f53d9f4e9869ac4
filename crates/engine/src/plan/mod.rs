//! Stage two: from a summary to partitions.

mod cut;
mod divide;
mod load;
mod recut;

use std::cmp::Reverse;

use futures::{StreamExt, TryStreamExt, stream};
use smalti_manifest::{Mosaic, SliceEntry};
use smalti_source::compute;

use self::load::Load;
use self::recut::{UNNUMBERED, recut};
use crate::Error;
use crate::error::Cause;
use crate::job::Job;
use crate::layout::Fit;
use crate::names::number_of;
use crate::region::{Partition, Region};
use crate::survey::Summary;

/// Past this zoom a tile near the poles is too small for the manifest's E7 boxes.
pub(crate) const MAX_SLICED_ZOOM: u8 = 26;
pub(crate) const MAX_SLICES: usize = 100_000;
const CONCURRENT_LAYOUTS: usize = 4;

/// What to build.
#[derive(Debug)]
pub struct Plan {
    /// One for each slice, in the manifest's order.
    pub partitions: Vec<Partition>,
    /// What the sources' users should know.
    pub warnings: Vec<String>,
}

impl Job {
    /// Plans the merged summaries of all shards. If this succeeds, every tile fits in some slice.
    pub async fn plan(&self, summary: Summary) -> Result<Plan, Error> {
        let mut warnings = self.pin.warnings.clone();
        if self.template.is_shortened {
            warnings.push("the metadata is large for this size limit: slices get the essential keys, the manifest all".into());
        }
        if summary.empty_tiles > 0 {
            warnings.push(format!(
                "{}: skipped tiles of no length: {}",
                self.origin(),
                summary.empty_tiles
            ));
        }
        let largest = self.admit(&summary).await?;

        // The estimates err by a percent or so either way.
        let (limit, headroom) = (self.limit(), u64::from(self.options().headroom));
        let capacity = (limit.saturating_sub(self.template.usual_overhead()) / 64 * 63 / 100
            * (100 - headroom))
            .max(1);
        let old = self.published_partitions();
        let first_new = old.iter().map(|partition| partition.number + 1).max().unwrap_or(0);
        let (whole, mut partitions) = compute(move || {
            let faces = Load::by_face(&summary);
            let whole: Vec<_> = faces.iter().map(Load::partition).collect();
            (
                whole,
                faces
                    .iter()
                    .flat_map(|load| recut(load, &old, capacity, limit))
                    .collect::<Vec<_>>(),
            )
        })
        .await;

        if partitions.len() > MAX_SLICES {
            return Err(Cause::TooManySlices(self.origin().clone()).into());
        }
        if let [whole] = whole[..]
            && partitions.len() > 1
            && (first_new, headroom) == (0, 0)
            && whole.estimate.min(self.source.size()) / 5 * 4 <= limit
            && matches!(self.fit(&whole).await?, Fit::Fits(_))
        {
            // Nobody wants two slices of what just fits in one.
            partitions = vec![whole];
        } else if largest + self.template.greatest_overhead() > limit {
            partitions = self.make_exact(partitions).await?;
        }
        for (number, partition) in (first_new..)
            .zip(partitions.iter_mut().filter(|partition| partition.number == UNNUMBERED))
        {
            partition.number = number;
        }
        Ok(Plan { partitions, warnings })
    }

    /// The cuts to follow: those of our own mosaic at the output, unless the limit has been raised.
    fn published_partitions(&self) -> Vec<Partition> {
        let follows = |mosaic: &&Mosaic| {
            !self.request.replan
                && mosaic
                    .provenance
                    .as_ref()
                    .is_some_and(|made| made.size_limit >= Some(self.limit()))
        };
        let partition = |(name, slice): (&String, &SliceEntry)| {
            let number = number_of(name).filter(|&number| number < UNNUMBERED / 2)?;
            let (face, rect) =
                slice.place().filter(|_| slice.header.max_zoom <= MAX_SLICED_ZOOM)?;
            let region = Region { face, rect, max_zoom: slice.header.max_zoom };
            Some(Partition { number, region, estimate: 0 })
        };
        self.output
            .mosaic
            .iter()
            .filter(follows)
            .flat_map(|mosaic| &mosaic.slices)
            .filter_map(partition)
            .collect()
    }

    /// Refuses what no plan can hold, and returns the size of the largest tile.
    async fn admit(&self, summary: &Summary) -> Result<u64, Error> {
        let Some((length, Reverse((face, id)))) = summary.largest else {
            let filtered = self.options().selection != crate::Selection::default();
            return Err(Cause::NoTiles(
                self.origin().clone(),
                if filtered { " in the chosen zooms and area" } else { "" },
            )
            .into());
        };
        if let Some(zoom) = summary
            .cells
            .iter()
            .map(|cell| cell.rect.zoom)
            .max()
            .filter(|&zoom| zoom > MAX_SLICED_ZOOM)
        {
            return Err(Cause::ZoomTooDeep(self.origin().clone(), zoom).into());
        }
        if u64::from(length) + self.template.greatest_overhead() > self.limit() {
            let region = Region { face, rect: id.coord().into(), max_zoom: id.zoom() };
            self.fit(&Partition { number: 0, region, estimate: length.into() }).await?;
        }
        Ok(length.into())
    }

    /// Lays every partition out, and splits until each is known to fit.
    pub(crate) async fn make_exact(
        &self,
        partitions: Vec<Partition>,
    ) -> Result<Vec<Partition>, Error> {
        let settle = |partition| async move {
            let (mut open, mut exact) = (vec![partition], Vec::new());
            while let Some(partition) = open.pop() {
                match self.fit(&partition).await? {
                    Fit::Fits(layout) => {
                        exact.push(Partition { estimate: layout.size, ..partition });
                    }
                    Fit::Split(halves) => open.extend(halves.into_iter().rev()),
                }
            }
            Ok(exact)
        };
        stream::iter(partitions).map(settle).buffered(CONCURRENT_LAYOUTS).try_concat().await
    }

    /// Cuts a partition that turned out too large in two, or gives `None` if it is one tile.
    pub(crate) async fn halve(
        &self,
        partition: &Partition,
    ) -> Result<Option<Vec<Partition>>, Error> {
        let Partition { number, region, .. } = *partition;
        let summary = self.survey_cover(&region.cover(&self.options().selection)).await?;
        let halves = Load::within(&summary, &region).and_then(|load| divide::halve(&load));
        Ok(halves.map(|halves| {
            halves.iter().map(|half| Partition { number, ..half.partition() }).collect()
        }))
    }
}
