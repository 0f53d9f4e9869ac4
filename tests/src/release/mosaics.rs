//! Stored mosaics of two revisions, with the sources that they were cut from.

use serde_json::json;

use super::{Release, files_under};
use crate::fixture::folder;
use crate::{Sandbox, Tileset, tile};

/// The source of the earlier revision.
pub const FIRST: &str = "first.pmtiles";
/// The source of the published revision. It differs from [`FIRST`] in one tile.
pub const SECOND: &str = "second.pmtiles";
/// The file with the options of `slice` that made both revisions.
pub const OPTIONS: &str = "options.txt";

/// Writes a release's `mosaics/`.
pub fn record(release: &Release) {
    // The small root gives the slices leaf directories.
    let kinds = [("mercator", mercator(), " --leaf-size 32 --root-size 256"), ("s2", cube(), "")];
    for (kind, sandbox, tuning) in kinds {
        let options = format!("--size-limit 64K{tuning}\n");
        for source in [FIRST, SECOND] {
            sandbox.slice_from(source, &options).succeeds();
        }
        sandbox.write(OPTIONS, options);
        for (name, bytes) in files_under(&sandbox.path("")) {
            release.write(&format!("mosaics/{kind}/{name}"), bytes);
        }
    }
}

/// A few slices at the least limit. The tiles are repetitive, so they take little room in git.
pub(super) fn world() -> Tileset {
    let mut world = Tileset::default()
        .with_zooms(0..=4, 8)
        .mapped(|seed| [b"\x1a".as_slice(), seed, &vec![0; 150 + usize::from(seed[0])]].concat());
    world.metadata["attribution"] = json!(r#"<a href="https://example.org">Example</a>"#);
    world.metadata["description"] = json!("Made-up tiles");
    world.metadata["version"] = json!("1.0.0");
    world
}

/// A sandbox with Web Mercator tilesets as [`FIRST`] and [`SECOND`].
pub(super) fn mercator() -> Sandbox {
    let sandbox = Sandbox::empty();
    sandbox.write(FIRST, world().encode());
    sandbox.write(SECOND, world().with_tile(tile(4, 15, 15), 100).encode());
    sandbox
}

/// A sandbox with S2 tilesets of two faces as [`FIRST`] and [`SECOND`].
pub(super) fn cube() -> Sandbox {
    let (sandbox, folders) = (Sandbox::empty(), Sandbox::empty());
    let metadata = json!({
        "s2tilejson": "1.0.0", "scheme": "fzxy", "type": "raster", "extension": "png",
        "minzoom": 0, "maxzoom": 1, "faces": [0, 4], "layers": {},
    });
    folders.write("cube/metadata.json", metadata.to_string());
    for (source, last_length) in [(FIRST, 20), (SECOND, 30)] {
        for (face, length) in [(0, 10), (4, last_length)] {
            let tiles = Tileset::default().with_zooms(0..=1, 8).with_tile(tile(1, 1, 0), length);
            let pictures = tiles.mapped(|noise| [b"\x89PNG\r\n\x1a\n", noise].concat());
            folder::write(&folders.path(&format!("cube/{face}")), &pictures, "png");
        }
        folders.smalti(&format!("join cube -o {source}")).succeeds();
        sandbox.write(source, folders.read(source));
    }
    sandbox
}
