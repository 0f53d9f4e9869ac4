//! The engine's slices and partitions as the API's messages.

use smalti_engine::Slice;
use smalti_engine::stages::{Partition, Shape, TileRect};

use crate::spec::saturate;
use crate::v1::{self, JobResult};

impl JobResult {
    /// The totals of a mosaic's slices. A dry run writes none of them.
    pub fn of(slices: &[Slice], dry_run: bool) -> Self {
        let mut result = Self::default();
        for slice in slices {
            result.slices += 1;
            result.tiles += slice.tiles;
            result.bytes += slice.size;
            if slice.reused {
                result.slices_reused += 1;
                result.bytes_reused += slice.size;
            } else if !dry_run {
                result.slices_written += 1;
                result.bytes_written += slice.size;
            }
        }
        result
    }
}

impl v1::Slice {
    /// A partition whose task is in `state`.
    pub fn planned(partition: &Partition, state: String) -> Self {
        Self {
            number: partition.number,
            state,
            size: partition.estimate,
            min_zoom: (*partition.zooms().start()).into(),
            max_zoom: (*partition.zooms().end()).into(),
            bounds: partition.bounds().degrees().into(),
            face: partition.place().0.map(u32::from),
            tile_bounds: partition.place().1.into(),
            ..Self::default()
        }
    }

    /// A finished slice.
    pub fn built(slice: &Slice) -> Self {
        Self {
            number: slice.number,
            state: "done".into(),
            name: slice.name.clone(),
            size: slice.size,
            tiles: slice.tiles,
            min_zoom: slice.min_zoom.into(),
            max_zoom: slice.max_zoom.into(),
            bounds: slice.bounds.degrees().into(),
            reused: slice.reused,
            face: slice.face.map(u32::from),
            tile_bounds: slice.tile_bounds.into(),
        }
    }

    /// How it is drawn in a picture of the plan.
    pub fn shape(&self) -> Shape {
        let name = if self.name.is_empty() { &self.state } else { &self.name };
        Shape {
            number: self.number,
            face: self.face,
            tiles: TileRect::from_corners(
                saturate(self.min_zoom),
                self.tile_bounds[..].try_into().unwrap_or_default(),
            )
            .unwrap_or(TileRect::world(0)),
            zooms: saturate(self.min_zoom)..=saturate(self.max_zoom),
            size: self.size,
            title: format!("{name}: {}, {} tiles", smalti_engine::ByteSize(self.size), self.tiles),
            colour: None,
        }
    }
}
