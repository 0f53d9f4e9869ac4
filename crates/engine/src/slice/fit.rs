//! Checking the planner's estimates against the exact sizes of slices.

use std::cmp::Reverse;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use smalti_archive::TileRect;
use smalti_source::{Source, compute};
use smalti_storage::Location;

use super::build::{Layout, Template, pack};
use super::partition::{Partition, Region};
use super::plan::{self, Budget, Draft};
use super::request::SliceOptions;
use super::survey::{Summary, survey};
use crate::Error;
use crate::error::EngineError;
use crate::limits::{MAX_SLICED_ZOOM, MAX_SLICES};

const CONCURRENT_LAYOUTS: usize = 4;

pub(super) enum Fit {
    Fits(Layout),
    /// The partitions to try instead: two and its layout if it was too large, none if it has no tiles.
    Split(Vec<Partition>, Option<Layout>),
}

/// Lays partitions out from a source's directories. It reads no tile and writes nothing.
pub(super) struct Fitter<'a> {
    pub(super) source: &'a Source,
    pub(super) template: &'a Template,
    pub(super) options: &'a SliceOptions,
    /// The source that errors name.
    pub(super) origin: &'a Location,
}

impl Fitter<'_> {
    /// Lays a partition out, and splits it if it passes the limit.
    pub(super) async fn fit(&self, partition: &Partition) -> Result<Fit, Error> {
        let _encoding = tracing::info_span!("encode");
        let (region, options) = (partition.region, self.options);
        let cover = region.cover(&options.selection);
        let mut packed = pack(self.source, &cover, options.directories).await?;
        let (size, tile) = (packed.data_length, packed.extent.deepest().map(TileRect::north_west));
        let mut oversize = None;
        if let Some(tree) = packed.tree.take() {
            match self.template.fill(region.face, &tree, packed)? {
                None => return Ok(Fit::Split(Vec::new(), None)),
                Some(layout) if layout.size <= self.limit() => return Ok(Fit::Fits(layout)),
                layout => oversize = layout,
            }
        }
        let summary = survey(self.source, &cover, options, self.origin).await?;
        match (plan::halve(partition, &summary), tile) {
            (None, Some(tile)) => Err(EngineError::TileTooLarge {
                location: self.origin.clone(),
                tile: region.face.label(tile),
                size,
                needed: oversize.map_or(size, |layout| layout.size),
                limit: self.limit(),
            }
            .into()),
            (halves, _) => Ok(Fit::Split(halves.into_iter().flatten().collect(), oversize)),
        }
    }

    /// Plans a whole summary around the `published` cuts, and lays out the partitions in doubt.
    ///
    /// If this succeeds, every tile fits in some slice.
    pub(super) async fn plan(
        &self,
        summary: Summary,
        published: Vec<Partition>,
        carried: Vec<Partition>,
    ) -> Result<Vec<Partition>, Error> {
        let has_tight_tile = self.admit(&summary).await?;
        let (Draft { mut partitions, whole }, _) = self.draft(summary, &published, carried).await?;
        if partitions.len() > MAX_SLICES {
            return Err(EngineError::TooManySlices(self.origin.clone()).into());
        }
        if let Some(whole) = whole
            && partitions.len() > 1
            && whole.estimate.min(self.source.size()) / 5 * 4 <= self.limit()
            && matches!(self.fit(&whole).await?, Fit::Fits(_))
        {
            // Nobody wants two slices of what just fits in one.
            partitions = vec![whole];
        } else if has_tight_tile {
            partitions = self.make_exact(partitions).await?;
        }
        plan::number(&mut partitions, &published);
        Ok(partitions)
    }

    /// A plan of estimates with its scraps merged, and where `carried` slices are in the way of merging more.
    pub(super) async fn draft(
        &self,
        summary: Summary,
        published: &[Partition],
        carried: Vec<Partition>,
    ) -> Result<(Draft, Vec<Region>), Error> {
        let budget = Budget::new(self.options, self.template.usual_overhead());
        let given = Arc::new((summary, published.to_vec(), carried));
        let mut draft = compute({
            let given = given.clone();
            move || plan::draft(&given.0, &given.1, &given.2, budget)
        })
        .await;
        if published.is_empty() || draft.partitions.len() > MAX_SLICES {
            return Ok((draft, Vec::new()));
        }
        // A square of the summary can overhang a published cut, where it may have no tile.
        for partition in std::mem::take(&mut draft.partitions) {
            let cover = partition.region.cover(&self.options.selection);
            if !plan::is_new(&partition) || self.source.entries(&cover).next().await?.is_some() {
                draft.partitions.push(partition);
            }
        }
        Ok(compute(move || {
            let (summary, published, carried) = &*given;
            let wanted =
                plan::gather_scraps(summary, &mut draft.partitions, published, carried, budget);
            (draft, wanted)
        })
        .await)
    }

    /// Refuses what no plan can hold, and returns whether the largest tile only just fits in a slice.
    async fn admit(&self, summary: &Summary) -> Result<bool, Error> {
        let Some((length, Reverse((face, id)))) = summary.largest else {
            return Err(self.source.nothing_selected().await.into());
        };
        let deepest = summary.cells.iter().map(|cell| cell.rect.zoom).max();
        if let Some(zoom) = deepest.filter(|&zoom| zoom > MAX_SLICED_ZOOM) {
            return Err(EngineError::ZoomTooDeep(self.origin.clone(), zoom).into());
        }
        let is_tight = u64::from(length) + self.template.greatest_overhead() > self.limit();
        if is_tight {
            let region = Region { face, rect: id.coord().into(), max_zoom: id.zoom() };
            self.fit(&Partition { number: 0, region, estimate: length.into() }).await?;
        }
        Ok(is_tight)
    }

    /// Lays every partition out, and splits until each is known to fit.
    pub(super) async fn make_exact(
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
                    Fit::Split(halves, _) => open.extend(halves.into_iter().rev()),
                }
            }
            Ok(exact)
        };
        stream::iter(partitions).map(settle).buffered(CONCURRENT_LAYOUTS).try_concat().await
    }

    fn limit(&self) -> u64 {
        self.options.size_limit.bytes()
    }
}
