//! S2-TileJSON for any tileset, on the cube or not.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use smalti_archive::{Extent, Face, TileType};
use smalti_manifest::{
    CenterPoint, Dialect, Metadata, S2Layer, S2TileJson, VectorLayer, View, ZoomBounds,
};
use smalti_source::Source;

use super::draw_types;
use super::inventory::Inventory;
use crate::Error;

const RASTER_DRAW_TYPE: u8 = 7;

pub(super) async fn document(
    source: &Source,
    inventory: &Inventory,
    view: &View,
    metadata: &Metadata,
    dialect: Dialect,
) -> Result<S2TileJson, Error> {
    let tileset = source.tileset();
    // What an S2 source says of itself stands, wherever the tiles cannot tell.
    let own = json!(metadata)
        .as_object()
        .cloned()
        .and_then(|object| S2TileJson::read(object).document)
        .unwrap_or_default();
    let (vector_layers, text) =
        (metadata.vector_layers(&view.zooms), |key| metadata.text(key).map(String::from));
    let layers = if own.layers.is_empty() {
        layers(source, inventory, view, metadata, &vector_layers).await?.into_iter().collect()
    } else {
        own.layers.clone()
    };

    let on_cube = |(face, extent): (&Face, &Extent)| Some((face.s2()?, zoom_bounds(extent)));
    let mut facesbounds: BTreeMap<_, _> = inventory.extents.iter().filter_map(on_cube).collect();
    let faces = facesbounds.keys().copied().collect();
    if dialect == Dialect::Current {
        for face in 0..6 {
            facesbounds.entry(face).or_default();
        }
    }
    let per_face = Face::CUBE.iter().filter_map(|face| {
        Some((face.s2()?.to_string(), inventory.tiles.get(face).copied().unwrap_or(0)))
    });
    let ([lon, lat], zoom) = (view.center.degrees(), view.center.zoom);
    let center = own.center.map_or(CenterPoint { lon, lat, zoom }, |center| CenterPoint {
        zoom: center.zoom.clamp(*view.zooms.start(), *view.zooms.end()),
        ..center
    });

    Ok(S2TileJson {
        dialect,
        s2tilejson: "1.0.0".into(),
        version: Some(metadata.semantic_version()),
        name: text("name"),
        description: text("description"),
        legend: text("legend"),
        scheme: Some(if tileset.is_s2 { "fzxy" } else { "xyz" }.into()),
        kind: if own.kind.is_empty() { kind(tileset.tile_type, metadata).into() } else { own.kind },
        extension: match tileset.tile_type.format() {
            Some("mvt") | None if !own.extension.is_empty() => own.extension,
            Some("mvt") | None => "pbf".into(),
            Some(format) => format.into(),
        },
        encoding: Some(dialect.encoding(tileset.tile_compression).into()),
        minzoom: *view.zooms.start(),
        maxzoom: *view.zooms.end(),
        faces: Some(faces),
        bounds: inventory.extents.get(&Face::MERCATOR).map(zoom_bounds),
        facesbounds: tileset.is_s2.then_some(facesbounds),
        center: Some(center),
        attribution: own
            .attribution
            .or_else(|| Some(credits(metadata.text("attribution")?).into_iter().collect())),
        tilestats: Some(
            [("total".into(), inventory.tiles.values().sum())]
                .into_iter()
                .chain(per_face)
                .collect(),
        ),
        layers,
        vector_layers: Some(vector_layers),
        interval: own.interval,
        fillzoom: own.fillzoom,
        unknown: serde_json::Map::new(),
    })
}

fn zoom_bounds(extent: &Extent) -> ZoomBounds {
    extent.rects().iter().map(|rect| (rect.zoom, rect.corners())).collect()
}

fn kind(tile_type: TileType, metadata: &Metadata) -> &'static str {
    match metadata.text("encoding") {
        _ if !tile_type.is_raster() => "vector",
        Some("terrarium" | "mapbox") => "raster-dem",
        _ => "raster",
    }
}

async fn layers(
    source: &Source,
    inventory: &Inventory,
    view: &View,
    metadata: &Metadata,
    declared: &[VectorLayer],
) -> Result<Vec<(String, S2Layer)>, Error> {
    let whole =
        S2Layer { minzoom: *view.zooms.start(), maxzoom: *view.zooms.end(), ..S2Layer::default() };
    if source.tileset().tile_type.is_raster() {
        return Ok(vec![(
            "raster".into(),
            S2Layer { draw_types: vec![RASTER_DRAW_TYPE], ..whole },
        )]);
    }
    let mut draw_types = draw_types::from_tilestats(metadata);
    if declared.is_empty() || declared.iter().any(|layer| !draw_types.contains_key(&layer.id)) {
        for (name, sampled) in draw_types::from_tiles(source, &inventory.samples).await? {
            draw_types.entry(name).or_default().extend(sampled);
        }
    }
    let describe = |layer: &VectorLayer| {
        let zoom = |key, default| {
            layer
                .rest
                .get(key)
                .and_then(Value::as_u64)
                .and_then(|zoom| zoom.try_into().ok())
                .unwrap_or(default)
        };
        let described = S2Layer {
            description: layer.rest.get("description").and_then(Value::as_str).map(String::from),
            minzoom: zoom("minzoom", whole.minzoom),
            maxzoom: zoom("maxzoom", whole.maxzoom),
            draw_types: draw_types.remove(&layer.id).into_iter().flatten().collect(),
            shape: layer
                .fields
                .iter()
                .map(|(name, kind)| (name.clone(), shape_of(kind).into()))
                .collect(),
            ..S2Layer::default()
        };
        (layer.id.clone(), described)
    };
    let mut layers: Vec<_> = declared.iter().map(describe).collect();
    layers.extend(draw_types.into_iter().map(|(name, types)| {
        (name, S2Layer { draw_types: types.into_iter().collect(), ..whole.clone() })
    }));
    Ok(layers)
}

/// A field's description is free text, though tile writers put its type there.
fn shape_of(description: &str) -> &'static str {
    match description.to_ascii_lowercase().as_str() {
        "number" | "float" | "double" => "f64",
        "integer" | "int" => "i64",
        "boolean" | "bool" => "bool",
        _ => "string",
    }
}

/// The text and address of each link in an attribution, and any other words with no address.
fn credits(html: &str) -> Vec<(String, String)> {
    let (mut credits, mut parts) = (Vec::new(), html.split('<'));
    let mut credit = |text: &str, address: &str| {
        let text = text.replace("&copy;", "©").replace("&nbsp;", " ").replace("&amp;", "&");
        if text.contains(char::is_alphanumeric) {
            credits.push((
                text.trim_matches([' ', ',', '|']).to_owned(),
                address.replace("&amp;", "&"),
            ));
        }
    };
    credit(parts.next().unwrap_or_default(), "");
    for (tag, text) in parts.filter_map(|part| part.split_once('>')) {
        let address = tag.split_once("href=").and_then(|(_, rest)| {
            rest.trim_start_matches(['"', '\'']).split(['"', '\'', ' ']).next()
        });
        credit(text, address.filter(|address| address.starts_with("http")).unwrap_or_default());
    }
    credits
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn links_become_credits_and_scripts_do_not() {
        let html = r#"Tiles <a href="https://a.example/?x&amp;y" target=_blank>&copy; A</a>, <a href='javascript:x()'>B</a>"#;
        let expected = [("Tiles", ""), ("© A", "https://a.example/?x&y"), ("B", "")];
        assert_eq!(
            credits(html),
            expected.map(|(text, address)| (text.to_owned(), address.to_owned()))
        );
    }
}
