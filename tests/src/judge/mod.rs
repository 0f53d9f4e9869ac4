//! Decides whether a mosaic is a faithful copy of its source that every client can read.

mod manifest;
mod routing;
mod slice;

use std::collections::BTreeMap;

pub use self::routing::single_matches;
use crate::{Mosaic, ReadBack, Tileset, zxy};

/// Notes a fault unless a condition holds.
macro_rules! require {
    ($faults:expr, $condition:expr, $($message:tt)+) => {
        if !$condition {
            $faults.push(format!($($message)+));
        }
    };
}
use require;

impl Mosaic {
    /// Fails the test unless the mosaic holds exactly `source`, with no [`faults`].
    #[track_caller]
    pub fn assert_holds(&self, source: &Tileset, size_limit: usize) {
        let faults = faults(self, source, size_limit);
        let shown = &faults[..faults.len().min(20)];
        assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), shown.join("\n"));
    }
}

/// Everything that is wrong with `mosaic` as a copy of `source` under `size_limit`.
pub fn faults(mosaic: &Mosaic, source: &Tileset, size_limit: usize) -> Vec<String> {
    let mut faults = manifest::faults(mosaic, source);
    let mut held = BTreeMap::new();
    for (index, slice) in mosaic.slices.iter().enumerate() {
        let (name, size) = (&slice.name, slice.bytes.len());
        require!(faults, size <= size_limit, "{name}: {size} bytes is over the limit");
        let archive = match ReadBack::new(&slice.bytes) {
            Ok(archive) if !archive.tiles.is_empty() => archive,
            Ok(_) => {
                faults.push(format!("{name}: has no tiles"));
                continue;
            }
            Err(error) => {
                faults.push(format!("{name}: unreadable: {error}"));
                continue;
            }
        };
        let own = [slice::faults(&archive, source), routing::faults(mosaic, index, &archive)];
        faults.extend(own.iter().flatten().map(|fault| format!("{name}: {fault}")));
        for tile in archive.tiles {
            let first = held.insert(tile.id, tile.bytes).is_none();
            require!(faults, first, "{} is stored twice", zxy(tile.id));
        }
    }

    for (id, expected) in &source.tiles {
        match held.remove(id) {
            Some(bytes) => require!(faults, bytes == expected, "{} has other bytes", zxy(*id)),
            None => faults.push(format!("{} is missing", zxy(*id))),
        }
    }
    faults.extend(held.into_keys().map(|id| format!("{} is not in the source", zxy(id))));
    faults
}

/// Whether a box in E7 has an area and contains its centre.
fn frames([west, south, east, north]: [i32; 4], [lon, lat]: [i32; 2]) -> bool {
    west < east && south < north && (west..=east).contains(&lon) && (south..=north).contains(&lat)
}
