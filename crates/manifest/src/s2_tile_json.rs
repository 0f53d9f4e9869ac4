//! S2-TileJSON 1.0.0, under both the names of its specification and those of its current schema.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use smalti_archive::Compression;

use crate::fields::{self, Checked, Fields, anything, holds};

const SCHEMES: [&str; 5] = ["fzxy", "tfzxy", "xyz", "txyz", "tms"];
const ENCODINGS: [&str; 5] = ["none", "gzip", "gz", "br", "zstd"];
const PRIMITIVES: [&str; 7] = ["string", "u64", "i64", "f32", "f64", "bool", "null"];

/// Which key names a document has. Its authors renamed four without a new version number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Dialect {
    /// `attribution`, `bounds`, `facesbounds` and `center`, as in the text of 1.0.0.
    #[default]
    Spec,
    /// `attributions`, `wmbounds`, `s2bounds` and `centerpoint`.
    Current,
}

/// The first and last column and row that have tiles, by zoom.
pub type ZoomBounds = BTreeMap<u8, [u32; 4]>;

/// Where a map opens.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the specification documents its keys")]
pub struct CenterPoint {
    pub lon: f64,
    pub lat: f64,
    pub zoom: u8,
}

/// An entry of `vector_layers`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the specification documents its keys")]
pub struct VectorLayer {
    pub id: String,
    pub fields: IndexMap<String, String>,
    /// `description`, `minzoom`, `maxzoom` and whatever else it has.
    #[serde(flatten)]
    pub rest: Map<String, Value>,
}

/// An entry of `layers`.
#[derive(Clone, Debug, Default, PartialEq)]
#[expect(missing_docs, reason = "the specification documents its keys")]
pub struct S2Layer {
    pub description: Option<String>,
    pub minzoom: u8,
    pub maxzoom: u8,
    pub draw_types: Vec<u8>,
    pub shape: Map<String, Value>,
    pub m_shape: Option<Map<String, Value>>,
    /// Unknown keys, and optional ones whose value is invalid.
    pub unknown: Map<String, Value>,
}

/// A tileset on the S2 cube or in Web Mercator. The fields are the specification's keys.
#[derive(Clone, Debug, Default, PartialEq)]
#[expect(missing_docs, reason = "the specification documents its keys")]
pub struct S2TileJson {
    /// The names that it was read with, or is to be written with.
    pub dialect: Dialect,
    pub s2tilejson: String,
    pub version: Option<String>,
    pub name: Option<String>,
    pub description: Option<String>,
    pub legend: Option<String>,
    pub scheme: Option<String>,
    /// The key `type`. Unknown values are common, and allowed.
    pub kind: String,
    pub extension: String,
    pub encoding: Option<String>,
    pub interval: Option<f64>,
    pub minzoom: u8,
    pub maxzoom: u8,
    pub fillzoom: Option<u8>,
    pub faces: Option<Vec<u8>>,
    pub bounds: Option<ZoomBounds>,
    pub facesbounds: Option<BTreeMap<u8, ZoomBounds>>,
    pub center: Option<CenterPoint>,
    pub attribution: Option<IndexMap<String, String>>,
    pub tilestats: Option<IndexMap<String, u64>>,
    pub layers: IndexMap<String, S2Layer>,
    pub vector_layers: Option<Vec<VectorLayer>>,
    /// Unknown keys, and optional ones whose value is invalid.
    pub unknown: Map<String, Value>,
}

impl Dialect {
    #[expect(clippy::trivially_copy_pass_by_ref, reason = "serde passes a reference")]
    pub(crate) fn is_spec(&self) -> bool {
        *self == Self::Spec
    }

    /// The value of `encoding` for a compression.
    pub fn encoding(self, compression: Compression) -> &'static str {
        match compression {
            Compression::Gzip if self == Self::Current => "gz",
            Compression::Gzip => "gzip",
            Compression::Brotli => "br",
            Compression::Zstd => "zstd",
            _ => "none",
        }
    }

    /// The keys of the attribution, the tile bounds, the faces' bounds and the centre.
    fn keys(self) -> [&'static str; 4] {
        match self {
            Self::Spec => ["attribution", "bounds", "facesbounds", "center"],
            Self::Current => ["attributions", "wmbounds", "s2bounds", "centerpoint"],
        }
    }

    /// The current dialect has its own keys, or gives the old ones TileJSON's meaning.
    fn of(fields: &Fields) -> Self {
        let is_tile_json = fields.peek("attribution").is_some_and(Value::is_string)
            || ["bounds", "center"].iter().any(|key| fields.peek(key).is_some_and(Value::is_array));
        if is_tile_json || Self::Current.keys().iter().any(|key| fields.peek(key).is_some()) {
            Self::Current
        } else {
            Self::Spec
        }
    }
}

impl S2TileJson {
    /// Reads a document of either dialect, and finds its flaws.
    pub fn read(object: Map<String, Value>) -> Checked<Self> {
        let mut fields = Fields::new(object, "$");
        let dialect = Dialect::of(&fields);
        let [attribution, bounds, facesbounds, center] = dialect.keys();
        let s2tilejson = fields.required("s2tilejson", &fields::version);
        let (kind, extension): (Option<String>, _) =
            (fields.required("type", &anything), fields.required("extension", &anything));
        let minzoom = fields.required("minzoom", &fields::zoom);
        let maxzoom = fields.required("maxzoom", &|max| {
            fields::zoom(max).and(holds(Some(*max) >= minzoom, "it is below minzoom"))
        });
        let layers =
            fields.required("layers", &anything).map(|layers| read_layers(layers, &mut fields));
        let vector_layers = if kind.as_deref() == Some("vector") {
            fields.required("vector_layers", &anything)
        } else {
            fields.optional("vector_layers", &anything)
        };

        let is_face = |face: &u8| *face < 6;
        let optional = Self {
            version: fields.optional("version", &fields::version),
            name: fields.optional("name", &anything),
            description: fields.optional("description", &anything),
            legend: fields.optional("legend", &anything),
            scheme: fields.optional("scheme", &|scheme: &String| {
                holds(SCHEMES.contains(&&**scheme), "expected fzxy, tfzxy, xyz or txyz")
            }),
            encoding: fields.optional("encoding", &|name: &String| {
                holds(ENCODINGS.contains(&&**name), "expected none, gzip, br or zstd")
            }),
            interval: fields.optional("interval", &anything),
            fillzoom: fields.optional("fillzoom", &fields::zoom),
            faces: fields.optional("faces", &|faces: &Vec<_>| {
                holds(faces.iter().all(is_face), "a face is 0 to 5")
            }),
            bounds: fields.optional(bounds, &anything),
            facesbounds: fields.optional(facesbounds, &|faces: &BTreeMap<_, _>| {
                holds(faces.keys().all(is_face), "a face is 0 to 5")
            }),
            center: fields.optional(center, &|center: &CenterPoint| {
                holds(
                    center.lon.abs() <= 180.0 && center.lat.abs() <= 90.0,
                    "it is off the globe",
                )?;
                holds(
                    (minzoom.unwrap_or(0)..=maxzoom.unwrap_or(fields::MAX_ZOOM))
                        .contains(&center.zoom),
                    "its zoom is outside minzoom and maxzoom",
                )
            }),
            attribution: fields.optional(attribution, &anything),
            tilestats: fields.optional("tilestats", &|stats: &IndexMap<String, _>| {
                holds(stats.contains_key("total"), "it has no total")
            }),
            unknown: fields.unknown(),
            dialect,
            vector_layers,
            ..Self::default()
        };
        let required = || {
            Some(Self {
                s2tilejson: s2tilejson?,
                kind: kind?,
                extension: extension?,
                minzoom: minzoom?,
                maxzoom: maxzoom?,
                layers: layers?,
                ..optional
            })
        };
        fields.finish(required())
    }

    /// The document, in its dialect.
    pub fn to_json(&self) -> Value {
        let [attribution, bounds, facesbounds, center] = self.dialect.keys();
        let layers: Map<_, _> =
            self.layers.iter().map(|(name, layer)| (name.clone(), layer.to_json())).collect();
        let known = [
            ("s2tilejson", json!(self.s2tilejson)),
            ("version", json!(self.version)),
            ("name", json!(self.name)),
            ("description", json!(self.description)),
            ("legend", json!(self.legend)),
            ("scheme", json!(self.scheme)),
            ("type", json!(self.kind)),
            ("extension", json!(self.extension)),
            ("encoding", json!(self.encoding)),
            ("interval", json!(self.interval)),
            ("minzoom", json!(self.minzoom)),
            ("maxzoom", json!(self.maxzoom)),
            ("fillzoom", json!(self.fillzoom)),
            ("faces", json!(self.faces)),
            (bounds, json!(self.bounds)),
            (facesbounds, json!(self.facesbounds)),
            (center, json!(self.center)),
            (attribution, json!(self.attribution)),
            ("tilestats", json!(self.tilestats)),
            ("layers", layers.into()),
            ("vector_layers", json!(self.vector_layers)),
        ];
        fields::object(known, &self.unknown)
    }
}

fn read_layers(
    layers: IndexMap<String, Map<String, Value>>,
    document: &mut Fields,
) -> IndexMap<String, S2Layer> {
    let read = |(name, layer): (String, _)| {
        let mut fields = Fields::new(layer, format!("$.layers.{name}"));
        let shape = |shape: &Map<_, _>| {
            holds(
                shape.values().all(is_shape),
                "a type is string, u64, i64, f64 or bool, or an array or object of them",
            )
        };
        let draw_types = |types: &Vec<u8>| {
            holds(types.iter().all(|kind| (1..=8).contains(kind)), "a draw type is 1 to 8")
        };
        // A fatal flaw discards the whole document, so the defaults are never seen.
        let layer = S2Layer {
            description: fields.optional("description", &anything),
            minzoom: fields.required("minzoom", &fields::zoom).unwrap_or_default(),
            maxzoom: fields.required("maxzoom", &fields::zoom).unwrap_or_default(),
            draw_types: fields.required("drawTypes", &draw_types).unwrap_or_default(),
            shape: fields.required("shape", &shape).unwrap_or_default(),
            m_shape: fields.optional("mShape", &shape),
            unknown: fields.unknown(),
        };
        document.flaws.extend(fields.flaws);
        (name, layer)
    };
    layers.into_iter().map(read).collect()
}

fn is_shape(shape: &Value) -> bool {
    let is_primitive =
        |shape: &Value| shape.as_str().is_some_and(|name| PRIMITIVES.contains(&name));
    match shape {
        Value::Object(shapes) => shapes.values().all(is_shape),
        Value::Array(items) => {
            matches!(&items[..], [item] if is_primitive(item) || item.as_object().is_some_and(|item| item.values().all(is_primitive)))
        }
        other => is_primitive(other),
    }
}

impl S2Layer {
    fn to_json(&self) -> Value {
        let known = [
            ("description", json!(self.description)),
            ("minzoom", json!(self.minzoom)),
            ("maxzoom", json!(self.maxzoom)),
            ("drawTypes", json!(self.draw_types)),
            ("shape", json!(self.shape)),
            ("mShape", json!(self.m_shape)),
        ];
        fields::object(known, &self.unknown)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with(more: &Value) -> Value {
        let layer = json!({"minzoom": 0, "maxzoom": 4, "drawTypes": [1], "shape": {"a": "string", "b": ["u64"], "c": {"d": "bool"}}});
        let mut document = json!({"s2tilejson": "1.0.0", "type": "raster", "extension": "png", "minzoom": 0, "maxzoom": 4, "layers": {"x": layer}});
        document.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        document
    }

    fn read(document: &Value) -> Checked<S2TileJson> {
        S2TileJson::read(document.as_object().unwrap().clone())
    }

    #[test]
    fn both_dialects_read_to_the_same_values_and_save_as_they_came() {
        let (boxes, center) =
            (json!({"1": [0, 0, 1, 1]}), json!({"lon": 1.5, "lat": 2.5, "zoom": 3}));
        let spec = with(
            &json!({"attribution": {"a": "b"}, "bounds": boxes, "facesbounds": {"2": boxes}, "center": center, "scheme": "tfzxy"}),
        );
        let current = with(
            &json!({"attributions": {"a": "b"}, "wmbounds": boxes, "s2bounds": {"2": boxes}, "centerpoint": center, "scheme": "tfzxy"}),
        );
        let [old, new] = [&spec, &current].map(|document| read(document).document.unwrap());
        assert_eq!((old.to_json(), new.to_json(), old.unknown.len()), (spec, current, 0));
        assert_eq!(S2TileJson { dialect: Dialect::Spec, ..new }, old);
    }

    #[test]
    fn flaws_are_fatal_only_in_required_values() {
        let flaws = |more: Value| {
            let checked = read(&with(&more));
            (
                checked.document.is_some(),
                checked.flaws.into_iter().map(|flaw| flaw.path).collect::<Vec<_>>().join(" "),
            )
        };
        assert_eq!(
            flaws(json!({"faces": [6], "fillzoom": "x"})),
            (true, "$.fillzoom $.faces".into())
        );
        assert_eq!(flaws(json!({"type": "vector"})), (false, "$.vector_layers".into()));
        let layer =
            json!({"minzoom": 0, "maxzoom": 4, "drawTypes": [9], "shape": {"a": [["u64"]]}});
        assert_eq!(
            flaws(json!({"layers": {"x": layer}})),
            (false, "$.layers.x.drawTypes $.layers.x.shape".into())
        );
    }
}
