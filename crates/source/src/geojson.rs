//! The polygons in a GeoJSON file.
//!
//! Coordinates are parsed straight into numbers. A tree of JSON values would take ten times the memory
//! of a coastline of a million points.

use serde::Deserialize;
use serde::de::{Deserializer, Error, IgnoredAny, SeqAccess, Visitor};
use serde_json::value::RawValue;
use smalti_archive::Polygon;
use smalti_manifest::decode_text;

/// In degrees. A longer step between two points is more likely a short one across the antimeridian.
const LONGEST_EDGE: f64 = 270.0;

/// A geometry, a feature or a collection of either.
#[derive(Deserialize)]
struct Object<'a> {
    #[serde(rename = "type")]
    kind: String,
    #[serde(borrow)]
    coordinates: Option<&'a RawValue>,
    geometry: Option<Box<Object<'a>>>,
    #[serde(alias = "geometries")]
    features: Option<Vec<Object<'a>>>,
}

/// A longitude and a latitude, without any height.
struct Position([f64; 2]);

impl<'de> Deserialize<'de> for Position {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self([0.0; 2]))
    }
}

impl<'de> Visitor<'de> for Position {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("a longitude and a latitude")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut numbers: A) -> Result<Self, A::Error> {
        let both = numbers.next_element()?.zip(numbers.next_element()?);
        while numbers.next_element::<IgnoredAny>()?.is_some() {}
        both.map(|both| Self(both.into())).ok_or_else(|| A::Error::invalid_length(1, &self))
    }
}

/// A file's polygons, and what a user should know of how they were read.
///
/// Unless it `may_guess`, an edge that might cross the antimeridian is an error.
pub(crate) fn polygons(
    bytes: &[u8],
    may_guess: bool,
) -> Result<(Vec<Polygon>, Vec<String>), String> {
    let text = decode_text(bytes);
    let root: Object =
        serde_json::from_str(&text).map_err(|error| format!("it is not GeoJSON: {error}"))?;
    let (mut polygons, mut others, mut open) = (Vec::new(), Vec::new(), vec![root]);
    while let Some(Object { kind, coordinates, geometry, features }) = open.pop() {
        let (coordinates, broken) = (coordinates.map(RawValue::get), |error| {
            format!("a {kind} has broken coordinates: {error}")
        });
        let found: Vec<Vec<Vec<Position>>> = match (kind.as_str(), coordinates) {
            ("Polygon", Some(rings)) => vec![serde_json::from_str(rings).map_err(broken)?],
            ("MultiPolygon", Some(polygons)) => serde_json::from_str(polygons).map_err(broken)?,
            _ => Vec::new(),
        };
        others.extend((coordinates.is_some() && !kind.ends_with("Polygon")).then_some(kind));
        let plain =
            |ring: Vec<Position>| ring.into_iter().map(|position| position.0).collect::<Vec<_>>();
        let found =
            found.into_iter().filter(|rings| rings.first().is_some_and(|outer| outer.len() >= 3));
        polygons.extend(found.map(|rings| rings.into_iter().map(plain).collect::<Polygon>()));
        open.extend(
            geometry.map(|geometry| *geometry).into_iter().chain(features.into_iter().flatten()),
        );
    }

    let other = others.last().map(|kind| format!("{kind:?}"));
    if polygons.is_empty() {
        return Err(format!(
            "it has no polygon{}",
            other.map(|kind| format!(", only geometry such as {kind}")).unwrap_or_default()
        ));
    }
    ensure_degrees(&polygons)?;
    let mut warnings = Vec::from_iter(
        other.map(|kind| format!("left out what is no polygon: {}, such as {kind}", others.len())),
    );
    let mut wraps = false;
    for polygon in &mut polygons {
        wraps |= unwrap(polygon);
    }
    if wraps {
        let edge = format!("an edge that spans more than {LONGEST_EDGE} degrees");
        if !may_guess {
            return Err(format!(
                "{edge} may or may not cross the antimeridian; if it does, write 190 for -170, and if not, add a point in its middle"
            ));
        }
        warnings.push(format!("{edge} is taken to cross the antimeridian"));
    }
    Ok((polygons, warnings))
}

fn ensure_degrees(polygons: &[Polygon]) -> Result<(), String> {
    let mut points = polygons.iter().flatten().flatten();
    // Writers round the poles badly.
    match points.find(|[lon, lat]| lon.abs() > 360.0 || lat.abs() > 90.001) {
        None => Ok(()),
        Some([x, y]) if x.abs() <= 90.0 && y.abs() <= 180.0 => {
            Err(format!("the point {x},{y} is off the globe; GeoJSON has the longitude first"))
        }
        Some([x, y]) => Err(format!(
            "the point {x},{y} seems to be in metres, but GeoJSON is in degrees; `ogr2ogr -t_srs EPSG:4326` converts it"
        )),
    }
}

/// Continues rings past 180 degrees where they jump across the map. Returns whether any did.
fn unwrap(polygon: &mut Polygon) -> bool {
    let mut wraps = false;
    // A ring that goes past 180 degrees has no need to jump.
    for ring in polygon.iter_mut().filter(|ring| ring.iter().all(|point| point[0].abs() < 180.01)) {
        let turns = |pair: &[[f64; 2]]| {
            let step = pair[0][0] - pair[1][0];
            // An edge from one end of the map to the other is meant as it is.
            if step.abs() > LONGEST_EDGE && pair.iter().any(|point| point[0].abs() < 179.99) {
                360.0_f64.copysign(step)
            } else {
                0.0
            }
        };
        ring.extend(ring.first().copied());
        let shifts: Vec<_> = ring.windows(2).map(turns).collect();
        // A ring that would not close again goes round a pole, or has one long edge.
        if shifts.iter().sum::<f64>().abs() < 1.0 && shifts.iter().any(|shift| shift.abs() > 1.0) {
            let mut total = 0.0;
            for (point, shift) in ring[1..].iter_mut().zip(shifts) {
                total += shift;
                point[0] += total;
            }
            wraps = true;
        }
    }
    let west = polygon[0].iter().map(|point| point[0]).fold(f64::MAX, f64::min);
    for hole in polygon[1..].iter_mut().filter(|hole| wraps && !hole.is_empty()) {
        let shift = ((hole[0][0] - west) / 360.0).floor() * 360.0;
        for point in hole {
            point[0] -= shift;
        }
    }
    wraps
}
