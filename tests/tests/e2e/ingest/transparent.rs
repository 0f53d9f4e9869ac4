//! `--exclude-transparent`.

use png::{BitDepth, ColorType};
use serde_json::json;
use smalti_tests::fixture::mbtiles;
use smalti_tests::shapes::vector_world;
use smalti_tests::{SOURCE, tile};

use super::*;

const PNG: u8 = 2;
const WEBP: u8 = 4;
const OPTIONS: &str = "--size-limit 64K --exclude-transparent";
/// Two pixels that have a colour, though nobody can see it.
const CLEAR: [u8; 8] = [9, 9, 9, 0, 7, 7, 7, 0];
/// The same, but for a trace of the second.
const FAINT: [u8; 8] = [9, 9, 9, 0, 7, 7, 7, 1];

/// A picture of two pixels. `transparency` is a palette's alphas, or a colour key.
fn png(colour: ColorType, depth: BitDepth, transparency: &[u8], pixels: &[u8]) -> Vec<u8> {
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, 1, 2);
    encoder.set_color(colour);
    encoder.set_depth(depth);
    if colour == ColorType::Indexed {
        encoder.set_palette(&[1, 2, 3, 4, 5, 6][..]);
    }
    if !transparency.is_empty() {
        encoder.set_trns(transparency);
    }
    encoder.write_header().unwrap().write_image_data(pixels).unwrap();
    file
}

fn rgba(pixels: [u8; 8]) -> Vec<u8> {
    png(ColorType::Rgba, BitDepth::Eight, &[], &pixels)
}

fn webp(colour: image_webp::ColorType, pixels: &[u8]) -> Vec<u8> {
    let mut file = Vec::new();
    image_webp::WebPEncoder::new(&mut file).encode(pixels, 1, 2, colour).unwrap();
    file
}

/// The pictures side by side in one row of zoom 3.
fn row_of(tile_type: u8, row: u32, pictures: &[Vec<u8>]) -> Tileset {
    let tiles = (0..).zip(pictures).map(|(x, bytes)| (tile(3, x, row), bytes.clone().into()));
    Tileset { tiles: tiles.collect(), tile_type, metadata: json!({}), ..Tileset::default() }
}

#[track_caller]
fn assert_drops_only(tile_type: u8, dropped: &[Vec<u8>], kept: &[Vec<u8>]) {
    let visible = row_of(tile_type, 0, kept);
    let all = visible.over(&row_of(tile_type, 5, dropped));
    let sandbox = Sandbox::with_source(all.encode());
    mbtiles::write(&sandbox.path("map.mbtiles"), &all);

    for source in [SOURCE, "map.mbtiles"] {
        sandbox.slice_from(source, OPTIONS).succeeds();
        sandbox.mosaic().assert_holds(&visible, LEAST);
        sandbox.smalti(&format!("verify {MANIFEST} --against {source}")).succeeds();
    }
    sandbox.smalti(&format!("join {SOURCE} -o joined.pmtiles --exclude-transparent")).succeeds();
    assert!(Tileset::decode(sandbox.read("joined.pmtiles")).tiles == visible.tiles);

    slice(&sandbox, SOURCE);
    sandbox.mosaic().assert_holds(&all, LEAST);
}

#[test]
fn a_png_is_dropped_only_if_no_pixel_shows() {
    use {BitDepth::*, ColorType::*};
    let dropped = [
        rgba(CLEAR),
        png(GrayscaleAlpha, Sixteen, &[], &[9, 9, 0, 0, 7, 7, 0, 0]),
        png(Indexed, One, &[0, 255], &[0, 0]),
        png(Rgb, Eight, &[0, 9, 0, 9, 0, 9], &[9; 6]),
    ];
    let kept = [
        rgba(FAINT),
        png(GrayscaleAlpha, Sixteen, &[], &[9, 9, 0, 0, 7, 7, 0, 1]),
        png(Indexed, One, &[0, 255], &[0, 0x80]),
        png(Rgb, Eight, &[], &[0; 6]),
        rgba(CLEAR)[..45].to_vec(),
    ];
    assert_drops_only(PNG, &dropped, &kept);
}

#[test]
fn a_webp_is_dropped_only_if_no_pixel_shows() {
    use image_webp::ColorType::{Rgb8, Rgba8};
    assert_drops_only(WEBP, &[webp(Rgba8, &CLEAR)], &[webp(Rgba8, &FAINT), webp(Rgb8, &[0; 6])]);
}

#[test]
fn a_tileset_that_is_all_transparent_is_refused() {
    let sandbox = Sandbox::with_source(row_of(PNG, 0, &[rgba(CLEAR)]).encode());
    sandbox.slice(OPTIONS).fails().reports(&[SOURCE, "no tiles", "transparent"]);
}

#[test]
fn vector_tiles_are_left_alone() {
    let sandbox = Sandbox::with_source(vector_world().encode());
    sandbox.slice(OPTIONS).succeeds();
    sandbox.mosaic().assert_holds(&vector_world(), LEAST);
}
