//! From an image's own coordinates to degrees and Web Mercator zooms.

use std::f64::consts::PI;
use std::ops::RangeInclusive;

use proj4rs::Proj;

use crate::GeoTiffError;
use crate::header::Header;

/// A straight edge bends when it is projected, so each is followed in this many steps.
const STEPS: u8 = 22;
const EARTH_RADIUS: f64 = 6_378_137.0;
const MAX_MERCATOR_LATITUDE: f64 = 85.06;
const TILE_PIXELS: f64 = 256.0;
const MAX_ZOOM: f64 = 24.0;

struct System {
    own: Proj,
    degrees: Proj,
}

impl System {
    fn new(epsg: u16) -> Option<Self> {
        Some(Self {
            own: Proj::from_epsg_code(epsg).ok()?,
            degrees: Proj::from_epsg_code(4326).ok()?,
        })
    }

    fn to_degrees(&self, [x, y]: [f64; 2]) -> Option<[f64; 2]> {
        let mut point = if self.own.is_latlong() {
            (x.to_radians(), y.clamp(-90.0, 90.0).to_radians(), 0.0)
        } else {
            (x, y, 0.0)
        };
        proj4rs::transform::transform(&self.own, &self.degrees, &mut point).ok()?;
        // An image in metres that claims degrees must not be wrapped onto the globe.
        let is_sane = !self.own.is_latlong() || (x.abs() <= 720.0 && y.abs() <= 180.0);
        Some([point.0.to_degrees(), point.1.to_degrees()])
            .filter(|point| is_sane && point.iter().all(|value| value.is_finite()))
    }
}

/// An image's bounds in degrees, with the east past 180 if it crosses there, and its zooms.
pub(crate) fn locate(header: &Header) -> Result<([f64; 4], RangeInclusive<u8>), GeoTiffError> {
    let system = System::new(header.epsg).ok_or(GeoTiffError::UnknownSystem(header.epsg))?;
    let shares = || (0..STEPS).map(|step| f64::from(step) / f64::from(STEPS));
    let sides = [|t| (t, 0.0), |t| (1.0, t), |t: f64| (1.0 - t, 1.0), |t: f64| (0.0, 1.0 - t)];
    let outline = sides
        .into_iter()
        .flat_map(|side: fn(f64) -> (f64, f64)| shares().map(side))
        .chain([(0.0, 0.0)]);
    let mut ring: Vec<_> =
        outline.filter_map(|(across, down)| system.to_degrees(header.at(across, down))).collect();
    if ring.len() < usize::from(STEPS) {
        return Err(GeoTiffError::OffTheGlobe);
    }

    // Longitudes run on past 180 rather than jump. A ring around a pole then ends a turn from its start.
    for at in 1..ring.len() {
        ring[at][0] -= ((ring[at][0] - ring[at - 1][0]) / 360.0).round() * 360.0;
    }
    let [west, mut south, east, mut north] = envelope(ring.iter().copied());
    let holds_pole = (ring[ring.len() - 1][0] - ring[0][0]).abs() > 180.0;
    if holds_pole {
        (south, north) = if north + south > 0.0 { (south, 90.0) } else { (-90.0, north) };
    }
    // Rounding must not turn an edge on the antimeridian into a crossing.
    let turns = ((west + 180.0 + 1e-7) / 360.0).floor() * 360.0;
    let (west, east) = match (west - turns, east - turns) {
        (west, east) if holds_pole || east - west >= 360.0 - 1e-7 => (-180.0, 180.0),
        (west, east) => {
            (west.max(-180.0), if east < 180.0 + 1e-7 { east.min(180.0) } else { east })
        }
    };
    Ok(([west, south, east, north], zooms(header, &ring)))
}

fn envelope(points: impl Iterator<Item = [f64; 2]>) -> [f64; 4] {
    let nothing = [f64::INFINITY, f64::INFINITY, f64::NEG_INFINITY, f64::NEG_INFINITY];
    points.fold(nothing, |[west, south, east, north], [x, y]| {
        [west.min(x), south.min(y), east.max(x), north.max(y)]
    })
}

/// The zooms that GDAL's tools arrive at: a warp keeps the number of pixels along the diagonal, and
/// overviews halve the image until its shorter side fits a tile.
#[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "clamped to the zooms")]
fn zooms(header: &Header, ring: &[[f64; 2]]) -> RangeInclusive<u8> {
    let mercator = |[lon, lat]: [f64; 2]| {
        let lat = lat.clamp(-MAX_MERCATOR_LATITUDE, MAX_MERCATOR_LATITUDE);
        [lon.to_radians(), lat.to_radians().tan().asinh()].map(|angle| angle * EARTH_RADIUS)
    };
    let [west, south, east, north] = envelope(ring.iter().copied().map(mercator));
    let ([first_x, first_y], [last_x, last_y]) =
        (mercator(ring[0]), mercator(ring[ring.len() / 2]));
    let ([width, height], extent) = (header.size, [east - west, north - south]);
    let (pixel, shorter) = if header.epsg == 3857 {
        ((extent[0] / width).max(extent[1] / height), width.min(height))
    } else {
        let pixel = (last_x - first_x).hypot(last_y - first_y) / width.hypot(height);
        (pixel, (extent[0].min(extent[1]) / pixel).round())
    };
    let overviews =
        (0..32).find(|&level| (shorter / 2f64.powi(level)).floor() <= TILE_PIXELS).unwrap_or(0);
    let zoom = |pixel: f64| {
        (2.0 * PI * EARTH_RADIUS / TILE_PIXELS / pixel).log2().round().clamp(0.0, MAX_ZOOM) as u8
    };
    zoom(pixel * 2f64.powi(overviews))..=zoom(pixel)
}
