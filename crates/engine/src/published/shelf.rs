//! Telling the tilesets in a folder from their slices and from other files, by name alone.

use std::collections::HashSet;

use futures::TryStreamExt;
use smalti_storage::{Location, Storage};

use super::names::{is_slice_name, stem_of_slice};
use crate::Error;
use crate::export::Export;

/// The endings of tilesets' names, the longest first. Of two with one stem, the earlier kind comes first.
const ENDINGS: [&str; 7] = [
    ".pmtiles.mosaic.json",
    ".mosaic.json",
    ".mosaic",
    ".json",
    ".pmtiles",
    ".s2pmtiles",
    ".mbtiles",
];
/// How many of those are a manifest's.
const MANIFESTS: usize = 4;

/// A file that seems to be a tileset.
#[derive(Clone, Debug)]
pub struct Shelved {
    /// Where it is.
    pub location: Location,
    /// The place of its ending among the known ones, or one more.
    rank: usize,
}

impl Shelved {
    /// Any file.
    pub fn new(location: Location) -> Self {
        Self { rank: rank_of(&location.file_name().unwrap_or_default()), location }
    }

    /// Its name without the ending.
    pub fn stem(&self) -> String {
        let mut name = self.location.file_name().unwrap_or_default();
        name.truncate(name.len() - ENDINGS.get(self.rank).map_or(0, |ending| ending.len()));
        name
    }

    /// Whether it is named as a manifest is.
    pub fn is_mosaic(&self) -> bool {
        self.rank < MANIFESTS
    }

    /// Those of some files that are no slices or documents of a mosaic, the mosaics first.
    pub fn without_slices(mut files: Vec<Self>) -> Vec<Self> {
        let mosaics: HashSet<_> =
            files.iter().filter(|file| file.is_mosaic()).map(Self::stem).collect();
        files.retain(|file| {
            let name = file.location.file_name().unwrap_or_default();
            let owner = stem_of_slice(&name).or_else(|| stem_of_document(&name));
            !is_slice_name(&name) && owner.is_none_or(|stem| !mosaics.contains(stem))
        });
        files.sort_by_key(|file| file.rank);
        files
    }

    /// The tilesets directly in a folder.
    pub async fn in_folder(storage: &Storage, folder: &Location) -> Result<Vec<Self>, Error> {
        let (mut listing, mut files, mut sliced) =
            (storage.list(folder, 1), Vec::new(), HashSet::new());
        while let Some(file) = listing.try_next().await? {
            sliced.extend(stem_of_slice(&file.path).map(String::from));
            let is_candidate = file.size.is_some() && !file.path.starts_with('.');
            if is_candidate && rank_of(&file.path) < ENDINGS.len() && !is_slice_name(&file.path) {
                files.extend(folder.child(&file.path).map(Self::new));
            }
        }
        // Any other JSON is not a manifest.
        files.retain(|file| ENDINGS[file.rank] != ".json" || sliced.contains(&file.stem()));
        Ok(Self::without_slices(files))
    }
}

fn stem_of_document(name: &str) -> Option<&str> {
    let (stem, kind) = name.strip_suffix(".json")?.rsplit_once('.')?;
    Export::from_name(kind).map(|_| stem)
}

fn rank_of(name: &str) -> usize {
    let name = name.to_ascii_lowercase();
    let has = |ending: &&str| name.len() > ending.len() && name.ends_with(ending);
    ENDINGS.iter().position(has).unwrap_or(ENDINGS.len())
}
