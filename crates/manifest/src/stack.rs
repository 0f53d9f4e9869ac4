//! The metadata of several tilesets that are read as one.

use serde_json::{Map, Value};

use crate::Metadata;
use crate::metadata::{recount_layers, zoom_of};

/// As MapLibre sets credits apart.
const CREDIT_SEPARATOR: &str = " | ";
/// The keys that say how a terrain tile's colours become heights.
const TERRAIN_KEYS: [&str; 5] = ["encoding", "redFactor", "greenFactor", "blueFactor", "baseShift"];

impl Metadata {
    /// Takes in the metadata of a lower source of a stack.
    ///
    /// Our keys win, but every credit is kept, and vector layers merge by id.
    pub fn merge(&mut self, lower: Self) {
        for (key, value) in lower.0 {
            match (key.as_str(), self.0.get_mut(&key), value) {
                ("vector_layers", Some(Value::Array(ours)), Value::Array(theirs)) => {
                    for layer in theirs {
                        merge_layer(ours, layer);
                    }
                }
                ("tilestats", Some(Value::Object(ours)), Value::Object(theirs)) => {
                    merge_statistics(ours, &theirs);
                }
                ("attribution" | "attributions", Some(ours), theirs) => merge_credits(ours, theirs),
                (_, Some(_), _) => {}
                (_, None, value) => drop(self.0.insert(key, value)),
            }
        }
    }

    /// Takes in the layers and the credits of a patch, and nothing else of it.
    pub fn widen(&mut self, mut patch: Self) {
        patch.0.retain(|key, _| {
            ["vector_layers", "tilestats", "attribution", "attributions"].contains(&key.as_str())
        });
        // A layer of ours that states no zoom reaches all, and the patch must not narrow it.
        let layers = patch.0.get_mut("vector_layers").and_then(Value::as_array_mut);
        for layer in layers.into_iter().flatten().filter_map(Value::as_object_mut) {
            let own = self.get("vector_layers").and_then(Value::as_array).into_iter().flatten();
            if let Some(own) = own.into_iter().find(|own| own.get("id") == layer.get("id")) {
                layer.retain(|key, _| !key.ends_with("zoom") || own.get(key).is_some());
            }
        }
        self.merge(patch);
    }

    /// How the pictures encode heights, if it says so.
    pub fn terrain_encoding(&self) -> Option<String> {
        // In S2-TileJSON, `encoding` is the tiles' compression.
        self.text("encoding").filter(|_| self.get("s2tilejson").is_none())?;
        let words = TERRAIN_KEYS.iter().filter_map(|key| self.get(key)).map(|value| {
            value.as_str().map_or_else(|| value.to_string(), |text| text.trim().to_lowercase())
        });
        Some(words.collect::<Vec<_>>().join(" "))
    }
}

fn merge_credits(ours: &mut Value, theirs: Value) {
    match (ours, theirs) {
        (Value::Object(ours), Value::Object(theirs)) => {
            for (name, link) in theirs {
                ours.entry(name).or_insert(link);
            }
        }
        // S2-TileJSON has an object of names and links, where others have text.
        (Value::Object(ours), Value::String(theirs)) => _ = ours.entry(theirs).or_insert("".into()),
        (Value::String(ours), Value::Object(theirs)) => {
            theirs.keys().for_each(|name| add_credit(ours, name))
        }
        (Value::String(ours), Value::String(theirs)) => {
            theirs.split(CREDIT_SEPARATOR).for_each(|credit| add_credit(ours, credit));
        }
        _ => {}
    }
}

fn add_credit(credits: &mut String, credit: &str) {
    let credit = credit.trim();
    if credits.trim().is_empty() {
        credit.clone_into(credits);
    } else if !credit.is_empty()
        && credits.split(CREDIT_SEPARATOR).all(|known| known.trim() != credit)
    {
        credits.extend([CREDIT_SEPARATOR, credit]);
    }
}

fn merge_statistics(ours: &mut Map<String, Value>, theirs: &Map<String, Value>) {
    if let (Some(Value::Array(layers)), Some(Value::Array(more))) =
        (ours.get_mut("layers"), theirs.get("layers"))
    {
        for layer in more {
            if layers.iter().all(|known| known["layer"] != layer["layer"]) {
                layers.push(layer.clone());
            }
        }
    }
    recount_layers(ours);
}

/// A layer that both have gets the union of their fields and zooms.
fn merge_layer(layers: &mut Vec<Value>, lower: Value) {
    let same = layers
        .iter_mut()
        .filter_map(Value::as_object_mut)
        .find(|layer| layer.get("id") == lower.get("id"));
    let (Some(ours), Some(theirs)) = (same, lower.as_object()) else { return layers.push(lower) };
    for (key, value) in theirs {
        match (key.as_str(), ours.entry(key).or_insert_with(|| value.clone()), value) {
            ("fields", Value::Object(fields), Value::Object(more)) => {
                for (name, kind) in more {
                    fields.entry(name).or_insert_with(|| kind.clone());
                }
            }
            ("minzoom", zoom, _) if zoom_of(value) < zoom_of(zoom) => zoom.clone_from(value),
            ("maxzoom", zoom, _) if zoom_of(value) > zoom_of(zoom) => zoom.clone_from(value),
            _ => {}
        }
    }
}
