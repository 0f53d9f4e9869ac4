//! A plain file host with a page that imports the browser module, as `npm pack` made it.

use base64::prelude::{BASE64_STANDARD, Engine};
use smalti_tests::observe::Browser;

use super::*;
use crate::formats::installed;

const LIBRARIES: [&str; 4] = [
    "fflate/esm/browser.js",
    "maplibre-gl/dist/maplibre-gl.css",
    "maplibre-gl/dist/maplibre-gl.js",
    "pmtiles/dist/esm/index.js",
];

/// A browser at `tests/js/static-page.html`.
pub(super) struct Page {
    pub(super) browser: Browser,
    pub(super) host: FileServer,
}

impl Page {
    /// The page's host also has `mosaic`, as [`HOSTED_MANIFEST`].
    pub(super) fn beside(mosaic: &Mosaic) -> Self {
        let (host, _) = hosted(mosaic);
        let put = |folder: &str, name: &str| {
            host.put(name, std::fs::read(installed(folder).join(name)).unwrap())
        };
        let module = std::fs::read_dir(installed("js/node_modules/smalti-mosaic/dist")).unwrap();
        let module = module
            .map(|file| format!("smalti-mosaic/dist/{}", file.unwrap().file_name().display()))
            .filter(|name| !name.ends_with("/worker"));
        for name in module.chain(LIBRARIES.map(String::from)) {
            put("js/node_modules", &name);
        }
        put("js", "static-page.mjs");
        let mut browser = Browser::start();
        browser.open(&put("js", "static-page.html"));
        browser.wait_until("window.show");
        Self { browser, host }
    }

    /// What the module gives MapLibre for some tiles, which are all asked for at once.
    pub(super) fn tiles(&mut self, manifest: &str, ids: &[TileId]) -> Result<Vec<Vec<u8>>, String> {
        let addresses: Vec<_> = ids.iter().copied().map(zxy).collect();
        let script = format!("Promise.all({addresses:?}.map(zxy => tile({manifest:?}, zxy)))");
        let tiles: Vec<String> = serde_json::from_value(self.browser.attempt(&script)?).unwrap();
        Ok(tiles.iter().map(|tile| BASE64_STANDARD.decode(tile).unwrap()).collect())
    }

    pub(super) fn tile_json(&mut self, manifest: &str) -> Result<Value, String> {
        self.browser.attempt(&format!("tileJson({manifest:?})"))
    }

    #[track_caller]
    pub(super) fn assert_reads(&mut self, manifest: &str, expected: &Tileset) {
        let ids: Vec<_> = expected.tiles.keys().copied().collect();
        for ids in ids.chunks(100) {
            for (id, bytes) in ids.iter().zip(self.tiles(manifest, ids).unwrap()) {
                assert!(bytes == expected.tiles[id], "{} has other bytes", zxy(*id));
            }
        }
    }
}
