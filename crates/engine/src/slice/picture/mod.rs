//! Drawing slices on the tile grid, as SVG.

mod frame;
mod land;
mod shape;

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use smalti_archive::TileRect;

use self::frame::{Frame, SIDE};
pub use self::shape::Shape;
use crate::limits::MAX_SLICED_ZOOM;
use crate::size::{ByteSize, SizeLimit};

const MARGIN: f64 = 20.0;
const CAPTION: f64 = 56.0;
const LINE: f64 = 16.0;
const COLUMNS: usize = 3;

/// One panel for each range of zooms that the same shapes serve. With a limit, it shows how full each is.
pub fn picture(shapes: &[Shape], limit: Option<SizeLimit>) -> String {
    let faces: BTreeSet<_> = shapes.iter().map(|shape| shape.face).collect();
    let has_land = faces.contains(&None);
    let on_face =
        |face| panels(&shapes.iter().filter(|shape| shape.face == face).collect::<Vec<_>>(), limit);
    let panels: Vec<_> = faces.into_iter().flat_map(on_face).collect();

    let key = limit.map(|limit| {
        format!("Bars and percentages are of the limit, {}.", ByteSize(limit.bytes()))
    });
    let notes: Vec<_> =
        key.as_deref().into_iter().chain(has_land.then_some(land::CREDIT)).collect();
    arrange(&has_land.then(land::definitions).unwrap_or_default(), &panels, &notes)
}

fn panels(shapes: &[&Shape], limit: Option<SizeLimit>) -> Vec<String> {
    let edges: BTreeSet<_> = shapes
        .iter()
        .flat_map(|shape| [*shape.zooms.start(), shape.zooms.end().saturating_add(1)])
        .collect();
    let bands = edges.iter().zip(edges.iter().skip(1)).map(|(&first, &next)| first..=next - 1);
    bands.filter_map(|band| panel(&band, shapes, limit)).collect()
}

/// By its first line, `smalti-source` knows a picture that may be replaced.
fn arrange(definitions: &str, panels: &[String], notes: &[&str]) -> String {
    let (step_x, step_y) = (SIDE + MARGIN, SIDE + CAPTION + MARGIN);
    let width = MARGIN + step_x * panels.len().clamp(1, COLUMNS) as f64;
    let foot = MARGIN + step_y * panels.len().div_ceil(COLUMNS) as f64;
    let height = foot + LINE * notes.len() as f64;
    let place = |(index, panel): (usize, &String)| {
        let (x, y) = (
            MARGIN + step_x * (index % COLUMNS) as f64,
            MARGIN + CAPTION + step_y * (index / COLUMNS) as f64,
        );
        format!("<g transform=\"translate({x} {y})\">\n{panel}\n</g>")
    };
    let note = |(index, note): (usize, &&str)| {
        let y = foot + LINE * index as f64;
        format!("<text x=\"{MARGIN}\" y=\"{y}\" font-size=\"11\" fill=\"#666\">{note}</text>")
    };
    let parts = panels.iter().enumerate().map(place).chain(notes.iter().enumerate().map(note));
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" \
         font-family=\"sans-serif\" font-size=\"12\" fill=\"#222\">\n\
         {definitions}<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{}\n</svg>\n",
        parts.collect::<Vec<_>>().join("\n")
    )
}

fn panel(band: &RangeInclusive<u8>, shapes: &[&Shape], limit: Option<SizeLimit>) -> Option<String> {
    let shapes: Vec<_> = shapes.iter().filter(|shape| shape.zooms.contains(band.start())).collect();
    let areas = shapes.iter().map(|shape| shape.tiles.at_zoom(MAX_SLICED_ZOOM));
    let frame = Frame::around(areas.reduce(TileRect::union)?, MAX_SLICED_ZOOM);
    let zooms = if band.start() == band.end() {
        band.start().to_string()
    } else {
        format!("{}–{}", band.start(), band.end())
    };
    let face = shapes[0].face;
    let of_face = face.map(|face| format!(" of face {face}")).unwrap_or_default();
    let plural = if shapes.len() == 1 { "" } else { "s" };
    let sizes = shapes.iter().map(|shape| ByteSize(shape.size));
    let (least, most) = (sizes.clone().min()?, sizes.max()?);
    let sizes = if least == most { most.to_string() } else { format!("{least} to {most} each") };
    let mut lines = vec![
        format!(
            "<text y=\"-40\" font-size=\"14\" font-weight=\"bold\">Zoom {zooms}{of_face}: {} slice{plural}</text>",
            shapes.len()
        ),
        format!("<text y=\"-24\" fill=\"#666\">{sizes}</text>"),
        format!("<text y=\"-8\" fill=\"#666\">{}</text>", frame.caption()),
        format!("<rect width=\"{SIDE}\" height=\"{SIDE}\" fill=\"#f4f4f2\"/>"),
    ];
    // The outlines are in Web Mercator.
    lines.extend(face.is_none().then(|| land::draw(frame)));
    lines.push(format!("<path d=\"{}\" stroke=\"#ccc\" stroke-width=\"0.5\"/>", Frame::grid()));
    lines.extend(shapes.into_iter().map(|shape| shape.draw(frame.place(shape.tiles), limit)));
    Some(lines.join("\n"))
}
