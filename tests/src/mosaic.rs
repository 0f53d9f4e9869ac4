//! A mosaic on disk, loaded whole.

use std::fs;
use std::path::Path;

use bytes::Bytes;
use serde::Deserialize;
use serde_json::Value;

use crate::Tileset;
use crate::fixture::Header;

/// A manifest and the slices that it names.
#[derive(PartialEq)]
pub struct Mosaic {
    /// The manifest, as parsed JSON.
    pub manifest: Value,
    /// The slices, in manifest order.
    pub slices: Vec<Slice>,
}

/// One file of a mosaic.
#[derive(PartialEq)]
pub struct Slice {
    /// Its key in the manifest.
    pub name: String,
    /// What the manifest says it covers.
    pub extent: Extent,
    /// Its content.
    pub bytes: Bytes,
}

/// The box and the zooms of a `header` in a manifest.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[expect(missing_docs, reason = "the fields are those of the specification")]
pub struct Extent {
    pub min_lon_e7: i32,
    pub min_lat_e7: i32,
    pub max_lon_e7: i32,
    pub max_lat_e7: i32,
    pub min_zoom: u8,
    pub max_zoom: u8,
}

impl Mosaic {
    /// Loads the manifest at `path` and the slices beside it.
    pub fn open(path: &Path) -> Self {
        let read = |path: &Path| {
            fs::read(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
        };
        let manifest: Value = serde_json::from_slice(&read(path)).unwrap();
        let slices = manifest["slices"].as_object().expect("an object of slices").iter();
        let slices = slices.map(|(name, entry)| Slice {
            name: name.clone(),
            extent: Extent::deserialize(&entry["header"]).unwrap(),
            bytes: read(&path.with_file_name(name)).into(),
        });
        Self { slices: slices.collect(), manifest }
    }

    /// The slices' names, in manifest order.
    pub fn names(&self) -> Vec<String> {
        self.slices.iter().map(|slice| slice.name.clone()).collect()
    }

    /// The tiles of all slices, described as the first slice describes its own.
    pub fn tileset(&self) -> Tileset {
        let parts = self.slices.iter().map(|slice| Tileset::decode(slice.bytes.clone()));
        parts.reduce(|all, part| all.over(&part)).expect("a slice")
    }

    /// The size of all slices together.
    pub fn bytes(&self) -> usize {
        self.slices.iter().map(|slice| slice.bytes.len()).sum()
    }
}

impl Slice {
    /// The slice's own PMTiles header.
    pub fn header(&self) -> Header {
        Header::of(&self.bytes)
    }
}

impl Extent {
    /// West, south, east and north in E7.
    pub fn bounds(&self) -> [i32; 4] {
        [self.min_lon_e7, self.min_lat_e7, self.max_lon_e7, self.max_lat_e7]
    }

    /// Whether `zoom` is among the extent's zooms.
    pub fn has_zoom(&self, zoom: u8) -> bool {
        (self.min_zoom..=self.max_zoom).contains(&zoom)
    }
}
