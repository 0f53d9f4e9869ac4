//! Asking an indexed MBTiles file for just some of its rows.

use rusqlite::Connection;
use rusqlite::types::Value;
use smalti_archive::{Extent, TileRect};
use smalti_manifest::Scheme;

use crate::Scope;

pub(super) const IN_RECT: &str = "SELECT zoom_level, tile_column, tile_row, tile_data FROM tiles
    WHERE zoom_level = ?1 AND tile_column BETWEEN ?2 AND ?4 AND tile_row BETWEEN ?3 AND ?5";
/// How many columns of a zoom are asked for their first and last row.
const MAX_COLUMNS: i64 = 1024;
const SAMPLE_SIDE: u32 = 4;

/// Where a file's tiles lie, by its own numbers, as a few looks into its index show.
#[derive(Clone, Default)]
pub(super) struct Outline {
    rects: Vec<TileRect>,
    /// One tile of each zoom.
    examples: Vec<TileRect>,
}

impl Outline {
    /// `None` if there is no index, or if addresses are so untidy that it might not find every row.
    pub(super) fn of(connection: &Connection) -> Option<Self> {
        let mut plan = connection.prepare(&format!("EXPLAIN QUERY PLAN {IN_RECT}")).ok()?;
        let steps: Vec<String> = plan.query_map([0; 5], |row| row.get(3)).ok()?.flatten().collect();
        let is_slow = |step: &String| step.starts_with("SCAN") || step.contains("AUTOMATIC");
        if steps.iter().any(is_slow) || !steps.iter().any(|step| step.contains("tile_column")) {
            return None;
        }
        // Text sorts after every number, so the last of each kind shows whether there is any.
        let edge = |column: &str, condition: &str, order: &str| {
            let query = format!(
                "SELECT {column} FROM tiles WHERE {condition} ORDER BY {column} {order} LIMIT 1"
            );
            match connection.query_row(&query, [], |row| row.get(0)) {
                Ok(Value::Integer(number)) => Some(Some(number)),
                Err(rusqlite::Error::QueryReturnedNoRows) => Some(None),
                _ => None,
            }
        };
        let (mut outline, mut zoom) = (Self::default(), -1);
        while let Some(next) = edge("zoom_level", &format!("zoom_level > {zoom}"), "ASC")? {
            zoom = next;
            let at_zoom = format!("zoom_level = {zoom}");
            let (mut column, last) =
                (edge("tile_column", &at_zoom, "ASC")??, edge("tile_column", &at_zoom, "DESC")??);
            let (stride, mut tiles) = (last.checked_sub(column)? / MAX_COLUMNS + 1, Vec::new());
            loop {
                for order in ["ASC", "DESC"] {
                    let row =
                        edge("tile_row", &format!("{at_zoom} AND tile_column = {column}"), order)??;
                    let [x, y] = [column, row].map(|number| u32::try_from(number).ok());
                    tiles.push(TileRect::from_corners(zoom.try_into().ok()?, [x?, y?, x?, y?])?);
                }
                if column == last {
                    break;
                }
                let from = last.min(column.saturating_add(stride));
                column =
                    edge("tile_column", &format!("{at_zoom} AND tile_column >= {from}"), "ASC")??;
            }
            outline.examples.push(tiles[0]);
            outline.rects.extend(tiles.into_iter().reduce(TileRect::union));
        }
        (!outline.rects.is_empty()).then_some(outline)
    }

    /// Where the tiles lie if rows count as `scheme` says.
    pub(super) fn extent(&self, scheme: Scheme) -> Extent {
        let mut extent = Extent::default();
        self.rects.iter().for_each(|&rect| extent.include_rect(turned(rect, scheme)));
        extent
    }

    /// Rectangles with a few tiles of each zoom, by the file's own numbers.
    pub(super) fn sample(&self) -> Vec<TileRect> {
        let widen = |(first, all): (&TileRect, &TileRect)| TileRect {
            east: all.east.min(first.west + SAMPLE_SIDE),
            south: all.south.min(first.north + SAMPLE_SIDE),
            ..*first
        };
        self.examples.iter().zip(&self.rects).map(widen).collect()
    }

    /// The rectangles, by the file's own numbers, that hold the tiles of a scope.
    ///
    /// A tile of the first and the last zoom is among them, so that the source is never empty and
    /// can say what it does hold.
    pub(super) fn rects_for(&self, scope: &Scope, scheme: Scheme) -> Vec<TileRect> {
        let zooms = self
            .rects
            .iter()
            .map(|rect| rect.zoom)
            .filter(|zoom| scope.selection.zooms().contains(zoom));
        let boxes = scope.boxes();
        let wanted = zooms
            .flat_map(|zoom| boxes.iter().map(move |bounds| turned(bounds.tiles(zoom), scheme)));
        wanted
            .chain(self.examples.first().into_iter().chain(self.examples.last()).copied())
            .collect()
    }
}

fn turned(rect: TileRect, scheme: Scheme) -> TileRect {
    if scheme == Scheme::Tms { rect.flipped() } else { rect }
}
