//! Drawing slices on the tile grid, as SVG.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use smalti_archive::TileRect;

use crate::limits::MAX_SLICED_ZOOM;

const SIDE: f64 = 360.0;
const MARGIN: f64 = 20.0;
const CAPTION: f64 = 40.0;
const COLUMNS: usize = 3;
const COLOURS: [&str; 7] =
    ["#3b75af", "#e0a030", "#4d9e6b", "#c8553d", "#8265b0", "#3aa6b0", "#b8608f"];

/// A slice, or a partition that is to become one.
#[derive(Clone, Debug)]
pub struct Shape {
    /// Its part number.
    pub number: u32,
    /// Its face, if it is on the S2 cube.
    pub face: Option<u32>,
    /// Its area.
    pub tiles: TileRect,
    /// Its zooms.
    pub zooms: RangeInclusive<u8>,
    /// What hovering over it shows.
    pub title: String,
    /// Its fill and outline. By default the number chooses one.
    pub colour: Option<&'static str>,
}

impl Shape {
    fn rect(&self) -> TileRect {
        self.tiles.at_zoom(MAX_SLICED_ZOOM)
    }
}

/// One panel for each range of zooms that the same shapes serve.
pub fn picture(shapes: &[Shape]) -> String {
    let faces: BTreeSet<_> = shapes.iter().map(|shape| shape.face).collect();
    let on_face =
        |face| panels(&shapes.iter().filter(|shape| shape.face == face).collect::<Vec<_>>());
    arrange(&faces.into_iter().flat_map(on_face).collect::<Vec<_>>())
}

fn panels(shapes: &[&Shape]) -> Vec<String> {
    let edges: BTreeSet<_> = shapes
        .iter()
        .flat_map(|shape| [*shape.zooms.start(), shape.zooms.end().saturating_add(1)])
        .collect();
    let bands = edges.iter().zip(edges.iter().skip(1)).map(|(&first, &next)| first..=next - 1);
    bands.filter_map(|band| panel(&band, shapes)).collect()
}

fn arrange(panels: &[String]) -> String {
    let (step_x, step_y) = (SIDE + MARGIN, SIDE + CAPTION + MARGIN);
    let width = MARGIN + step_x * panels.len().min(COLUMNS) as f64;
    let height = MARGIN + step_y * panels.len().div_ceil(COLUMNS) as f64;
    let place = |(index, panel): (usize, &String)| {
        let (x, y) = (
            MARGIN + step_x * (index % COLUMNS) as f64,
            MARGIN + CAPTION + step_y * (index / COLUMNS) as f64,
        );
        format!("<g transform=\"translate({x} {y})\">\n{panel}\n</g>")
    };
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" \
         font-family=\"sans-serif\" font-size=\"12\" fill=\"#222\">\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{}\n</svg>\n",
        panels.iter().enumerate().map(place).collect::<Vec<_>>().join("\n")
    )
}

fn panel(band: &RangeInclusive<u8>, shapes: &[&Shape]) -> Option<String> {
    let shapes: Vec<_> = shapes.iter().filter(|shape| shape.zooms.contains(band.start())).collect();
    let frame = Frame::around(shapes.iter().map(|shape| shape.rect()).reduce(TileRect::union)?);
    let zooms = if band.start() == band.end() {
        band.start().to_string()
    } else {
        format!("{}–{}", band.start(), band.end())
    };
    let face = shapes[0].face.map(|face| format!(" of face {face}")).unwrap_or_default();
    let plural = if shapes.len() == 1 { "" } else { "s" };
    let mut lines = vec![
        format!(
            "<text y=\"-24\" font-size=\"14\" font-weight=\"bold\">Zoom {zooms}{face}: {} slice{plural}</text>",
            shapes.len()
        ),
        format!("<text y=\"-8\" fill=\"#666\">{}</text>", frame.caption()),
        format!("<rect width=\"{SIDE}\" height=\"{SIDE}\" fill=\"#f4f4f2\"/>"),
        format!("<path d=\"{}\" stroke=\"#ccc\" stroke-width=\"0.5\"/>", Frame::grid()),
    ];
    lines.extend(shapes.into_iter().map(|shape| frame.draw(shape)));
    Some(lines.join("\n"))
}

/// The square of the world that a panel shows: at most eight tiles across.
struct Frame(TileRect);

impl Frame {
    const TILES: u32 = 8;

    fn around(content: TileRect) -> Self {
        let fits =
            |rect: &TileRect| (rect.east - rect.west).max(rect.south - rect.north) <= Self::TILES;
        let rect = (4..=MAX_SLICED_ZOOM)
            .rev()
            .map(|zoom| content.at_zoom(zoom))
            .find(fits)
            .unwrap_or(TileRect::world(3));
        let last = (1 << rect.zoom) - Self::TILES;
        let (west, north) = (rect.west.min(last), rect.north.min(last));
        Self(TileRect { west, north, east: west + Self::TILES, south: north + Self::TILES, ..rect })
    }

    fn caption(&self) -> String {
        if self.0 == TileRect::world(3) {
            return "everything, on the grid of zoom 3".into();
        }
        format!("8 × 8 tiles from {}", self.0.north_west())
    }

    fn grid() -> String {
        let lines = (0..=Self::TILES).map(|line| SIDE * f64::from(line) / f64::from(Self::TILES));
        lines.map(|at| format!("M{at} 0V{SIDE}M0 {at}H{SIDE}")).collect::<Vec<_>>().concat()
    }

    fn draw(&self, shape: &Shape) -> String {
        let (frame, rect) = (self.0.at_zoom(MAX_SLICED_ZOOM), shape.rect());
        let scale = |tiles: u32| SIDE * f64::from(tiles) / f64::from(frame.east - frame.west);
        let (x, y) = (scale(rect.west - frame.west), scale(rect.north - frame.north));
        let (width, height) = (scale(rect.east - rect.west), scale(rect.south - rect.north));
        let Shape { number, title, colour, .. } = shape;
        let colour = colour.unwrap_or(COLOURS[*number as usize % COLOURS.len()]);
        let outline = format!(
            "<rect x=\"{x:.2}\" y=\"{y:.2}\" width=\"{width:.2}\" height=\"{height:.2}\" fill=\"{colour}\" \
             fill-opacity=\"0.45\" stroke=\"{colour}\"><title>{}</title></rect>",
            escape(title)
        );
        if width < 22.0 || height < 14.0 {
            return outline;
        }
        let (x, y) = (x + width / 2.0, y + height / 2.0 + 4.0);
        format!(
            "{outline}<text x=\"{x:.2}\" y=\"{y:.2}\" text-anchor=\"middle\" pointer-events=\"none\">{number}</text>"
        )
    }
}

/// XML has no way to write most control characters, so they are dropped.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace(char::is_control, "")
}
