//! Putting a mosaic on a map: the tile server, its viewer, the browser module and the Worker.

mod catalog;
mod documents;
mod headers;
mod libraries;
mod maps;
mod module;
mod operation;
mod rebuilds;
mod static_host;
mod storage;
mod tiles;
mod viewer;
mod worker;

use std::ops::Deref;

use pmtiles::TileId;
use serde_json::{Value, json};
use smalti_tests::cluster::{Answer, Api};
use smalti_tests::server::{Exchange, Fault, FileServer, Quirks};
use smalti_tests::{
    K, MANIFEST, Mosaic, Running, SOURCE, Sandbox, Smalti, Tileset, shapes, tile, wait_until, zxy,
};

use crate::example::COUNTRIES;
use crate::join::{hosted, put_mosaic};
use crate::sandbox_with_mosaic;

/// The name under which [`hosted`] puts a manifest.
const HOSTED_MANIFEST: &str = "map.mosaic.json";
const GZIP: (&str, &str) = ("accept-encoding", "gzip");

/// A running `smalti serve`.
struct Server {
    api: Api,
    process: Running,
}

impl Server {
    #[track_caller]
    fn start(sandbox: &Sandbox, arguments: &str) -> Self {
        Self::of(serve(sandbox, arguments))
    }

    #[track_caller]
    fn of(command: Smalti) -> Self {
        let mut process = command.start();
        Self { api: Api::once_listening(&mut process), process }
    }

    fn get_with(&self, path: &str, headers: &[(&str, &str)]) -> Answer {
        self.send("GET", path, headers, "")
    }

    /// A vector tile as it is stored.
    fn tile(&self, id: TileId) -> Answer {
        self.get_with(&format!("/{}.mvt", zxy(id)), &[GZIP])
    }

    #[track_caller]
    fn assert_serves(&self, expected: &Tileset) {
        for (&id, bytes) in &expected.tiles {
            let answer = self.tile(id);
            assert_eq!(answer.status, 200, "{}: {}", zxy(id), answer.text);
            assert!(answer.bytes == bytes, "{} has other bytes", zxy(id));
        }
    }

    /// The value of the sample that starts with `name`.
    #[track_caller]
    fn metric(&self, name: &str) -> usize {
        let metrics = self.get("/metrics").text;
        let sample = metrics.lines().find(|line| line.starts_with(name));
        let value = sample.and_then(|sample| sample.rsplit(' ').next()?.parse().ok());
        value.unwrap_or_else(|| panic!("no {name} in {metrics}"))
    }
}

impl Deref for Server {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.api
    }
}

fn serve(sandbox: &Sandbox, arguments: &str) -> Smalti {
    sandbox.smalti(&format!("serve {arguments} --listen 127.0.0.1:0"))
}

/// A sandbox with the example, sliced as the README does it.
fn sandbox_with_example() -> Sandbox {
    let sandbox = Sandbox::with_source(COUNTRIES);
    sandbox.slice("--size-limit 256K").succeeds();
    sandbox
}

/// A sandbox in which the real `pmtiles-mosaic` has cut the example into [`MANIFEST`].
fn sandbox_with_example_of_the_original() -> Sandbox {
    let mut countries = Tileset::decode(COUNTRIES);
    // It refuses `pbf`, which tippecanoe writes.
    countries.metadata["format"] = "mvt".into();
    let sandbox = Sandbox::with_source(countries.encode());
    std::fs::create_dir(sandbox.path("out")).unwrap();
    let line =
        format!("partition --from-source {SOURCE} --to-pmtiles out/map.pmtiles --size-limit 1M");
    crate::drop_in::original(&sandbox, &line);
    assert!(sandbox.mosaic().slices.len() > 1);
    sandbox
}

/// A small world in which every tile, and so every slice, tells the revisions apart.
fn world_at(revision: u8) -> Tileset {
    Tileset::default().with_zooms(0..=3, 2 * K).mapped(|tile| [&[revision], tile].concat())
}

/// Slices another source onto the sandbox's mosaic.
fn rebuild(sandbox: &Sandbox, tileset: &Tileset, options: &str) {
    sandbox.write(SOURCE, tileset.encode());
    sandbox.slice(&format!("--size-limit 64K {options}")).succeeds();
}

/// Replaces a hosted mosaic in the order that a rebuild with `--keep 0` does.
fn replace_hosted(host: &FileServer, old: &Mosaic, new: &Mosaic) {
    put_mosaic(host, new);
    for name in old.names() {
        host.remove(&name);
    }
}

/// The name of the slice that holds a tile.
fn holder(mosaic: &Mosaic, id: TileId) -> String {
    let mut slices = mosaic.slices.iter();
    let found = slices.find(|slice| Tileset::decode(slice.bytes.clone()).tiles.contains_key(&id));
    found.unwrap().name.clone()
}

/// The manifest as `pmtiles-mosaic` wrote it before version 1.
fn before_version_1(mosaic: &Mosaic) -> Value {
    let entries = mosaic.names().into_iter().map(|name| {
        let mut header = mosaic.manifest["header"].clone();
        let own = mosaic.manifest["slices"][&name]["header"].as_object().unwrap();
        header.as_object_mut().unwrap().extend(own.clone());
        (
            format!("../build/{name}"),
            json!({"header": header, "metadata": mosaic.manifest["metadata"]}),
        )
    });
    Value::Object(entries.collect())
}

fn is_for_slice(request: &Exchange) -> bool {
    request.path.ends_with(".pmtiles")
}

fn is_for_manifest(request: &Exchange) -> bool {
    request.path.ends_with(HOSTED_MANIFEST)
}
