//! Whether every tile reaches its slice, under both clients' rules.

use smalti_archive::{Cover, Extent, Face, TileCoord, TileRect};
use smalti_manifest::{Client, Mosaic, SliceHeader};
use smalti_source::{MosaicFile, SourceError};

use super::structure::Contents;
use crate::slice::Region;

/// Past this many overlapping pairs, more lines would not help anyone.
const MAX_OVERLAPS: usize = 1000;

struct Routed<'a> {
    key: &'a str,
    header: &'a SliceHeader,
    /// The rectangles around its tiles; none if it could not be read.
    rects: &'a [TileRect],
}

pub(super) async fn faults(
    mosaic: &MosaicFile,
    contents: &[Option<Contents>],
) -> Result<Vec<String>, SourceError> {
    if mosaic.manifest().is_on_cube() {
        return Ok(faults_on_cube(mosaic.manifest(), contents));
    }
    let mut slices: Vec<_> = (mosaic.manifest().slices.iter().zip(contents))
        .map(|((key, entry), contents)| {
            let rects = contents.as_ref().map_or(&[][..], |contents| {
                contents.extents.get(&Face::MERCATOR).map_or(&[], Extent::rects)
            });
            Routed { key, header: &entry.header, rects }
        })
        .collect();
    let mut faults: Vec<_> = slices.iter().flat_map(unreached).collect();

    slices.sort_by_key(|slice| slice.header.bounds.west);
    let limit = faults.len() + MAX_OVERLAPS;
    for (index, slice) in slices.iter().enumerate() {
        // A tile lies between the longitudes of a box that it matches, but may straddle its latitudes.
        let nearby = slices[index + 1..]
            .iter()
            .take_while(|other| other.header.bounds.west <= slice.header.bounds.east);
        for other in nearby.filter(|other| share_a_zoom(slice, other)) {
            if faults.len() >= limit {
                faults.push("there may be more overlaps and routing faults than these".into());
                return Ok(faults);
            }
            if slice.header.bounds.intersection(other.header.bounds).is_some() {
                faults.push(format!("{} and {} overlap", slice.key, other.key));
            }
            for (owner, rival) in [(slice, other), (other, slice)] {
                faults.extend(first_diverted(mosaic, owner, rival).await?.map(|tile| {
                    format!(
                        "routing: the single-match rule may look for tile {tile} of {} in {}",
                        owner.key, rival.key
                    )
                }));
            }
        }
    }
    Ok(faults)
}

/// On the S2 cube a slice's face and tile bounds route alone, so they must hold its tiles and no other's.
fn faults_on_cube(manifest: &Mosaic, contents: &[Option<Contents>]) -> Vec<String> {
    let (mut faults, mut placed) = (Vec::new(), Vec::<(&str, Region)>::new());
    for ((key, slice), contents) in manifest.slices.iter().zip(contents) {
        let Some((face, rect)) = slice.place().filter(|_| slice.face.is_some()) else {
            faults.push(format!("routing: {key} has no valid face and tile_bounds"));
            continue;
        };
        let region = Region { face, rect, max_zoom: slice.header.max_zoom };
        let mut extents = contents.iter().flat_map(|contents| &contents.extents);
        if extents.any(|(&own, extent)| {
            own != face || extent.rects().iter().any(|&rect| region.clip(rect) != Some(rect))
        }) {
            faults.push(format!("routing: {key} has tiles outside its face, tile_bounds or zooms"));
        }
        let overlaps = |other: &Region| {
            other.face == face && (other.clip(rect).is_some() || region.clip(other.rect).is_some())
        };
        faults.extend(
            placed
                .iter()
                .find(|(_, other)| overlaps(other))
                .map(|(other, _)| format!("{other} and {key} overlap")),
        );
        placed.push((key, region));
    }
    faults
}

fn share_a_zoom(a: &Routed, b: &Routed) -> bool {
    a.header.min_zoom <= b.header.max_zoom && b.header.min_zoom <= a.header.max_zoom
}

/// Each edge of a rectangle has a tile on it, so a rule that misses any of it misses a real tile.
fn unreached<'a>(slice: &'a Routed) -> impl Iterator<Item = String> + 'a {
    Client::ALL.into_iter().filter_map(|client| {
        let reached = |rect: TileRect| client.matches(slice.header, rect.zoom).is_some_and(|matched| matched.contains(rect));
        let zoom = slice.rects.iter().find(|&&rect| !reached(rect))?.zoom;
        Some(format!("routing: the {client} rule misses tiles of {} at zoom {zoom}, outside its box or zooms", slice.key))
    })
}

/// A tile of `owner` for which a single-match client may take `rival`.
async fn first_diverted(
    mosaic: &MosaicFile,
    owner: &Routed<'_>,
    rival: &Routed<'_>,
) -> Result<Option<TileCoord>, SourceError> {
    let contested =
        |rect: &TileRect| Client::SingleMatch.matches(rival.header, rect.zoom)?.intersection(*rect);
    let contested: Vec<_> = owner.rects.iter().filter_map(contested).collect();
    if contested.is_empty() {
        return Ok(None);
    }
    let archive = mosaic.open_slice(owner.key).await?;
    let entries = archive.walk(Cover::new(Face::MERCATOR, contested)).next().await?;
    Ok(entries.and_then(|entries| Some(entries.first()?.id.coord())))
}
