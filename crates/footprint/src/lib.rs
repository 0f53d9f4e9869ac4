//! Where a GeoTIFF lies and which zooms suit it, from its header alone.
//!
//! This crate is internal to smalti.

mod header;
mod project;
mod reader;

use std::ops::RangeInclusive;

use smalti_archive::{Bounds, TileRect};
use smalti_manifest::{Colormap, DataType};
use smalti_storage::{Fault, Location, Storage, StorageError};

use crate::header::Header;
use crate::reader::Reader;

/// Why a file has no footprint.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum FootprintError {
    #[error(transparent)]
    Storage(#[from] StorageError),
    #[error("{0}: {1}")]
    Invalid(Location, Problem),
}

/// What is wrong with a file.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum Problem {
    #[error("cannot read it as a TIFF: {0}")]
    Tiff(#[from] tiff::TiffError),
    #[error("it has no georeference")]
    NoGeoreference,
    #[error("its coordinate system is unknown: it has no EPSG code")]
    UserDefinedSystem,
    #[error("its coordinate system EPSG:{0} is unknown or not supported")]
    UnknownSystem(u16),
    #[error("its georeference does not lie on the globe")]
    OffTheGlobe,
}

/// What a mosaic needs to know of a GeoTIFF.
#[derive(Clone, Debug)]
pub struct Footprint {
    /// West, south, east and north in degrees. Across the antimeridian, east is past 180.
    bounds: [f64; 4],
    /// From the Web Mercator zoom at which it is about one tile, to that of its own pixels.
    pub zooms: RangeInclusive<u8>,
    /// The type of its samples.
    pub data_type: DataType,
    /// Its palette, if it has one.
    pub colormap: Option<Colormap>,
}

impl Footprint {
    /// Reads a classic TIFF's or a BigTIFF's first directory, by range.
    pub async fn read(storage: &Storage, location: &Location) -> Result<Self, FootprintError> {
        let mut reader = Reader::new(storage.open(location).await?);
        let reading = storage.spawn_blocking(move || {
            let footprint = Header::read(&mut reader).and_then(Self::of);
            (footprint, reader.failure)
        });
        match reading.await.map_err(|error| Fault::from(error).at(location))? {
            (_, Some(failure)) => Err(failure.into()),
            (footprint, None) => {
                footprint.map_err(|problem| FootprintError::Invalid(location.clone(), problem))
            }
        }
    }

    fn of(header: Header) -> Result<Self, Problem> {
        let (bounds, zooms) = project::locate(&header)?;
        Ok(Self { bounds, zooms, data_type: header.data_type, colormap: header.colormap })
    }

    /// The area as boxes that do not wrap: two if it crosses the antimeridian.
    pub fn boxes(&self) -> Vec<[f64; 4]> {
        match self.bounds {
            [west, south, east, north] if east > 180.0 => {
                vec![[west, south, 180.0, north], [-180.0, south, east - 360.0, north]]
            }
            whole => vec![whole],
        }
    }

    /// The Web Mercator tiles that it shares area with.
    pub fn tiles(&self, zoom: u8) -> impl Iterator<Item = TileRect> + use<> {
        self.boxes().into_iter().map(move |area| Bounds::from_degrees(area).tiles(zoom))
    }
}
