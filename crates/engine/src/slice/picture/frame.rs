//! The part of the tile grid that a panel shows.

use smalti_archive::TileRect;

use crate::limits::MAX_SLICED_ZOOM;

/// The side of a panel, in pixels.
pub(super) const SIDE: f64 = 360.0;

/// A rectangle in a panel's pixels.
#[derive(Clone, Copy)]
pub(super) struct Area {
    pub(super) x: f64,
    pub(super) y: f64,
    pub(super) width: f64,
    pub(super) height: f64,
}

impl Area {
    pub(super) fn middle(self) -> (f64, f64) {
        (self.x + self.width / 2.0, self.y + self.height / 2.0)
    }
}

/// A square of eight tiles across.
#[derive(Clone, Copy)]
pub(super) struct Frame(pub(super) TileRect);

impl Frame {
    const TILES: u32 = 8;

    /// The least frame with `content` in its middle, on a grid no finer than that of `max_zoom`.
    pub(super) fn around(content: TileRect, max_zoom: u8) -> Self {
        let fits =
            |rect: &TileRect| (rect.east - rect.west).max(rect.south - rect.north) <= Self::TILES;
        let rect = (4..=max_zoom)
            .rev()
            .map(|zoom| content.at_zoom(zoom))
            .find(fits)
            .unwrap_or(TileRect::world(3));
        let last = (1 << rect.zoom) - Self::TILES;
        let start =
            |from: u32, to: u32| from.saturating_sub((Self::TILES - (to - from)) / 2).min(last);
        let (west, north) = (start(rect.west, rect.east), start(rect.north, rect.south));
        Self(TileRect { west, north, east: west + Self::TILES, south: north + Self::TILES, ..rect })
    }

    pub(super) fn caption(self) -> String {
        if self.0 == TileRect::world(3) {
            return "everything, on the grid of zoom 3".into();
        }
        format!("8 × 8 tiles from {}", self.0.north_west())
    }

    pub(super) fn grid() -> String {
        let lines = (0..=Self::TILES).map(|line| SIDE * f64::from(line) / f64::from(Self::TILES));
        lines.map(|at| format!("M{at} 0V{SIDE}M0 {at}H{SIDE}")).collect::<Vec<_>>().concat()
    }

    /// Where some tiles are, which may be outside the panel.
    pub(super) fn place(self, tiles: TileRect) -> Area {
        let (frame, rect) = (self.0.at_zoom(MAX_SLICED_ZOOM), tiles.at_zoom(MAX_SLICED_ZOOM));
        let span = |from: u32, to: u32| {
            SIDE * (f64::from(to) - f64::from(from)) / f64::from(frame.east - frame.west)
        };
        Area {
            x: span(frame.west, rect.west),
            y: span(frame.north, rect.north),
            width: span(rect.west, rect.east),
            height: span(rect.north, rect.south),
        }
    }
}
