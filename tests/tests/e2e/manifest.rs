//! What the manifest and the slices say about the map, and what they are called.

use serde_json::{Value, json};
use smalti_tests::{K, M, Mosaic, ReadBack, Sandbox, Tileset, shapes};

use crate::{LEAST, sandbox_with_mosaic, sliced};

fn names(mosaic: &Mosaic) -> Vec<String> {
    mosaic.slices.iter().map(|slice| slice.name.clone()).collect()
}

#[test]
fn a_single_slice_still_gets_a_manifest() {
    assert_eq!(sliced(&shapes::small_world(), M, "").slices.len(), 1);
}

#[test]
fn the_output_is_the_manifest_and_numbered_fingerprinted_slices() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    let mut expected = names(&sandbox.mosaic());
    for (number, name) in expected.iter().enumerate() {
        let rest = name.strip_prefix(&format!("map-part{number:04}-"));
        let fingerprint = rest.and_then(|rest| rest.strip_suffix(".pmtiles")).expect(name);
        assert!(fingerprint.len() == 24 && u128::from_str_radix(fingerprint, 16).is_ok(), "{name}");
    }
    expected.push("map.mosaic.json".to_owned());
    assert_eq!(sandbox.output_files(), expected);
}

#[test]
fn the_same_job_gives_the_same_bytes_on_any_number_of_threads() {
    let sandbox = Sandbox::with_source(shapes::land_and_ocean().encode());
    let [narrow, wide] = [("1", "16M"), ("7", "1G")].map(|(threads, memory)| {
        let command = sandbox.slice(&format!("--size-limit 64K --memory {memory}"));
        command.env("RAYON_NUM_THREADS", threads).env("TOKIO_WORKER_THREADS", threads).succeeds();
        let mosaic = sandbox.mosaic();
        std::fs::remove_dir_all(sandbox.path("out")).unwrap();
        mosaic
    });
    assert!(narrow == wide);
}

#[test]
fn one_name_always_means_the_same_bytes() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    let mut seen = sandbox.mosaic().slices;
    for options in
        ["--size-limit 80K", "--size-limit 64K --directory-compression none", "--max-zoom 3"]
    {
        std::fs::remove_dir_all(sandbox.path("out")).unwrap();
        sandbox.slice(options).succeeds();
        for slice in sandbox.mosaic().slices {
            let clash = seen.iter().any(|old| old.name == slice.name && old.bytes != slice.bytes);
            assert!(!clash, "{options} gave {} other bytes", slice.name);
            seen.push(slice);
        }
    }
}

#[test]
fn all_source_metadata_is_kept() {
    let metadata = json!({
        "name": "Città",
        "description": "A \"quoted\" word",
        "attribution": "<a href=\"https://example.org\">© Someone</a>",
        "version": "1.2.3",
        "type": "overlay",
        "encoding": "terrarium",
        "x-custom": {"nested": [1, 0.1, null, true, 9_007_199_254_740_993_u64]},
        "vector_layers": [{"id": "land", "fields": {"name": "String"}, "minzoom": 0, "maxzoom": 4}],
    });
    let mosaic =
        sliced(&Tileset { metadata: metadata.clone(), ..shapes::small_world() }, LEAST, "");
    for (key, value) in metadata.as_object().unwrap() {
        assert_eq!(&mosaic.manifest["metadata"][key], value, "{key}");
    }
    for slice in &mosaic.slices {
        let own = ReadBack::new(&slice.bytes).unwrap().metadata;
        assert_eq!(own["attribution"], metadata["attribution"]);
        assert_eq!(own["format"], "mvt");
    }
}

#[test]
fn metadata_is_put_in_the_form_that_clients_accept() {
    let layer = json!({"id": "land", "fields": {}, "minzoom": "0", "maxzoom": 4.0});
    let metadata = json!({"format": "pbf", "version": 2, "vector_layers": [layer]});
    let mosaic = sliced(&Tileset { metadata, ..shapes::small_world() }, LEAST, "");
    let published = &mosaic.manifest["metadata"];
    assert_eq!(published["format"], "mvt");
    assert_eq!(published["version"], "2");
    assert_eq!(published["vector_layers"][0]["minzoom"].as_u64(), Some(0));
    assert_eq!(published["vector_layers"][0]["maxzoom"].as_u64(), Some(4));
}

#[test]
fn each_slice_lists_the_layers_of_its_own_zooms() {
    let layer = |id, min, max| json!({"id": id, "fields": {}, "minzoom": min, "maxzoom": max});
    let mut tileset = Tileset::default().with_zooms(0..=0, 60 * K).with_zooms(1..=1, 15 * K);
    tileset.metadata["vector_layers"] = json!([layer("land", 0, 1), layer("roads", 1, 1)]);

    let slices = sliced(&tileset, LEAST, "").slices;

    let layers = slices
        .iter()
        .map(|slice| ReadBack::new(&slice.bytes).unwrap().metadata["vector_layers"].take());
    assert_eq!(
        layers.collect::<Value>(),
        json!([[layer("land", 0, 0)], [layer("land", 1, 1), layer("roads", 1, 1)]])
    );
}

#[test]
fn each_slice_has_bounds_of_its_own() {
    // The slack is for rounding, and for the unit by which the manifest moves latitudes inward.
    for slice in sliced(&shapes::dense_city(), LEAST, "").slices {
        let [west, south, east, north] = slice.extent.bounds();
        let own @ [w, s, e, n] = slice.header().bounds;
        let within = west - 1 <= w && south - 2 <= s && e <= east + 1 && n <= north + 2;
        assert!(within, "{own:?} is outside {:?}", slice.extent);
    }
}
