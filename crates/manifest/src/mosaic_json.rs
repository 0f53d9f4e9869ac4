//! MosaicJSON 0.0.3, which also reads 0.0.1 and 0.0.2: an index from quadkeys to assets.

use std::collections::BTreeMap;

use indexmap::IndexSet;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use smalti_archive::{TileCoord, TileRect};

use crate::fields::{self, Checked, Fields, anything, holds};

/// The type of an asset's samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[expect(missing_docs, reason = "the names are the specification's")]
pub enum DataType {
    Int8,
    Int16,
    Int32,
    Int64,
    Uint8,
    Uint16,
    Uint32,
    Uint64,
    Float16,
    Float32,
    Float64,
    Cint16,
    Cint32,
    Cfloat32,
    Cfloat64,
    Other,
}

/// Red, green, blue and alpha for each sample value.
pub type Colormap = BTreeMap<u32, [u8; 4]>;

/// A mosaic of assets. The fields are the specification's keys.
#[derive(Clone, Debug, Default, PartialEq)]
#[expect(missing_docs, reason = "the specification documents its keys")]
pub struct MosaicJson {
    pub mosaicjson: String,
    pub name: Option<String>,
    pub description: Option<String>,
    pub version: Option<String>,
    pub attribution: Option<String>,
    pub minzoom: u8,
    pub maxzoom: u8,
    pub quadkey_zoom: Option<u8>,
    pub bounds: Option<[f64; 4]>,
    pub center: Option<(f64, f64, u8)>,
    pub tiles: BTreeMap<String, Vec<String>>,
    pub asset_type: Option<String>,
    pub asset_prefix: Option<String>,
    pub data_type: Option<DataType>,
    pub colormap: Option<Colormap>,
    pub tilematrixset: Option<Map<String, Value>>,
    pub layers: Option<Map<String, Value>>,
    /// Unknown keys, and optional ones whose value is invalid.
    pub unknown: Map<String, Value>,
}

impl MosaicJson {
    /// The version of the specification that is written.
    pub const VERSION: &str = "0.0.3";
    const GLOBE: [f64; 4] = [-180.0, -90.0, 180.0, 90.0];

    /// A mosaic with no assets yet.
    pub fn new(minzoom: u8, maxzoom: u8, quadkey_zoom: u8) -> Self {
        let (mosaicjson, version) = (Self::VERSION.into(), Some("1.0.0".into()));
        Self {
            mosaicjson,
            version,
            minzoom,
            maxzoom,
            quadkey_zoom: Some(quadkey_zoom),
            ..Self::default()
        }
    }

    /// Reads a document, and finds its flaws.
    pub fn read(object: Map<String, Value>) -> Checked<Self> {
        let mut fields = Fields::new(object, "$");
        let mosaicjson = fields.required("mosaicjson", &fields::version);
        let minzoom = fields.required("minzoom", &fields::zoom);
        let maxzoom = fields.required("maxzoom", &|max| {
            fields::zoom(max).and(holds(Some(*max) >= minzoom, "it is below minzoom"))
        });
        let quadkey_zoom = fields.optional("quadkey_zoom", &|zoom| {
            holds(*zoom <= maxzoom.unwrap_or(fields::MAX_ZOOM), "it is above maxzoom")
        });
        let bounds = fields.optional("bounds", &|&[_, south, _, north]: &[f64; 4]| {
            holds(south <= north, "south is above north")
        });
        let center = fields.optional("center", &|&(lon, lat, zoom): &(f64, f64, u8)| {
            let [west, south, east, north] = bounds.unwrap_or(Self::GLOBE);
            holds(
                (west > east || (west..=east).contains(&lon)) && (south..=north).contains(&lat),
                "it is outside the bounds",
            )?;
            holds(
                (minzoom.unwrap_or(0)..=maxzoom.unwrap_or(fields::MAX_ZOOM)).contains(&zoom),
                "its zoom is outside minzoom and maxzoom",
            )
        });
        let tiles: Option<BTreeMap<String, _>> = fields.required("tiles", &anything);
        if let Some(zoom) = quadkey_zoom.or(minzoom) {
            let is_wrong = |key: &&String| {
                key.len() != usize::from(zoom)
                    || !key.bytes().all(|digit| matches!(digit, b'0'..=b'3'))
            };
            for key in tiles.iter().flat_map(BTreeMap::keys).filter(is_wrong).take(100) {
                fields.flaw(
                    &format!("tiles.{key}"),
                    &format!("it is not a quadkey of zoom {zoom}"),
                    true,
                );
            }
        }
        let optional = Self {
            name: fields.optional("name", &anything),
            description: fields.optional("description", &anything),
            version: fields.optional("version", &fields::version),
            attribution: fields.optional("attribution", &anything),
            asset_type: fields.optional("asset_type", &anything),
            asset_prefix: fields.optional("asset_prefix", &anything),
            data_type: fields.optional("data_type", &anything),
            colormap: fields.optional("colormap", &anything),
            tilematrixset: fields.optional("tilematrixset", &|set: &Map<_, _>| {
                holds(
                    set.get("tileMatrices").is_some_and(Value::is_array),
                    "it has no tileMatrices",
                )
            }),
            layers: fields.optional("layers", &anything),
            unknown: fields.unknown(),
            quadkey_zoom,
            bounds,
            center,
            ..Self::default()
        };
        let required = || {
            Some(Self {
                mosaicjson: mosaicjson?,
                minzoom: minzoom?,
                maxzoom: maxzoom?,
                tiles: tiles?,
                ..optional
            })
        };
        fields.finish(required())
    }

    /// The document. It always has `bounds`, which the specification's schema requires.
    pub fn to_json(&self) -> Value {
        let bounds = self.bounds.or_else(|| {
            self.unknown.get("bounds").is_none_or(Value::is_null).then_some(Self::GLOBE)
        });
        let known = [
            ("mosaicjson", json!(self.mosaicjson)),
            ("name", json!(self.name)),
            ("description", json!(self.description)),
            ("version", json!(self.version)),
            ("attribution", json!(self.attribution)),
            ("minzoom", json!(self.minzoom)),
            ("maxzoom", json!(self.maxzoom)),
            ("quadkey_zoom", json!(self.quadkey_zoom)),
            ("bounds", json!(bounds)),
            ("center", json!(self.center)),
            ("asset_type", json!(self.asset_type)),
            ("asset_prefix", json!(self.asset_prefix)),
            ("data_type", json!(self.data_type)),
            ("colormap", json!(self.colormap)),
            ("tilematrixset", json!(self.tilematrixset)),
            ("layers", json!(self.layers)),
            ("tiles", json!(self.tiles)),
        ];
        fields::object(known, &self.unknown)
    }

    /// The zoom of the quadkeys.
    pub fn index_zoom(&self) -> u8 {
        self.quadkey_zoom.unwrap_or(self.minzoom)
    }

    /// Whether the quadkeys are of Web Mercator tiles, so that a longitude and latitude can find one.
    pub fn is_web_mercator(&self) -> bool {
        let name = |set: &Map<String, Value>| set.get("id").or(set.get("identifier")).cloned();
        self.tilematrixset
            .as_ref()
            .is_none_or(|set| name(set).is_some_and(|name| name == "WebMercatorQuad"))
    }

    /// Lists an asset last under every quadkey of some tiles, without the prefix if it starts with it.
    pub fn add(&mut self, asset: &str, tiles: TileRect) {
        let asset = self
            .asset_prefix
            .as_ref()
            .and_then(|prefix| asset.strip_prefix(prefix))
            .unwrap_or(asset);
        let TileRect { zoom, west, north, east, south } = tiles.at_zoom(self.index_zoom());
        for tile in (west..east)
            .flat_map(|x| (north..south).filter_map(move |y| TileCoord::new(zoom, x, y)))
        {
            let assets = self.tiles.entry(quadkey(tile)).or_default();
            if assets.last().is_none_or(|last| last != asset) {
                assets.push(asset.into());
            }
        }
    }

    /// Widens the bounds to take in a box, and centres the map on them.
    pub fn include(&mut self, [west, south, east, north]: [f64; 4]) {
        let [w, s, e, n] = self.bounds.unwrap_or([west, south, east, north]);
        let bounds = [w.min(west), s.min(south), e.max(east), n.max(north)];
        self.center =
            Some((bounds[0].midpoint(bounds[2]), bounds[1].midpoint(bounds[3]), self.minzoom));
        self.bounds = Some(bounds);
    }

    /// Raises the minor version, as a change across tiles must.
    pub fn raise_version(&mut self) {
        let [major, minor, _] =
            self.version.as_deref().and_then(fields::parse_version).unwrap_or([1, 0, 0]);
        self.version = Some(format!("{major}.{}.0", minor.saturating_add(1)));
    }

    /// The assets that cover a tile, in order, without repeats and with the prefix.
    pub fn assets(&self, tile: TileCoord) -> Vec<String> {
        let mut start = quadkey(tile);
        start.truncate(self.index_zoom().into());
        let lists =
            self.tiles.range(start.clone()..).take_while(|(key, _)| key.starts_with(&start));
        let assets: IndexSet<_> = lists.flat_map(|(_, assets)| assets).collect();
        assets
            .into_iter()
            .map(|asset| format!("{}{asset}", self.asset_prefix.as_deref().unwrap_or_default()))
            .collect()
    }
}

fn quadkey(tile: TileCoord) -> String {
    let digit = |level| {
        ['0', '1', '2', '3'][((tile.x() >> level & 1) | (tile.y() >> level & 1) << 1) as usize]
    };
    (0..tile.zoom()).rev().map(digit).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with(key: &str, value: Value) -> Value {
        let tiles = json!({"00": ["a", "b"], "01": ["c", "a"], "13": ["d"]});
        let mut document = json!({"mosaicjson": "0.0.2", "minzoom": 2, "maxzoom": 9, "bounds": [-9.5, 0.5, 9.5, 1.5], "tiles": tiles});
        document[key] = value;
        document
    }

    fn read(document: &Value) -> Checked<MosaicJson> {
        MosaicJson::read(document.as_object().unwrap().clone())
    }

    #[test]
    fn unknown_keys_and_invalid_optional_values_survive_saving() {
        for (key, value, flaws) in [
            ("custom", json!({"a": 1}), 0),
            ("name", json!(7), 1),
            ("center", json!([50, 1, 2]), 1),
            ("colormap", json!({"1": [1, 2, 3, 4]}), 0),
        ] {
            let document = with(key, value);
            let checked = read(&document);
            let mosaic = checked.document.unwrap();
            assert_eq!(
                (checked.flaws.len(), &mosaic.name, mosaic.center),
                (flaws, &None, None),
                "{key}"
            );
            assert_eq!(mosaic.to_json(), document);
        }
    }

    #[test]
    fn an_invalid_required_value_is_fatal_and_has_a_path() {
        let cases = [
            ("tiles", json!({"00": ["a", 1]}), "$.tiles.00[1]"),
            ("tiles", json!({"004": []}), "$.tiles.004"),
            ("maxzoom", json!(1), "$.maxzoom"),
        ];
        for (key, value, path) in cases {
            let checked = read(&with(key, value));
            assert_eq!((checked.document, checked.flaws[0].path.as_str()), (None, path));
        }
    }

    #[test]
    fn assets_are_found_above_at_and_below_the_index() {
        let mosaic = read(&with("asset_prefix", json!("p/"))).document.unwrap();
        let assets = |z, x, y| mosaic.assets(TileCoord::new(z, x, y).unwrap()).join(" ");
        assert_eq!(
            [assets(0, 0, 0), assets(1, 0, 0), assets(2, 1, 0), assets(4, 15, 7), assets(2, 3, 3)],
            ["p/a p/b p/c p/d", "p/a p/b p/c", "p/c p/a", "p/d", ""]
        );
    }
}
