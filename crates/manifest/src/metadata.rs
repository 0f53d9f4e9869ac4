use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use smalti_archive::{Bounds, Center, TileType};

use crate::{VectorLayer, decode_text};

/// Levels of objects and arrays. A manifest wraps metadata in a few more, and is read to 127.
const MAX_DEPTH: usize = 100;
/// Keys that clients refuse unless they are strings.
pub(crate) const TEXT_KEYS: [&str; 5] = ["name", "description", "attribution", "version", "type"];
/// Keys without which a map cannot be drawn or credited.
const ESSENTIAL_KEYS: [&str; 15] = [
    "tileSize",
    "s2tilejson",
    "scheme",
    "extension",
    "layers",
    "attributions",
    "minzoom",
    "maxzoom",
    "name",
    "attribution",
    "version",
    "type",
    "format",
    "encoding",
    "vector_layers",
];

/// The part of the world that a tileset, or a slice of one, shows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct View {
    /// The area.
    pub bounds: Bounds,
    /// The zooms that have tiles.
    pub zooms: RangeInclusive<u8>,
    /// Where the map opens.
    pub center: Center,
}

impl View {
    /// A view that opens at `preferred` if that is in sight, or else in the middle of `focus`.
    pub fn new(
        bounds: Bounds,
        zooms: RangeInclusive<u8>,
        preferred: Center,
        focus: Bounds,
    ) -> Self {
        let in_sight = bounds.contains(preferred.lon, preferred.lat);
        let (lon, lat) = if in_sight {
            (preferred.lon, preferred.lat)
        } else {
            bounds.intersection(focus).unwrap_or(bounds).middle()
        };
        let zoom = preferred.zoom.max(*zooms.start()).min(*zooms.end());
        Self { bounds, zooms, center: Center { zoom, lon, lat } }
    }
}

/// A tileset's JSON metadata. Keys keep their order, and unknown ones pass through.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Metadata(pub(crate) Map<String, Value>);

/// Fails if a key with this value would take metadata past [`MAX_DEPTH`].
pub(crate) fn check_depth(value: &Value) -> Result<(), String> {
    fn depth(value: &Value) -> usize {
        match value {
            Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
            Value::Object(members) => 1 + members.values().map(depth).max().unwrap_or(0),
            _ => 0,
        }
    }
    if depth(value) < MAX_DEPTH {
        Ok(())
    } else {
        Err(format!("it is nested past the limit of {MAX_DEPTH} levels"))
    }
}

impl Metadata {
    /// Parses a JSON object. Blank text and `null` are an empty one.
    pub fn parse(bytes: &[u8]) -> Result<Self, serde_json::Error> {
        match decode_text(bytes).trim() {
            "" | "null" => Ok(Self::default()),
            text => Self::new(serde_json::from_str(text)?).map_err(serde::de::Error::custom),
        }
    }

    pub(crate) fn new(object: Map<String, Value>) -> Result<Self, String> {
        object.values().try_for_each(check_depth)?;
        Ok(Self(object))
    }

    /// Without the keys that are nested too deep. A manifest's metadata is read even if it has some.
    #[must_use]
    pub fn within_depth(&self) -> Self {
        let mut shallow = self.clone();
        shallow.0.retain(|_, value| check_depth(value).is_ok());
        shallow
    }

    /// Compact JSON.
    pub fn to_json(&self) -> String {
        json!(self).to_string()
    }

    /// The value of a key.
    pub fn get(&self, key: &str) -> Option<&Value> {
        self.0.get(key)
    }

    /// The value of a key, if it is a string.
    pub fn text(&self, key: &str) -> Option<&str> {
        self.get(key)?.as_str()
    }

    /// The ids of the vector layers.
    pub fn layer_ids(&self) -> impl Iterator<Item = &str> {
        let layers = self.get("vector_layers").and_then(Value::as_array);
        layers.into_iter().flatten().filter_map(|layer| layer.get("id")?.as_str())
    }

    /// The vector layers within some zooms, each with the `id` and the text `fields` that specifications demand.
    pub fn vector_layers(&self, zooms: &RangeInclusive<u8>) -> Vec<VectorLayer> {
        let mut narrowed = self.essentials();
        narrowed.keep_zooms(zooms);
        let tidy = |layer: &mut Value| {
            let mut rest = std::mem::take(layer.as_object_mut()?);
            let text =
                |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
            let (id, fields) =
                (text(&rest.shift_remove("id")?), rest.shift_remove("fields").unwrap_or_default());
            rest.retain(|key, value| key != "description" || value.is_string());
            let fields = fields
                .as_object()
                .into_iter()
                .flatten()
                .map(|(name, kind)| (name.clone(), text(kind)))
                .collect();
            Some(VectorLayer { id, fields, rest })
        };
        narrowed.layers_mut().into_iter().flatten().filter_map(tidy).collect()
    }

    /// `version` as three numbers, which specifications demand and tile writers seldom give.
    pub fn semantic_version(&self) -> String {
        let stated = self.text("version").unwrap_or_default();
        let padded = ["", ".0", ".0.0"]
            .into_iter()
            .find_map(|rest| crate::fields::parse_version(&format!("{stated}{rest}")));
        padded.unwrap_or([1, 0, 0]).map(|number| number.to_string()).join(".")
    }

    /// Whether it says that tiles are addressed by a face of the S2 cube.
    pub fn is_on_cube(&self) -> bool {
        self.has_scheme("fzxy")
            || (self.get("s2tilejson").is_some() && self.get("scheme").is_none())
    }

    /// The tile type that `format` names, under any of its spellings.
    pub fn declared_type(&self) -> Option<TileType> {
        let format =
            self.text("format").or_else(|| self.text("extension"))?.trim().to_ascii_lowercase();
        Some(match format.rsplit('/').next()?.trim_start_matches('.') {
            "mvt" | "pbf" | "x-protobuf" | "vnd.mapbox-vector-tile" => TileType::MVT,
            "png" | "png8" | "png32" => TileType::PNG,
            "jpg" | "jpeg" => TileType::JPEG,
            "webp" => TileType::WEBP,
            "avif" => TileType::AVIF,
            "mlt" | "vnd.maplibre-tile" | "vnd.maplibre-vector-tile" => TileType::MLT,
            _ => return None,
        })
    }

    /// Gives known keys the spelling and the types that clients insist on.
    pub fn normalize(&mut self, tile_type: TileType) {
        if let Some(format) = tile_type.format() {
            self.0.insert("format".into(), format.into());
        }
        // Its attribution is an object of names and links.
        let is_s2_tile_json = self.0.contains_key("s2tilejson");
        for key in TEXT_KEYS {
            match self.0.get_mut(key) {
                None | Some(Value::String(_)) => {}
                Some(Value::Object(_)) if is_s2_tile_json => {}
                Some(Value::Null) => drop(self.0.shift_remove(key)),
                Some(other) => *other = other.to_string().into(),
            }
        }
        for layer in self.layers_mut().into_iter().flatten().filter_map(Value::as_object_mut) {
            for key in ["minzoom", "maxzoom"] {
                match layer.get(key).and_then(zoom_of) {
                    Some(zoom) => layer[key] = zoom.into(),
                    None => drop(layer.shift_remove(key)),
                }
            }
        }
    }

    /// Rewrites the keys that repeat a header's fields, where they are present, in their own style.
    pub fn restate(&mut self, view: &View) {
        let [lon, lat] = view.center.degrees();
        let fields = [
            ("minzoom", json!(view.zooms.start())),
            ("maxzoom", json!(view.zooms.end())),
            ("bounds", json!(view.bounds.degrees())),
            ("center", json!([lon, lat, view.center.zoom])),
        ];
        for (key, value) in fields {
            // In S2-TileJSON, `bounds` and `center` are objects and mean something else.
            if let Some(old) = self.0.get_mut(key).filter(|old| !old.is_object()) {
                *old = if old.is_string() {
                    value.to_string().trim_matches(['[', ']']).into()
                } else {
                    value
                };
            }
        }
    }

    /// Narrows each vector layer to `zooms`, and drops the layers that lie outside them.
    pub fn keep_zooms(&mut self, zooms: &RangeInclusive<u8>) {
        let Some(layers) = self.layers_mut() else { return };
        layers.retain_mut(|layer| {
            let Some(layer) = layer.as_object_mut() else { return true };
            let min = layer.get("minzoom").and_then(zoom_of).unwrap_or(u8::MIN).max(*zooms.start());
            let max = layer.get("maxzoom").and_then(zoom_of).unwrap_or(u8::MAX).min(*zooms.end());
            layer.extend([("minzoom".into(), min.into()), ("maxzoom".into(), max.into())]);
            min <= max
        });
    }

    /// Drops the vector layers, and their statistics, whose names `keep` refuses.
    pub fn retain_layers(&mut self, keep: impl Fn(&str) -> bool) {
        let retain = |layers: Option<&mut Vec<Value>>, key: &str| {
            layers.map(|layers| layers.retain(|layer| layer[key].as_str().is_none_or(&keep)))
        };
        retain(self.layers_mut(), "id");
        if let Some(Value::Object(stats)) = self.0.get_mut("tilestats") {
            retain(stats.get_mut("layers").and_then(Value::as_array_mut), "layer");
            recount_layers(stats);
        }
    }

    /// Drops the hashes of a whole file's tiles, which are false of anything that is made from it.
    pub fn forget_hashes(&mut self) {
        self.0.retain(|key, _| !key.starts_with("agg_tiles_hash"));
    }

    /// Sets a key.
    pub fn set(&mut self, key: &str, value: Value) {
        self.0.insert(key.into(), value);
    }

    /// Only what a map needs to be drawn and credited.
    #[must_use]
    pub fn essentials(&self) -> Self {
        let kept = self.0.iter().filter(|(key, _)| ESSENTIAL_KEYS.contains(&key.as_str()));
        Self(kept.map(|(key, value)| (key.clone(), value.clone())).collect())
    }

    fn layers_mut(&mut self) -> Option<&mut Vec<Value>> {
        self.0.get_mut("vector_layers")?.as_array_mut()
    }
}

/// Makes the `layerCount` of some `tilestats` that of their layers.
pub(crate) fn recount_layers(stats: &mut Map<String, Value>) {
    let count = stats.get("layers").and_then(Value::as_array).map(Vec::len);
    if let Some((stated, count)) = stats.get_mut("layerCount").zip(count) {
        *stated = count.into();
    }
}

#[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "saturates")]
pub(crate) fn zoom_of(value: &Value) -> Option<u8> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok()).map(|zoom| zoom as u8)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn metadata(value: Value) -> Metadata {
        serde_json::from_value(value).unwrap()
    }

    #[test]
    fn known_keys_get_the_types_that_clients_want_and_others_stay() {
        let layer = json!({"id": "a", "minzoom": "2", "maxzoom": 9.0});
        let mut untidy = metadata(
            json!({"format": "pbf", "version": 2, "type": null, "x": [1], "vector_layers": [layer]}),
        );
        untidy.normalize(TileType::MVT);
        let layer = json!({"id": "a", "minzoom": 2, "maxzoom": 9});
        assert_eq!(
            untidy,
            metadata(json!({"format": "mvt", "version": "2", "x": [1], "vector_layers": [layer]}))
        );
    }

    #[test]
    fn layers_are_narrowed_to_a_band() {
        let mut all = metadata(
            json!({"vector_layers": [{"id": "a", "maxzoom": 3}, {"id": "b", "minzoom": 6}]}),
        );
        all.keep_zooms(&(4..=8));
        assert_eq!(
            all,
            metadata(json!({"vector_layers": [{"id": "b", "minzoom": 6, "maxzoom": 8}]}))
        );
    }

    #[test]
    fn header_fields_are_restated_in_the_style_they_came_in() {
        let mut stale =
            metadata(json!({"bounds": "0,0,1,1", "center": [0, 0, 0], "maxzoom": "14"}));
        let bounds = Bounds::from_degrees([10.5, 40.0, 11.5, 42.0]);
        stale.restate(&View::new(bounds, 3..=5, Center::default(), bounds));
        assert_eq!(
            stale,
            metadata(
                json!({"bounds": "10.5,40.0,11.5,42.0", "center": [11.0, 41.0, 3], "maxzoom": "5"})
            )
        );
    }
}
