//! Describing the selected tiles of a source: their bounds, their centre and their metadata.

use std::collections::BTreeMap;

use smalti_archive::{Bounds, Center, Cover, Extent, Face, TileId, TileRect};
use smalti_manifest::{Metadata, Selection, View};

use crate::tileset::fit_bounds;
use crate::{Archive, Source, SourceError, TilesetError};

/// Compressed directories that are read in a moment.
const FEW_DIRECTORY_BYTES: u64 = 1 << 20;

/// What is true of some tiles of a source.
pub struct Description {
    /// Where they are.
    pub view: View,
    /// The source's metadata, without what no longer holds.
    pub metadata: Metadata,
    /// What the source said of itself that had to be overruled.
    pub warning: Option<String>,
}

impl Source {
    /// Describes the selected tiles, which lie in `extents`. Fails if there are none.
    ///
    /// The source's own bounds and centre stand, unless the tiles or the selection say otherwise.
    pub async fn describe(
        &self,
        extents: &BTreeMap<Face, Extent>,
    ) -> Result<Description, SourceError> {
        let Some((zooms, detail)) = Extent::outline(extents) else {
            return Err(self.nothing_selected().await);
        };
        let (tileset, extent) = (self.tileset(), extents.get(&Face::MERCATOR));
        let (claimed, warning) = fit_bounds(tileset.bounds, extent, detail);
        let boxes: Vec<_> =
            self.scope.boxes().iter().filter_map(|area| area.intersection(claimed)).collect();
        let bounds = boxes.iter().copied().reduce(Bounds::union).unwrap_or(detail);
        let mut view = View::new(bounds, zooms, tileset.center, detail);
        let is_moved = !tileset.is_s2 && self.move_onto_tiles(&mut view, &boxes, detail).await?;

        let (mut metadata, is_part) = (tileset.metadata.clone(), !self.scope.is_whole());
        metadata.forget_hashes();
        if is_part || is_moved || tileset.is_stack || warning.is_some() {
            metadata.restate(&view);
        }
        if is_part {
            metadata.keep_zooms(&view.zooms);
        }
        let warning = warning.map(|warning| format!("{}: {warning}", self.origin()));
        Ok(Description { view, metadata, warning })
    }

    /// Moves a centre at which there is no tile within `boxes`. Returns whether it did.
    async fn move_onto_tiles(
        &self,
        view: &mut View,
        boxes: &[Bounds],
        detail: Bounds,
    ) -> Result<bool, SourceError> {
        let (stated, deepest) = (self.tileset().center, *view.zooms.end());
        let point = (view.center.lon, view.center.lat);
        // A centre that nobody chose must lie on the detail, since the lowest zooms are everywhere.
        let is_default =
            point == (0, 0) || self.tileset().bounds.is_none_or(|bounds| is_middle(bounds, point));
        let is_chosen = point == (stated.lon, stated.lat) && !is_default;
        for ((lon, lat), zoom) in [
            (point, if is_chosen { view.center.zoom } else { deepest }),
            (detail.middle(), deepest),
        ] {
            let spot = Bounds { west: lon - 1, south: lat - 1, east: lon + 1, north: lat + 1 };
            let is_selected = boxes.iter().any(|area| area.contains(lon, lat));
            if is_selected && self.some_tile([spot.tiles(zoom)]).await?.is_some() {
                view.center = Center { lon, lat, ..view.center };
                return Ok((lon, lat) != point);
            }
        }
        let tile = self.some_tile(boxes.iter().map(|area| area.tiles(deepest))).await?;
        let around = tile.map(|tile| Bounds::for_routing(tile.coord().into()));
        let Some(visible) =
            around.and_then(|around| boxes.iter().find_map(|area| area.intersection(around)))
        else {
            return Ok(false);
        };
        (view.center.lon, view.center.lat) = visible.middle();
        Ok(true)
    }

    /// A tile from amid the first that lie in `rects`.
    async fn some_tile(
        &self,
        rects: impl IntoIterator<Item = TileRect>,
    ) -> Result<Option<TileId>, SourceError> {
        let runs = self.entries(&Cover::new(Face::MERCATOR, rects)).next().await?;
        Ok(runs.map(|runs| runs[runs.len() / 2]).map(|run| run.id + u64::from(run.run / 2)))
    }

    /// Whether any tile is selected.
    pub async fn has_tiles(&self) -> Result<bool, SourceError> {
        for &face in self.faces() {
            if self.entries(&Cover::everything(face)).next().await?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Fails if no tile is selected.
    pub async fn ensure_any_selected(&self) -> Result<(), SourceError> {
        if self.has_tiles().await? { Ok(()) } else { Err(self.nothing_selected().await) }
    }

    /// The error for a selection that has no tiles. It says what there is instead.
    pub async fn nothing_selected(&self) -> SourceError {
        let (selection, mut zooms) = (&self.scope.selection, self.stated_zooms.clone());
        for archive in self.archives() {
            match archive.zooms().await {
                Ok(found) => {
                    zooms.extend(found.into_iter().flat_map(|found| [*found.start(), *found.end()]))
                }
                Err(error) => return error,
            }
        }
        let Some((min, max)) =
            zooms.iter().min().zip(zooms.iter().max()).filter(|_| !self.scope.is_whole())
        else {
            return TilesetError::NoTiles.at(self.origin());
        };
        let bounds = self.tileset().bounds.filter(|_| !self.tileset().is_s2);
        let area = bounds.map(|bounds| format!(", within the bounds {bounds}")).unwrap_or_default();
        let hint = bounds.map_or("", |bounds| swap_hint(selection, bounds));
        TilesetError::NothingSelected(format!("zooms {min} to {max}{area}{hint}")).at(self.origin())
    }

    /// A warning if the selected area lies outside the bounds, where only low zooms can reach it.
    pub(crate) fn box_warning(&self) -> Option<String> {
        let (selection, bounds) = (&self.scope.selection, self.tileset().bounds?);
        let area =
            selection.bbox.map_or_else(|| "the region".into(), |bbox| format!("the bbox {bbox}"));
        self.scope.boxes().iter().all(|area| area.intersection(bounds).is_none()).then(|| {
            let hint = swap_hint(selection, bounds);
            format!("{}: {area} lies outside its bounds {bounds}{hint}", self.origin())
        })
    }
}

impl Archive {
    /// Its `stated` bounds, made to fit its tiles if those are few enough to be looked over at once.
    pub async fn bounds(&self, stated: Option<Bounds>) -> Result<Bounds, SourceError> {
        let is_small =
            self.header().leaves.length <= FEW_DIRECTORY_BYTES && self.header().cube.is_none();
        let extent = if is_small { self.extent(Face::MERCATOR).await? } else { Extent::default() };
        Ok(match extent.deepest() {
            Some(deepest) => fit_bounds(stated, Some(&extent), Bounds::for_routing(deepest)).0,
            None => stated.unwrap_or(Bounds::GLOBE),
        })
    }
}

/// Writers round the middle in their own ways.
fn is_middle(bounds: Bounds, (lon, lat): (i32, i32)) -> bool {
    let middle = bounds.middle();
    middle.0.abs_diff(lon) <= 10 && middle.1.abs_diff(lat) <= 10
}

fn meets(selection: &Selection, bounds: Bounds) -> bool {
    selection.boxes().iter().any(|area| area.intersection(bounds).is_some())
}

fn swap_hint(selection: &Selection, bounds: Bounds) -> &'static str {
    let swapped = |Bounds { west, south, east, north }| Bounds {
        west: south,
        south: west,
        east: north,
        north: east,
    };
    if !meets(selection, bounds)
        && selection.bbox.and_then(|bbox| swapped(bbox).intersection(bounds)).is_some()
    {
        "; it would fit with latitude and longitude swapped, since the order is west,south,east,north"
    } else {
        ""
    }
}
