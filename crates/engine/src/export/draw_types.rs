//! Which kinds of geometry each vector layer has. S2-TileJSON numbers them as MVT does.

use std::collections::{BTreeMap, BTreeSet};

use prost::Message;
use serde_json::Value;
use smalti_archive::{Blob, TileType};
use smalti_manifest::Metadata;
use smalti_source::{MAX_TILE_BYTES, Source};

use crate::Error;

const GEOMETRIES: [&str; 3] = ["Point", "LineString", "Polygon"];
const TILES_PER_READ: usize = 32;

pub(super) type DrawTypes = BTreeMap<String, BTreeSet<u8>>;

/// As much of a vector tile as tells its layers' geometry.
#[derive(Message)]
struct Tile {
    #[prost(message, repeated, tag = "3")]
    layers: Vec<Layer>,
}

#[derive(Message)]
struct Layer {
    #[prost(string, tag = "1")]
    name: String,
    #[prost(message, repeated, tag = "2")]
    features: Vec<Feature>,
}

#[derive(Message)]
struct Feature {
    #[prost(uint32, tag = "3")]
    geometry: u32,
}

/// What tippecanoe and its like counted.
pub(super) fn from_tilestats(metadata: &Metadata) -> DrawTypes {
    let layers = metadata.get("tilestats").and_then(|stats| stats["layers"].as_array());
    let entry = |layer: &Value| {
        let geometry = layer["geometry"].as_str()?.trim_start_matches("Multi");
        Some((
            layer["layer"].as_str()?.to_owned(),
            (1..)
                .zip(GEOMETRIES)
                .filter(|(_, name)| *name == geometry)
                .map(|(code, _)| code)
                .collect(),
        ))
    };
    layers.into_iter().flatten().filter_map(entry).collect()
}

/// What some tiles hold. One that cannot be decoded tells nothing.
pub(super) async fn from_tiles(source: &Source, samples: &[Blob]) -> Result<DrawTypes, Error> {
    let (mut found, tileset) = (DrawTypes::new(), source.tileset());
    for blobs in samples.chunks(TILES_PER_READ).filter(|_| tileset.tile_type == TileType::MVT) {
        let mut bytes =
            source.gather(&blobs.iter().map(|blob| blob.range()).collect::<Vec<_>>()).await?;
        for blob in blobs {
            let plain = tileset
                .tile_compression
                .decompress(&bytes.split_to(blob.length as usize), MAX_TILE_BYTES);
            for layer in plain
                .ok()
                .and_then(|plain| Tile::decode(&plain[..]).ok())
                .into_iter()
                .flat_map(|tile| tile.layers)
            {
                let geometries =
                    layer.features.iter().filter_map(|feature| u8::try_from(feature.geometry).ok());
                found
                    .entry(layer.name)
                    .or_default()
                    .extend(geometries.filter(|geometry| (1..=3).contains(geometry)));
            }
        }
    }
    Ok(found)
}
