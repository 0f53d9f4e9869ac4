//! Whether metadata puts its tiles on another grid than Web Mercator's.

use serde_json::Value;

use crate::Metadata;

const CRS_KEYS: [&str; 4] = ["crs", "srs", "tile_matrix_set", "tilematrixset"];
/// The codes that Web Mercator has had, and words for it without their spaces and dashes.
const WEB_MERCATOR_CODES: [&str; 6] = ["3857", "3785", "900913", "102100", "102113", "41001"];
const WEB_MERCATOR_NAMES: [&str; 6] = [
    "webmercator",
    "pseudomercator",
    "sphericalmercator",
    "globalmercator",
    "googlemaps",
    "projmerca6378137b6378137",
];
/// `profile` also names a style or a schema, so only these words in it speak of a grid.
const OTHER_PROFILES: [&str; 5] = ["geodetic", "raster", "local", "quad", "epsg"];
/// A CRS in well-known text takes a page.
const MAX_NAME_CHARS: usize = 80;

impl Metadata {
    /// The CRS or profile that it states, unless that is Web Mercator.
    pub fn foreign_grid(&self) -> Option<String> {
        let stated = |key: &str| {
            let text = match self.get_in_any_case(key)? {
                Value::Null => return None,
                Value::String(text) => text.trim().to_owned(),
                other => other.to_string(),
            };
            (!text.is_empty() && !is_web_mercator(&text)).then_some(text)
        };
        let profile = stated("profile").filter(|profile| {
            OTHER_PROFILES.iter().any(|word| profile.to_lowercase().contains(word))
        });
        let name = match (CRS_KEYS.into_iter().find_map(stated), profile) {
            (Some(crs), Some(profile)) => format!("{profile} ({crs})"),
            (crs, profile) => crs.or(profile)?,
        };
        Some(name.chars().take(MAX_NAME_CHARS).collect())
    }
}

fn is_web_mercator(name: &str) -> bool {
    let letters = name.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
    letters == "mercator"
        || WEB_MERCATOR_NAMES.iter().any(|known| letters.contains(known))
        || name.split(|c: char| !c.is_ascii_digit()).any(|code| WEB_MERCATOR_CODES.contains(&code))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn grid_of(metadata: Value) -> Option<String> {
        serde_json::from_value::<Metadata>(metadata).unwrap().foreign_grid()
    }

    #[test]
    fn web_mercator_is_known_by_all_its_names() {
        for crs in [
            json!("EPSG:3857"),
            json!(900_913),
            json!("WebMercatorQuad"),
            json!({"wkid": 102_100}),
            json!(""),
        ] {
            assert_eq!(grid_of(json!({"crs": crs, "profile": "global-mercator"})), None, "{crs}");
        }
        assert_eq!(grid_of(json!({"profile": "openmaptiles"})), None);
    }

    #[test]
    fn other_mercators_are_foreign() {
        for crs in ["EPSG:3395", "WorldMercatorWGS84Quad", "Transverse Mercator", "EPSG:38571"] {
            assert_eq!(grid_of(json!({"SRS": crs})).as_deref(), Some(crs));
        }
    }
}
