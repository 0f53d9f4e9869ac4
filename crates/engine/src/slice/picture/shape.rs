//! One slice in a panel: its outline, its label, and a bar for how full it is.

use std::ops::RangeInclusive;

use smalti_archive::TileRect;

use super::frame::Area;
use crate::size::{ByteSize, SizeLimit};

const COLOURS: [&str; 7] =
    ["#3b75af", "#e0a030", "#4d9e6b", "#c8553d", "#8265b0", "#3aa6b0", "#b8608f"];
const FONT_SIZES: RangeInclusive<f64> = 7.0..=12.0;
/// A character's width and a line's height, for each pixel of a font's size.
const CHARACTER: (f64, f64) = (0.6, 1.2);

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
    /// Its size in bytes, or an estimate of that.
    pub size: u64,
    /// What hovering over it shows, before how full it is.
    pub title: String,
    /// Its fill and outline. By default the number chooses one.
    pub colour: Option<&'static str>,
}

impl Shape {
    pub(super) fn draw(&self, area: Area, limit: Option<SizeLimit>) -> String {
        let Area { x, y, width, height } = area;
        let colour = self.colour.unwrap_or(COLOURS[self.number as usize % COLOURS.len()]);
        // Rounded down, so that only a slice with no room left is said to be full.
        let percent = limit.map(|limit| self.size.saturating_mul(100) / limit.bytes());
        format!(
            "<g><title>{}{}</title>\
             <rect x=\"{x:.2}\" y=\"{y:.2}\" width=\"{width:.2}\" height=\"{height:.2}\" fill=\"{colour}\" \
             fill-opacity=\"0.3\" stroke=\"{colour}\"/>{}{}</g>",
            escape(&self.title),
            percent.map(|percent| format!(", {percent}% full")).unwrap_or_default(),
            percent.map(|percent| bar(area, percent)).unwrap_or_default(),
            self.label(area, percent).unwrap_or_default()
        )
    }

    /// As many of its facts as can be read in the area.
    fn label(&self, area: Area, percent: Option<u64>) -> Option<String> {
        let mut facts = vec![self.number.to_string(), ByteSize(self.size).to_string()];
        facts.extend(percent.map(|percent| format!("{percent}%")));
        [&facts[..], &[facts.join(" · ")], &facts[..1]].iter().find_map(|lines| text(area, lines))
    }
}

/// Lines in the middle of an area, unless they would have to be too small.
fn text(area: Area, lines: &[String]) -> Option<String> {
    let columns = lines.iter().map(|line| line.chars().count()).max()? as f64;
    let rows = lines.len() as f64;
    let size = ((area.width - 4.0) / (columns * CHARACTER.0))
        .min((area.height - 10.0) / (rows * CHARACTER.1))
        .min(*FONT_SIZES.end());
    let (x, middle) = area.middle();
    let line = |(row, line): (usize, &String)| {
        let y = middle + size * CHARACTER.1 * (row as f64 + 0.7 - rows / 2.0);
        let weight = if row == 0 && lines.len() > 1 { " font-weight=\"bold\"" } else { "" };
        format!("<text x=\"{x:.2}\" y=\"{y:.2}\"{weight}>{line}</text>")
    };
    FONT_SIZES.contains(&size).then(|| {
        let lines: String = lines.iter().enumerate().map(line).collect();
        format!("<g text-anchor=\"middle\" font-size=\"{size:.1}\">{lines}</g>")
    })
}

/// Along the foot of the area, so that a slice with no room for a label still has one.
fn bar(area: Area, percent: u64) -> String {
    let thickness = (area.width.min(area.height) / 8.0).min(3.0);
    let length = (area.width - 2.0 * thickness).min(60.0);
    let (x, y) = (area.middle().0 - length / 2.0, area.y + area.height - 1.5 * thickness);
    // An estimate may be over the limit.
    let filled = length * percent.min(100) as f64 / 100.0;
    format!(
        "<g stroke-width=\"{thickness:.2}\"><path d=\"M{x:.2} {y:.2}h{length:.2}\" stroke=\"#fff\"/>\
         <path d=\"M{x:.2} {y:.2}h{filled:.2}\" stroke=\"#333\"/></g>"
    )
}

/// XML has no way to write most control characters, so they are dropped.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace(char::is_control, "")
}
