//! Holding what an archive says of itself against a few of its tiles.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde_json::{Value, json};
use smalti_archive::{Compression, TileType};
use smalti_storage::Location;

use crate::majority::{Declared, Pictures, recognize};
use crate::sample::{Effort, sample};
use crate::sniff::{Appearance, Content, Wrapping, type_of, unwrap, wrapping};
use crate::{Archive, MAX_TILE_BYTES, SourceError, Tileset, mvt};

/// Enough to see that a header is honest, as nearly all are.
const GLANCE: Effort = Effort { directories: 2, tiles: 4, tile_bytes: 4 << 10 };
/// Enough to overrule one.
const INSPECTION: Effort = Effort { directories: 8, tiles: 64, tile_bytes: 256 << 10 };
const LAYER_SEARCH: Effort = Effort { directories: 32, tiles: 512, tile_bytes: 4 << 20 };
/// Some layers have a field for each language, and a damaged one could have any number.
const MAX_LAYERS: usize = 1000;
const MAX_FIELDS: usize = 1000;

/// Overrules a tile type or compression that the tiles contradict.
async fn check_form(
    archives: &[Archive],
    tileset: &mut Tileset,
    warn: &mut (impl FnMut(String) + Send),
) -> Result<(), SourceError> {
    let (stated_type, stated) = (tileset.tile_type, tileset.tile_compression);
    let look = |tile: Bytes, is_whole| appearance(&tile, is_whole, stated);
    let agrees = |tile: &Appearance| {
        let is_of_type = match tile.content {
            Content::Picture(found) => found == stated_type,
            Content::Vector | Content::VectorLike => stated_type == TileType::MVT,
            Content::Unseen => stated_type != TileType::UNKNOWN,
            // Brotli that is cut short looks like nothing.
            Content::Text | Content::Other => stated != Compression::Unknown,
        };
        is_of_type && tile.wrapping == wrapping_of(stated)
    };
    if sample(archives, GLANCE, look).await?.iter().all(agrees) {
        return Ok(());
    }

    let tiles = sample(archives, INSPECTION, look).await?;
    let declared = match stated_type {
        TileType::UNKNOWN => Declared::in_metadata(&tileset.metadata),
        known => Declared::Known(known),
    };
    let pictures = Pictures::in_sample(&tiles);
    // Among pictures, the header may know better than a sample which type is the commonest.
    let is_clear = |found| {
        !stated_type.is_raster() || pictures.of_type(found) > 2 * pictures.of_type(stated_type)
    };
    let found = recognize(&tiles, declared);
    let is_recognized = found.is_some();
    let found = found.filter(|&found| found == TileType::MVT || is_clear(found));
    if let Some(found) = found.filter(|&found| found != stated_type) {
        warn(format!("the header says that the tiles are {stated_type}, but they are {found}"));
        tileset.set_type(found);
    }
    if tileset.tile_type.is_raster() {
        pictures.mix_warning(tileset.tile_type).into_iter().for_each(&mut *warn);
    }
    check_compression(&tiles, is_recognized, tileset, warn);
    Ok(())
}

fn check_compression(
    tiles: &[Appearance],
    is_recognized: bool,
    tileset: &mut Tileset,
    warn: &mut impl FnMut(String),
) {
    let (stated, Some(first)) = (tileset.tile_compression, tiles.first()) else { return };
    // A foreign format may well be a gzip file itself.
    let is_own_affair = stated == Compression::None && tileset.tile_type.format().is_none();
    if is_own_affair || tiles.iter().all(|tile| tile.wrapping == wrapping_of(stated)) {
        return;
    }
    let has_signature = tileset.tile_type.is_raster() || tileset.tile_type == TileType::MVT;
    let is_unexplained = |tile: &Appearance| [None, wrapping_of(stated)].contains(&tile.wrapping);
    if has_signature && !is_recognized && tiles.iter().all(is_unexplained) {
        let tile_type = tileset.tile_type;
        return warn(format!(
            "the tiles are neither {stated}, as the header says, nor plain {tile_type}; they are kept as they are"
        ));
    }
    let known = [Compression::None, Compression::Gzip, Compression::Brotli, Compression::Zstd];
    let found = known
        .into_iter()
        .find(|&known| tiles.iter().all(|tile| tile.wrapping == wrapping_of(known)));
    let is_zlib = first.wrapping == Some(Wrapping::Zlib);
    let name = found
        .map_or_else(|| if is_zlib { "zlib" } else { "mixed" }.into(), |found| found.to_string());
    warn(format!("the header says that the tile compression is {stated}, but it is {name}"));
    (tileset.tile_compression, tileset.needs_recompression) =
        (found.unwrap_or_default(), found.is_none());
}

fn wrapping_of(compression: Compression) -> Option<Wrapping> {
    match compression {
        Compression::Gzip => Some(Wrapping::Gzip),
        Compression::Brotli => Some(Wrapping::Brotli),
        Compression::Zstd => Some(Wrapping::Zstd),
        _ => None,
    }
}

/// Brotli cannot be told by its first bytes, so a header that states it gets the benefit of the doubt.
fn appearance(tile: &[u8], is_whole: bool, stated: Compression) -> Appearance {
    let seen = Appearance::of(tile);
    // No Brotli stream that holds anything starts as a vector tile does.
    let is_other =
        type_of(tile) == Some(TileType::MVT) || wrapping(tile).and(seen.wrapping).is_some();
    if stated != Compression::Brotli || is_other {
        return seen;
    }
    let is_plain = !matches!(seen.content, Content::Other | Content::Text | Content::Unseen);
    let content = match stated.decompress(tile, MAX_TILE_BYTES).map(|plain| Content::of(&plain)) {
        // Brotli has no checksum either, so plain bytes can decode to nothing or to nonsense.
        Ok(Content::Other | Content::Unseen) if is_plain && is_whole => return seen,
        Ok(content) => content,
        Err(_) if is_whole || matches!(seen.content, Content::Picture(_)) => return seen,
        Err(_) => Content::Unseen,
    };
    Appearance { wrapping: Some(Wrapping::Brotli), content }
}

/// Lists the layers of vector tiles if the metadata does not, since MapLibre and GDAL need them.
pub(crate) async fn find_layers(
    archives: &[Archive],
    tileset: &mut Tileset,
    warn: &mut (impl FnMut(String) + Send),
) -> Result<(), SourceError> {
    let metadata = &tileset.metadata;
    let is_stated = metadata.layer_ids().next().is_some() || metadata.get("s2tilejson").is_some();
    if tileset.tile_type != TileType::MVT || is_stated {
        return Ok(());
    }
    let tiles = sample(archives, LAYER_SEARCH, |tile, _| fields_by_layer(&tile)).await?;
    let (mut layers, count) = (BTreeMap::<_, BTreeMap<_, _>>::new(), tiles.len());
    for (name, fields) in tiles.into_iter().flatten() {
        if layers.len() < MAX_LAYERS {
            let known = layers.entry(name).or_default();
            known.extend(fields.into_iter().take(MAX_FIELDS - known.len()));
        }
    }
    if !layers.is_empty() {
        warn(format!(
            "the metadata lists no vector_layers, so those in {count} of the tiles are listed"
        ));
        let layers = layers.into_iter().map(|(id, fields)| json!({"id": id, "fields": fields}));
        tileset.metadata.set("vector_layers", layers.collect::<Value>());
    }
    Ok(())
}

fn fields_by_layer(tile: &[u8]) -> Vec<(String, Vec<(String, &'static str)>)> {
    let plain = unwrap(tile).unwrap_or_default();
    let describe = |layer: mvt::VectorLayer| {
        let fields = layer.fields().into_iter().take(MAX_FIELDS);
        (layer.name.to_owned(), fields.map(|(name, kind)| (name.to_owned(), kind)).collect())
    };
    mvt::layers(&plain).into_iter().flatten().take(MAX_LAYERS).map(describe).collect()
}

/// Everything that opening a file of somebody else's adds to what it says of itself.
pub(crate) async fn examine(
    archives: &[Archive],
    tileset: &mut Tileset,
    origin: &Location,
) -> Result<Vec<String>, SourceError> {
    let mut warnings = Vec::new();
    let mut warn = |warning| warnings.push(format!("{origin}: {warning}"));
    check_form(archives, tileset, &mut warn).await?;
    find_layers(archives, tileset, &mut warn).await?;
    tileset.grid_warning().into_iter().for_each(warn);
    Ok(warnings)
}

impl Archive {
    /// What the archive is: what it says of itself, unless its tiles show otherwise.
    pub async fn tileset(&self, warnings: &mut Vec<String>) -> Result<Tileset, SourceError> {
        let mut tileset = self.stated_tileset(warnings).await?;
        warnings.extend(examine(std::slice::from_ref(self), &mut tileset, self.location()).await?);
        Ok(tileset)
    }
}
