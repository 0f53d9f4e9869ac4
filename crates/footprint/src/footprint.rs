use std::ops::RangeInclusive;

use smalti_archive::{Bounds, TileRect};
use smalti_manifest::{Colormap, DataType};
use smalti_storage::{Location, Storage, StorageErrorKind};

use crate::header::Header;
use crate::reader::Reader;
use crate::{FootprintError, GeoTiffError, project};

/// What a mosaic needs to know of a GeoTIFF.
#[derive(Clone, Debug)]
pub(crate) struct Footprint {
    /// West, south, east and north in degrees. Across the antimeridian, east is past 180.
    bounds: [f64; 4],
    /// From the Web Mercator zoom at which it is about one tile, to that of its own pixels.
    pub(crate) zooms: RangeInclusive<u8>,
    /// The type of its samples.
    pub(crate) data_type: DataType,
    /// Its palette, if it has one.
    pub(crate) colormap: Option<Colormap>,
}

impl Footprint {
    /// Reads a classic TIFF's or a BigTIFF's first directory, by range.
    pub(crate) async fn read(
        storage: &Storage,
        location: &Location,
    ) -> Result<Self, FootprintError> {
        let mut reader = Reader::new(storage.open(location).await?);
        let reading = storage.spawn_blocking(move || {
            let footprint = Header::read(&mut reader).and_then(Self::of);
            (footprint, reader.storage_error)
        });
        match reading.await.map_err(|error| StorageErrorKind::from(error).at(location))? {
            (_, Some(storage_error)) => Err(storage_error.into()),
            (footprint, None) => {
                footprint.map_err(|cause| FootprintError::Invalid(location.clone(), cause))
            }
        }
    }

    fn of(header: Header) -> Result<Self, GeoTiffError> {
        let (bounds, zooms) = project::locate(&header)?;
        Ok(Self { bounds, zooms, data_type: header.data_type, colormap: header.colormap })
    }

    /// The area as boxes that do not wrap: two if it crosses the antimeridian.
    pub(crate) fn boxes(&self) -> Vec<[f64; 4]> {
        match self.bounds {
            [west, south, east, north] if east > 180.0 => {
                vec![[west, south, 180.0, north], [-180.0, south, east - 360.0, north]]
            }
            whole => vec![whole],
        }
    }

    /// The Web Mercator tiles that it shares area with.
    pub(crate) fn tiles(&self, zoom: u8) -> impl Iterator<Item = TileRect> + use<> {
        self.boxes().into_iter().map(move |area| Bounds::from_degrees(area).tiles(zoom))
    }
}
