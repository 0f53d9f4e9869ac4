//! The files that choose tiles: polygons in GeoJSON, and lists of addresses.

use std::sync::Arc;

use bytes::Bytes;
use smalti_archive::{Area, TileCoord, TileId};
use smalti_manifest::decode_text;
use smalti_storage::{Location, Storage};

use crate::{SourceError, TilesetError, compute, geojson};

const MAX_FILE_BYTES: u64 = 256 << 20;

/// Reads such files, and keeps what is to be said of them.
pub struct AreaFiles {
    storage: Storage,
    /// The digest of each file that was read.
    pub digests: Vec<String>,
    /// What was left out or guessed.
    pub warnings: Vec<String>,
}

impl AreaFiles {
    /// Has read nothing yet.
    pub fn new(storage: &Storage) -> Self {
        Self { storage: storage.clone(), digests: Vec::new(), warnings: Vec::new() }
    }

    /// The union of the polygons in a GeoJSON file, if one is named.
    pub async fn area(
        &mut self,
        location: Option<&Location>,
    ) -> Result<Option<Arc<Area>>, SourceError> {
        self.read_area(location, true).await
    }

    /// As [`area`](Self::area), but nothing is guessed, since a wrong guess would delete other tiles.
    pub async fn area_to_remove(
        &mut self,
        location: Option<&Location>,
    ) -> Result<Option<Arc<Area>>, SourceError> {
        self.read_area(location, false).await
    }

    async fn read_area(
        &mut self,
        location: Option<&Location>,
        may_guess: bool,
    ) -> Result<Option<Arc<Area>>, SourceError> {
        let Some(location) = location else { return Ok(None) };
        let bytes = self.read(location).await?;
        let parse = move || {
            geojson::polygons(&bytes, may_guess)
                .map(|(polygons, warnings)| (Area::new(&polygons), warnings))
        };
        let (area, warnings) =
            compute(parse).await.map_err(|cause| TilesetError::BadArea(cause).at(location))?;
        if area.boxes().is_empty() {
            return Err(TilesetError::BadArea("its polygons have no area".into()).at(location));
        }
        self.warnings.extend(warnings.iter().map(|warning| format!("{location}: {warning}")));
        Ok(Some(Arc::new(area)))
    }

    /// The sorted tiles in a file of `z/x/y` lines, if one is named.
    pub async fn tiles(
        &mut self,
        location: Option<&Location>,
    ) -> Result<Option<Arc<[TileId]>>, SourceError> {
        let Some(location) = location else { return Ok(None) };
        let bytes = self.read(location).await?;
        let ids = compute(move || listed_tiles(&decode_text(&bytes))).await;
        Ok(Some(ids.map_err(|cause| TilesetError::BadArea(cause).at(location))?.into()))
    }

    async fn read(&mut self, location: &Location) -> Result<Bytes, SourceError> {
        let bytes = self.storage.open(location).await?.read_whole(MAX_FILE_BYTES).await?;
        self.digests.push(blake3::hash(&bytes).to_string());
        Ok(bytes)
    }
}

fn listed_tiles(text: &str) -> Result<Vec<TileId>, String> {
    let mut ids = Vec::new();
    for (number, line) in (1..).zip(text.lines().flat_map(|line| line.split('\r'))) {
        let line = line.split('#').next().unwrap_or_default().trim();
        if !line.is_empty() {
            let shown: String = line.chars().take(40).collect();
            ids.push(
                tile(line)
                    .ok_or_else(|| format!("line {number} is no z/x/y on the grid: {shown:?}"))?
                    .id(),
            );
        }
    }
    ids.sort_unstable();
    ids.dedup();
    Ok(ids)
}

/// A leading slash and an extension, as in a server's log, do no harm.
fn tile(line: &str) -> Option<TileCoord> {
    let address = line.trim_matches('"').trim_start_matches('/').split('.').next()?;
    let numbers: Option<Vec<u32>> =
        address.split('/').map(|number| number.trim().parse().ok()).collect();
    let [zoom, x, y] = numbers?.try_into().ok()?;
    TileCoord::new(zoom.try_into().ok()?, x, y)
}
