//! Metadata as MBTiles keeps it: rows of text, with the structured keys inside a `json` row.
//!
//! Folders' `metadata.json` and old PMTiles archives copy that habit, to varying degrees.

use serde_json::{Map, Value};
use smalti_archive::{Bounds, Center, TileType};

use crate::metadata::{check_depth, zoom_of};
use crate::{Metadata, View};

/// Keys whose values are JSON even where a writer has made them text.
const STRUCTURED_KEYS: [&str; 2] = ["vector_layers", "tilestats"];
/// Keys that describe how the source stored its tiles, and would be false of ours.
const STORAGE_KEYS: [&str; 4] = ["scheme", "compression", "tiles", "grids"];

impl Metadata {
    /// From rows. Of repeated names the last counts, since tools add rows to amend a file.
    pub fn from_rows(
        rows: impl IntoIterator<Item = (String, String)>,
        warn: &mut impl FnMut(String),
    ) -> Self {
        let mut all = Map::new();
        for (name, value) in rows {
            let name = name.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
            if all
                .insert(name.into(), value.as_str().into())
                .is_some_and(|earlier| earlier != value)
            {
                warn(format!("the metadata has {name:?} more than once; the last value is used"));
            }
        }
        Self(all)
    }

    /// Lifts the keys of `json` to the top, and parses structured keys that were left as text.
    pub fn unpack(&mut self, warn: &mut impl FnMut(String)) {
        match self.0.shift_remove("json").map(parse_text) {
            None | Some(Ok(Value::Null)) => {}
            Some(Ok(Value::Object(inner))) => match Self::new(inner) {
                Ok(Self(inner)) => {
                    for (key, value) in inner {
                        self.0.entry(key).or_insert(value);
                    }
                }
                Err(cause) => warn(format!("the metadata's json is left out: {cause}")),
            },
            Some(Ok(_)) => warn("the metadata's json is not an object and is left out".into()),
            Some(Err(error)) => {
                warn(format!("the metadata's json is broken and is left out: {error}"))
            }
        }
        for key in STRUCTURED_KEYS {
            let Some(value) = self.0.get_mut(key) else { continue };
            match parse_text(value.take()).ok().filter(|parsed| check_depth(parsed).is_ok()) {
                Some(parsed) if parsed.is_array() == (key == "vector_layers") => *value = parsed,
                _ => {
                    self.0.shift_remove(key);
                    warn(format!("the metadata's {key} is broken and is left out"));
                }
            }
        }
    }

    /// Drops the keys about how the source stored its tiles.
    pub fn forget_storage(&mut self) {
        let keeps_scheme = self.get("s2tilejson").is_some() && !self.has_scheme("tms");
        self.0.retain(|key, _| {
            let is_about_storage = STORAGE_KEYS.iter().any(|known| key.eq_ignore_ascii_case(known));
            !is_about_storage || (keeps_scheme && key == "scheme")
        });
    }

    /// S2-TileJSON's `encoding` is the tiles' compression, which ingest may have changed.
    pub fn restate_encoding(&mut self, compression: smalti_archive::Compression) {
        if self.0.contains_key("s2tilejson") {
            let dialect = if self.0.contains_key("centerpoint") {
                crate::Dialect::Current
            } else {
                crate::Dialect::Spec
            };
            self.0.insert("encoding".into(), dialect.encoding(compression).into());
        }
    }

    /// Says that tiles are addressed by face, as a folder of S2 tiles must.
    pub fn state_cube(&mut self) {
        self.0.entry("s2tilejson").or_insert("1.0.0".into());
        self.0.insert("scheme".into(), "fzxy".into());
    }

    /// Whether `scheme` is `name`, with both in any case.
    pub fn has_scheme(&self, name: &str) -> bool {
        let scheme = self.get_in_any_case("scheme").and_then(Value::as_str);
        scheme.is_some_and(|scheme| scheme.trim().eq_ignore_ascii_case(name))
    }

    /// The value of a key that writers also spell with capitals.
    pub fn get_in_any_case(&self, key: &str) -> Option<&Value> {
        let alike = || self.0.iter().find(|(other, _)| other.eq_ignore_ascii_case(key));
        self.get(key).or_else(|| Some(alike()?.1))
    }

    /// The stated bounds, sensible or not.
    pub fn bounds(&self) -> Option<Bounds> {
        Some(Bounds::from_degrees(numbers(self.get("bounds")?)?.try_into().ok()?))
    }

    /// The stated centre, at zoom 0 if it gives none.
    pub fn center(&self) -> Option<Center> {
        match numbers(self.get("center")?)?[..] {
            [lon, lat] => Some(Center::from_degrees(lon, lat, 0)),
            [lon, lat, zoom] => Some(Center::from_degrees(lon, lat, zoom_of(&zoom.into())?)),
            _ => None,
        }
    }

    /// The stated `minzoom` or `maxzoom`.
    pub fn zoom(&self, key: &str) -> Option<u8> {
        zoom_of(self.get(key)?)
    }

    /// States a view in full, as a tileset with no header of its own needs.
    pub fn state(&mut self, view: &View) {
        for key in ["minzoom", "maxzoom", "bounds", "center"] {
            self.0.entry(key).or_insert(Value::Null);
        }
        self.restate(view);
    }

    /// The rows of an MBTiles file. Its specification calls vector tiles `pbf` and wants a name.
    pub fn to_rows(&self, view: &View, default_name: &str) -> Vec<(String, String)> {
        let mut all = self.clone();
        all.0.extend(["minzoom", "maxzoom", "bounds", "center"].map(|key| (key.into(), "".into())));
        all.restate(view);
        all.0.entry("name").or_insert(default_name.into());
        if self.declared_type() == Some(TileType::MVT) {
            all.0.insert("format".into(), "pbf".into());
            all.0.entry("vector_layers").or_insert(Value::Array(Vec::new()));
        }
        let (mut rows, mut structured) = (Vec::new(), Map::new());
        for (key, value) in all.0 {
            match value {
                Value::String(text) if key != "json" => rows.push((key, text)),
                other => drop(structured.insert(key, other)),
            }
        }
        rows.extend(
            (!structured.is_empty())
                .then(|| ("json".into(), Value::Object(structured).to_string())),
        );
        rows
    }
}

/// Parses text as JSON, and again if that gives text: some writers encode twice.
fn parse_text(value: Value) -> serde_json::Result<Value> {
    let Value::String(text) = value else { return Ok(value) };
    match text.trim_start_matches('\u{feff}').trim() {
        "" => Ok(Value::Null),
        text => parse_text(serde_json::from_str(text)?),
    }
}

/// A list of numbers, as an array or as text with any usual separator.
fn numbers(value: &Value) -> Option<Vec<f64>> {
    let text = value.as_str().map_or_else(|| value.to_string(), String::from);
    let words = text
        .split(|c: char| c.is_whitespace() || ",;[]()\"".contains(c))
        .filter(|word| !word.is_empty());
    words.map(|word| word.parse().ok().filter(|number: &f64| number.is_finite())).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn read(rows: &[(&str, &str)]) -> (Metadata, Vec<String>) {
        let mut warnings = Vec::new();
        let mut warn = |warning| warnings.push(warning);
        let mut metadata = Metadata::from_rows(
            rows.iter().map(|&(name, value)| (name.into(), value.into())),
            &mut warn,
        );
        metadata.unpack(&mut warn);
        (metadata, warnings)
    }

    #[test]
    fn layers_are_found_however_they_were_wrapped() {
        for row in [
            ("json", r#"{"vector_layers": [{"id": "a"}]}"#),
            ("json", r#""{\"vector_layers\": [{\"id\": \"a\"}]}""#),
            ("vector_layers", r#"[{"id": "a"}]"#),
        ] {
            let (metadata, warnings) = read(&[row]);
            assert_eq!(
                (json!(metadata), warnings),
                (json!({"vector_layers": [{"id": "a"}]}), Vec::new())
            );
        }
    }

    #[test]
    fn a_repeated_row_warns_only_if_it_disagrees() {
        assert_eq!(read(&[("name", "a"), ("name", "a")]).1.len(), 0);
        let (metadata, warnings) = read(&[("name", "a"), (" name", "b")]);
        assert_eq!((metadata.text("name"), warnings.len()), (Some("b"), 1));
    }

    #[test]
    fn bounds_are_read_in_every_usual_spelling() {
        for text in
            ["1,2,3.5,4", " 1, 2, 3.5, 4 ", "[1, 2, 3.5, 4]", "1 2 3.5 4", r#"["1","2","3.5","4"]"#]
        {
            assert_eq!(read(&[("bounds", text)]).0.bounds(), Bounds::parse("1,2,3.5,4"), "{text}");
        }
        assert_eq!(read(&[("bounds", "1,5,2,5,3,5,4,5")]).0.bounds(), None);
    }
}
