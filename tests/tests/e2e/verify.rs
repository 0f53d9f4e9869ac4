//! `verify` passes a sound mosaic and names each fault of a damaged one.
//!
//! The harness's judge is shown the same damage, which proves that it too can fail.

use std::fs;

use serde_json::{Value, json};
use smalti_tests::fixture::Section::{Leaves, Metadata, Root, Tiles};
use smalti_tests::fixture::{Archive, Header, Layout};
use smalti_tests::{K, MANIFEST, SOURCE, Sandbox, Tileset, judge, shapes, tile};

use crate::{LEAST, sandbox_with_mosaic};

/// A mosaic of four slices, each with one tile of zoom 1, to do damage to.
struct Patient {
    sandbox: Sandbox,
    source: Tileset,
    /// The slice that is damaged, which holds 1/0/0.
    name: String,
}

impl Patient {
    fn new() -> Self {
        let source = Tileset::default().with_zooms(1..=1, 40 * K);
        let sandbox = sandbox_with_mosaic(&source);
        let mut slices = sandbox.mosaic().slices.into_iter();
        let north_west =
            slices.find(|slice| slice.extent.min_lon_e7 < 0 && slice.extent.max_lat_e7 > 0);
        Self { sandbox, source, name: north_west.unwrap().name }
    }

    fn path(&self) -> String {
        format!("out/{}", self.name)
    }

    fn edit_entry(&self, edit: impl FnOnce(&mut Value)) {
        let mut manifest = self.sandbox.mosaic().manifest;
        edit(&mut manifest["slices"][&self.name]);
        self.sandbox.write(MANIFEST, manifest.to_string());
    }

    /// Replaces the slice and keeps its size and digest true, so that only its content is at fault.
    fn replace_slice(&self, bytes: &[u8]) {
        self.sandbox.write(&self.path(), bytes);
        self.edit_entry(|entry| {
            entry["size"] = bytes.len().into();
            entry["blake3"] = blake3::hash(bytes).to_hex().as_str().into();
        });
    }

    fn patch_header(&self, change: impl FnOnce(&mut Header)) {
        self.replace_slice(&Header::patch(self.sandbox.read(&self.path()), change));
    }

    fn tileset(&self) -> Tileset {
        Tileset::decode(self.sandbox.read(&self.path()))
    }

    /// Expects `verify` to name the slice with `words`, and the judge to find `verdict`.
    #[track_caller]
    fn assert_diagnosed(&self, words: &[&str], verdict: &str) {
        let outcome = self.sandbox.smalti(&format!("verify {MANIFEST}")).fails();
        outcome.prints(&[&[self.name.as_str()], words].concat());
        self.assert_judged(verdict);
    }

    #[track_caller]
    fn assert_judged(&self, verdict: &str) {
        let faults = judge::faults(&self.sandbox.mosaic(), &self.source, LEAST);
        assert!(faults.iter().any(|fault| fault.contains(verdict)), "{faults:#?}");
    }
}

#[test]
fn a_sound_mosaic_and_its_source_have_no_faults() {
    for tileset in [shapes::land_and_ocean(), shapes::dense_city()] {
        let sandbox = sandbox_with_mosaic(&tileset);
        for arguments in [SOURCE, MANIFEST, &format!("{MANIFEST} --against {SOURCE}")] {
            let report = sandbox.smalti(&format!("verify {arguments} --json")).succeeds().json();
            assert_eq!(report["faults"], json!([]));
        }
    }
}

#[test]
fn a_missing_slice_is_named() {
    let patient = Patient::new();
    fs::remove_file(patient.sandbox.path(&patient.path())).unwrap();
    patient
        .sandbox
        .smalti(&format!("verify {MANIFEST}"))
        .fails()
        .prints(&[&patient.name, "not found"]);
}

#[test]
fn a_wrong_size_is_named() {
    let patient = Patient::new();
    patient.edit_entry(|entry| entry["size"] = 999.into());
    patient.assert_diagnosed(&["999"], "the size is wrong");
}

#[test]
fn a_flipped_bit_is_caught_by_the_digest() {
    let patient = Patient::new();
    let mut bytes = patient.sandbox.read(&patient.path());
    bytes[20 * K] ^= 1;
    patient.sandbox.write(&patient.path(), bytes);
    patient.assert_diagnosed(&["blake3"], "the digest is wrong");
}

#[test]
fn a_truncated_slice_is_named() {
    let patient = Patient::new();
    patient.replace_slice(&patient.sandbox.read(&patient.path())[..20 * K]);
    patient.assert_diagnosed(&["truncated"], "unreadable");
}

#[test]
fn a_false_count_in_a_header_is_named() {
    let slips: [fn(&mut Header); 3] = [
        |header| header.addressed_tiles = 777,
        |header| header.tile_entries = 777,
        |header| header.tile_contents = 777,
    ];
    for slip in slips {
        let patient = Patient::new();
        patient.patch_header(slip);
        patient.assert_diagnosed(&["777"], "the header's counts");
    }
}

#[test]
fn false_zooms_in_a_header_are_named() {
    let patient = Patient::new();
    patient.patch_header(|header| header.max_zoom = 9);
    patient.assert_diagnosed(&["zoom"], "the header's zooms");
}

#[test]
fn a_slice_of_another_tile_type_is_named() {
    let patient = Patient::new();
    patient.patch_header(|header| header.tile_type = 2);
    patient.assert_diagnosed(&["png"], "tile type");
}

#[test]
fn a_root_beyond_the_first_read_is_named() {
    let patient = Patient::new();
    let layout = Layout { order: [Tiles, Metadata, Leaves, Root], ..Layout::default() };
    patient.replace_slice(&Archive::new(&patient.tileset(), &layout).to_bytes());
    patient.assert_diagnosed(&["root"], "unreadable");
}

#[test]
fn a_false_claim_to_be_clustered_is_named() {
    let patient = Patient::new();
    let tileset = patient.tileset().with_block(3, 0..=3, 0..=3, 10);
    let mut archive = Archive::new(&tileset, &Layout { clustered: false, ..Layout::default() });
    archive.header.clustered = true;
    patient.replace_slice(&archive.to_bytes());
    patient.assert_diagnosed(&["clustered"], "out of order");
}

#[test]
fn a_tile_in_two_slices_is_named() {
    let patient = Patient::new();
    patient.replace_slice(&patient.tileset().with_tile(tile(1, 1, 1), 10).encode());
    patient.assert_diagnosed(&["single-match", "zoom 1"], "1/1/1 is stored twice");
}

#[test]
fn boxes_that_overlap_are_named() {
    let patient = Patient::new();
    patient.edit_entry(|entry| entry["header"]["max_lon_e7"] = 1_800_000_000.into());
    patient.assert_diagnosed(&["overlap"], "the single-match rule misses 1/1/0");
}

#[test]
fn a_tile_that_its_box_does_not_touch_is_named() {
    let patient = Patient::new();
    patient.edit_entry(|entry| {
        entry["header"]["min_lon_e7"] = 10.into();
        entry["header"]["max_lon_e7"] = 20.into();
    });
    patient.assert_diagnosed(&["touching", "zoom 1"], "the touching rule misses 1/0/0");
}

#[test]
fn a_box_that_is_too_narrow_for_a_single_match_is_named() {
    let patient = Patient::new();
    patient.edit_entry(|entry| entry["header"]["max_lon_e7"] = (-1).into());
    patient.assert_diagnosed(&["single-match", "zoom 1"], "the single-match rule misses 1/0/0");
}

#[test]
fn a_latitude_that_is_not_moved_inward_is_caught_taking_the_row_below() {
    let patient = Patient::new();
    patient.edit_entry(|entry| entry["header"]["min_lat_e7"] = 0.into());
    patient
        .sandbox
        .smalti(&format!("verify {MANIFEST}"))
        .fails()
        .prints(&["1/0/1", "single-match"]);
    patient.assert_judged("the single-match rule misses 1/0/1");
}

#[test]
fn against_a_source_each_missing_extra_and_different_tile_is_named() {
    let mut patient = Patient::new();
    patient.source = patient.source.with_tile(tile(2, 3, 1), 10);
    patient.source.tiles.remove(&tile(1, 0, 1));
    patient.source.tiles.insert(tile(1, 1, 0), vec![0; 40 * K].into());
    patient.sandbox.write(SOURCE, patient.source.encode());

    patient.sandbox.smalti(&format!("verify {MANIFEST}")).succeeds();
    let outcome = patient.sandbox.smalti(&format!("verify {MANIFEST} --against {SOURCE}")).fails();

    outcome.prints(&["2/3/1", "missing"]).prints(&["1/0/1", "extra"]).prints(&["1/1/0", "differ"]);
    for verdict in ["2/3/1 is missing", "1/0/1 is not in the source", "1/1/0 has other bytes"] {
        patient.assert_judged(verdict);
    }
}

#[test]
fn every_fault_is_reported_and_not_only_the_first() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    let slices = sandbox.mosaic().slices;
    for slice in &slices {
        sandbox.write(&format!("out/{}", slice.name), "<html>");
    }

    let report = sandbox.smalti(&format!("verify {MANIFEST} --json")).fails().json();

    let faults = report["faults"].as_array().unwrap();
    for slice in &slices {
        assert!(
            faults.iter().any(|fault| fault.as_str().unwrap().contains(&slice.name)),
            "{report}"
        );
    }
}

#[test]
fn the_judge_refuses_a_slice_one_byte_over_the_limit() {
    let patient = Patient::new();
    let mosaic = patient.sandbox.mosaic();
    let largest = mosaic.slices.iter().map(|slice| slice.bytes.len()).max().unwrap();
    assert_eq!(judge::faults(&mosaic, &patient.source, largest), [""; 0]);
    assert!(judge::faults(&mosaic, &patient.source, largest - 1)[0].contains("over the limit"));
}
