//! Reading a manifest of any version.

use serde::Deserialize;

use crate::{ManifestError, Mosaic, decode_text, legacy};

impl Mosaic {
    /// Parses a manifest of version 1 or older.
    pub fn parse(bytes: &[u8]) -> Result<Self, ManifestError> {
        #[derive(Deserialize)]
        struct Outline {
            version: Option<serde_json::Value>,
            slices: Option<serde::de::IgnoredAny>,
            tilejson: Option<serde::de::IgnoredAny>,
        }
        let text = decode_text(bytes);
        let Outline { version, slices, tilejson } = parse_json(&text)?;
        match version.as_ref().and_then(serde_json::Value::as_u64) {
            Some(later) if later > Self::VERSION => Err(ManifestError::Version(later)),
            _ if slices.is_none() => match parse_json(&text).map(legacy::upgrade) {
                Ok(Some(upgraded)) => Ok(upgraded),
                Err(error) if legacy::is_within_header(&error) => Err(error),
                _ if tilejson.is_some() => Err(ManifestError::TileJson),
                // If it is no old manifest either, the error is about what a current one lacks.
                _ => parse_json(&text),
            },
            _ => parse_json(&text),
        }
    }
}

fn parse_json<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T, ManifestError> {
    Ok(serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(text))?)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn manifest() -> serde_json::Value {
        let slice = json!({"min_lon_e7": -5, "min_lat_e7": -6, "max_lon_e7": 7, "max_lat_e7": 8, "min_zoom": 0, "max_zoom": 3});
        let mut header = slice.clone();
        let rest = json!({"center_zoom": 1, "center_lon_e7": 2, "center_lat_e7": 3, "tile_type": 1, "tile_compression": 2});
        header.as_object_mut().unwrap().extend(rest.as_object().unwrap().clone());
        json!({"version": 1, "metadata": {"name": "x"}, "header": header, "slices": {"b": {"header": slice}, "a": {"header": slice}}})
    }

    #[test]
    fn a_manifest_round_trips_with_its_slices_in_order() {
        let text = format!("{:#}\n", manifest());
        assert_eq!(Mosaic::parse(text.as_bytes()).unwrap().to_json(), text);
    }

    #[test]
    fn a_mistyped_value_is_named_by_its_path() {
        let mut manifest = manifest();
        manifest["slices"]["a"]["header"]["max_zoom"] = "deep".into();
        let error = Mosaic::parse(manifest.to_string().as_bytes()).unwrap_err().to_string();
        assert!(error.contains("slices.a.header.max_zoom"), "{error}");
    }

    #[test]
    fn a_later_version_is_refused_by_number() {
        assert!(matches!(
            Mosaic::parse(br#"{"version": 2, "slices": []}"#),
            Err(ManifestError::Version(2))
        ));
    }
}
