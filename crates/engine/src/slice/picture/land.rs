//! The coastlines under a panel. `README.md` in this folder says how their data is made.

use smalti_archive::TileRect;

use super::frame::{Area, Frame, SIDE};

pub(super) const CREDIT: &str = "The coastlines are made with Natural Earth.";

const OUTLINES: &str = include_str!("land.path");
/// The side of the world in the units of [`OUTLINES`].
const UNITS: f64 = 4096.0;
/// On a finer grid the outlines are whole tiles off, and would put a port out at sea.
const MAX_ZOOM: u8 = 8;
const COAST: &str = "#8b949e";
const LOCATOR_ZOOM: u8 = 6;
const LOCATOR_SIDE: f64 = 50.0;

/// What every panel's land refers to, so that the picture holds the outlines once.
pub(super) fn definitions() -> String {
    format!(
        "<defs><path id=\"land\" d=\"{}\"/>\
         <clipPath id=\"panel\"><path d=\"M0 0H{SIDE}V{SIDE}H0z\"/></clipPath></defs>",
        OUTLINES.replace('\n', "")
    )
}

/// The land in a frame or, if the frame is too small for that, a map above it that marks its place.
pub(super) fn draw(frame: Frame) -> String {
    if frame.0.zoom <= MAX_ZOOM {
        return map(frame, 0.6);
    }
    let surroundings = Frame::around(frame.0, LOCATOR_ZOOM);
    let (x, y) = surroundings.place(frame.0).middle();
    let scale = LOCATOR_SIDE / SIDE;
    format!(
        "<g transform=\"translate({} {}) scale({scale:.4})\">{}\
         <rect width=\"{SIDE}\" height=\"{SIDE}\" fill=\"none\" stroke=\"{COAST}\" stroke-width=\"4\"/>\
         <circle cx=\"{x:.2}\" cy=\"{y:.2}\" r=\"20\" fill=\"#c8283d\"/></g>",
        SIDE - LOCATOR_SIDE,
        -LOCATOR_SIDE - 6.0,
        map(surroundings, 0.5 / scale)
    )
}

fn map(frame: Frame, line_width: f64) -> String {
    let Area { x, y, width, .. } = frame.place(TileRect::world(0));
    let scale = width / UNITS;
    format!(
        "<g clip-path=\"url(#panel)\"><rect width=\"{SIDE}\" height=\"{SIDE}\" fill=\"#dfe5ea\"/>\
         <use href=\"#land\" transform=\"translate({x} {y}) scale({scale})\" fill=\"#fff\" \
         stroke=\"{COAST}\" stroke-width=\"{:.2}\" stroke-linejoin=\"round\"/></g>",
        line_width / scale
    )
}
