use std::collections::BTreeMap;

use smalti_archive::{Blob, Cover, Extent, Face};
use smalti_manifest::Document;
use smalti_source::{Description, Source};

use crate::Error;
use crate::error::EngineError;

/// The most tiles that are looked into for their geometry.
const MAX_SAMPLES: usize = 512;

/// What a source's directories add up to.
#[derive(Default)]
pub(crate) struct Inventory {
    /// Each archive's path from the target, and where its tiles lie.
    pub(super) archives: Vec<(String, BTreeMap<Face, Extent>)>,
    pub(super) extents: BTreeMap<Face, Extent>,
    pub(super) tiles: BTreeMap<Face, u64>,
    /// Blobs at even steps through the source.
    pub(super) samples: Vec<Blob>,
}

impl Inventory {
    /// Reads one archive at a time, so that a planet's slices take the memory of one.
    pub(crate) async fn take(source: &Source) -> Result<Self, Error> {
        let (mut inventory, mut seen, mut step) = (Self::default(), 0u64, 1);
        let folder = format!("{}/", source.origin().folder().as_asset().trim_end_matches('/'));
        for (layer, archive) in (0u64..).zip(source.archives()) {
            let mut extents = BTreeMap::<_, Extent>::new();
            for &face in source.faces() {
                let mut walk = archive.walk(Cover::everything(face));
                while let Some(runs) = walk.next().await? {
                    extents.entry(face).or_default().include(&runs);
                    *inventory.tiles.entry(face).or_default() +=
                        runs.iter().map(|run| u64::from(run.run)).sum::<u64>();
                    for run in &runs {
                        if seen.is_multiple_of(step) {
                            inventory.samples.push(Blob {
                                offset: layer << Blob::LAYER_SHIFT | run.offset,
                                length: run.length,
                            });
                        }
                        if inventory.samples.len() == MAX_SAMPLES {
                            (inventory.samples, step) =
                                (inventory.samples.into_iter().step_by(2).collect(), step * 2);
                        }
                        seen += 1;
                    }
                }
            }
            for (face, extent) in &extents {
                inventory.extents.entry(*face).or_default().merge(extent);
            }
            let path = archive.location().as_asset();
            inventory
                .archives
                .push((path.strip_prefix(&folder).unwrap_or(&path).to_owned(), extents));
        }
        Ok(inventory)
    }

    pub(super) async fn describe(&self, source: &Source) -> Result<Description, Error> {
        let description = source.describe(&self.extents).await?;
        if *description.view.zooms.end() > Document::MAX_ZOOM {
            return Err(EngineError::ZoomPastDocuments(source.origin().clone()).into());
        }
        Ok(description)
    }
}
