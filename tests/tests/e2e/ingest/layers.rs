//! Vector layers: those that a stack hides, merging them, choosing among them and finding them.

use std::collections::BTreeMap;

use serde_json::json;
use smalti_tests::cluster::{Cluster, Database};
use smalti_tests::fixture::{mbtiles, mvt};
use smalti_tests::shapes::picture_world;
use smalti_tests::{SOURCE, tile, zxy};

use super::*;

/// Gzipped tiles at zoom 2 that are all alike, so that they form runs.
fn theme(label: &str, layers: &[&str], columns: std::ops::RangeInclusive<u32>) -> Tileset {
    let listed: Vec<_> = layers.iter().map(|id| json!({"id": id, "fields": {}})).collect();
    let tiles =
        Tileset::default().with_block(2, columns, 0..=3, 1).mapped(|_| mvt::encode(layers, label));
    let metadata = json!({"attribution": format!("© {label}"), "vector_layers": listed});
    Tileset { metadata, ..tiles.compressed(Compression::Gzip) }
}

/// Three sources that overlap in columns 1 and 2, in three formats' habits.
fn sandbox_with_themes() -> Sandbox {
    let sandbox = Sandbox::empty();
    sandbox.write("a", theme("A", &["roads"], 0..=1).encode());
    mbtiles::write(&sandbox.path("b"), &theme("B", &["water", "roads"], 1..=2));
    sandbox.write("c", theme("C", &["shops"], 1..=3).gunzipped().encode());
    sandbox
}

/// The layers in each column, which must be the same in all of its rows.
fn columns(tileset: &Tileset) -> BTreeMap<u32, String> {
    let mut columns = BTreeMap::new();
    for (&id, bytes) in &tileset.gunzipped().tiles {
        let layers = mvt::decode(bytes).join(" ");
        let known = columns.entry(pmtiles::TileCoord::from(id).x()).or_insert(layers.clone());
        assert_eq!(*known, layers, "{}", zxy(id));
    }
    assert_eq!(tileset.tiles.len(), 4 * columns.len());
    columns
}

fn layer_ids(metadata: &Value) -> Vec<&str> {
    metadata["vector_layers"]
        .as_array()
        .unwrap()
        .iter()
        .map(|layer| layer["id"].as_str().unwrap())
        .collect()
}

#[test]
fn hidden_layers_are_counted_and_named_and_every_source_is_credited() {
    let sandbox = sandbox_with_themes();

    let outcome = slice(&sandbox, "a b c a");

    outcome
        .warns(&["b: ", ": 4,", r#"layers "water";"#, "--merge-layers"])
        .warns(&["c: ", ": 8,", "shops"]);
    assert_eq!(metadata(&sandbox)["attribution"], "© A | © B | © C");
    slice(&sandbox, &format!("b {MANIFEST}"));
    assert_eq!(metadata(&sandbox)["attribution"], "© B | © A | © C");
}

#[test]
fn a_patch_with_the_same_layers_hides_nothing_worth_a_warning() {
    let sandbox = Sandbox::with_source(theme("world", &["roads", "water"], 0..=3).encode());
    sandbox.write("patch", theme("patch", &["water", "roads"], 1..=1).encode());
    assert_no_warning(&slice(&sandbox, &format!("patch {SOURCE}")));
}

#[test]
fn merged_tiles_have_every_layer_from_the_first_source_that_has_it() {
    let sandbox = sandbox_with_themes();

    assert_no_warning(&slice(&sandbox, "a b c --merge-layers"));

    let expected = ["roads:A", "roads:A water:B shops:C", "water:B roads:B shops:C", "shops:C"];
    assert!(columns(&sandbox.mosaic().tileset()).values().eq(expected));
    assert_eq!(layer_ids(&metadata(&sandbox)), ["roads", "water", "shops"]);
    sandbox
        .smalti(&format!("verify {MANIFEST} --deep --against a --against b --against c"))
        .succeeds();
}

#[test]
fn layers_are_chosen_and_tiles_that_are_left_with_none_are_counted() {
    for choice in [
        "--layers water,shops --layers nope --exclude-layers shops",
        "--exclude-layers roads,shops,nope",
    ] {
        let sandbox = sandbox_with_themes();

        let outcome = sandbox
            .smalti(&format!("join a b c --merge-layers {choice} -o all.pmtiles"))
            .succeeds();

        outcome.warns(&["left out", ": 8"]).warns(&["no layer", "nope"]);
        let joined = Tileset::decode(sandbox.read("all.pmtiles"));
        assert_eq!(columns(&joined), [(1, "water:B".into()), (2, "water:B".into())].into());
        assert_eq!(layer_ids(&joined.metadata), ["water"]);
    }
}

#[test]
fn a_choice_of_layers_that_leaves_nothing_or_makes_no_sense_is_refused() {
    let sandbox = sandbox_with_themes();
    sandbox.write("pictures", picture_world().encode());
    assert_refused(&sandbox, "b --layers Water", &["chosen layers", r#""water", "roads""#]);
    assert_refused(&sandbox, "pictures --merge-layers", &["pictures", "png"]);
}

#[test]
fn a_job_takes_the_same_options() {
    let (cluster, local) = (Cluster::on(Database::fresh()), sandbox_with_themes());
    for name in ["a", "b"] {
        cluster.s3.put(&format!("sources/{name}"), local.read(name));
    }
    let coordinator = cluster.coordinator("");
    let _worker = cluster.worker(&coordinator, "");

    let job = "job submit s3://sources/a s3://sources/b -o s3://mosaics/map.json --wait";
    let options = "--merge-layers --exclude-layers roads --scheme xyz --max-zoom 2";
    cluster.client(&coordinator, &format!("{job} {options}")).using(&cluster.s3).succeeds();

    assert!(columns(&cluster.s3.mosaic("mosaics/map.json").tileset()).values().eq(["water:B"; 2]));
    let unknown =
        json!({"sources": ["s3://sources/a"], "output": "s3://mosaics/b.json", "scheme": "wmts"});
    coordinator.offer(&unknown).refuses(400, "scheme");
}

#[test]
fn layers_that_are_not_stated_are_found_with_their_fields_even_at_one_zoom() {
    let mut tileset = Tileset::default()
        .with_zooms(0..=6, 4)
        .mapped(|noise| mvt::encode(&["land"], &format!("{noise:?}")));
    tileset.tiles.insert(tile(1, 0, 0), mvt::encode(&["oceans"], "rare").into());
    tileset.metadata = json!({"name": "no layers"});
    let sandbox = Sandbox::with_source(tileset.encode());
    mbtiles::write(&sandbox.path("in.mbtiles"), &tileset);

    for source in [SOURCE, "in.mbtiles"] {
        slice(&sandbox, source).warns(&[source, "vector_layers"]);

        let metadata = metadata(&sandbox);
        assert_eq!(layer_ids(&metadata), ["land", "oceans"]);
        assert_eq!(
            metadata["vector_layers"][0]["fields"],
            json!({"label": "String", "rank": "Number"})
        );
    }
}

#[test]
fn terrain_of_two_encodings_is_refused_and_of_an_unstated_one_is_doubted() {
    let sandbox = Sandbox::empty();
    for (name, metadata) in [
        ("a", json!({"encoding": "terrarium"})),
        ("b", json!({"encoding": "mapbox"})),
        ("c", json!({})),
    ] {
        sandbox.write(name, Tileset { metadata, ..picture_world() }.encode());
    }
    assert_refused(&sandbox, "a c b", &["b: ", "terrain encoding", "mapbox", "terrarium"]);
    slice(&sandbox, "c a").warns(&["c: ", "no terrain encoding"]);
}
