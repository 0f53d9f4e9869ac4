//! Weighing the evidence for which way a source counts its rows.

use smalti_archive::{Bounds, Extent, TileRect};
use smalti_manifest::{Metadata, Scheme};

use super::diagnostics::Diagnostics;
use super::tile_map_resource::TileMapResource;
use crate::tileset::shows_one_way;

const USUAL_IN_FOLDERS: &str = "is usual in folders";

/// What is known of a source's rows before its tiles are read.
pub(super) struct Rows {
    /// The way that they are read first.
    pub(super) presumed: Scheme,
    /// What speaks for that, to follow "as".
    reason: &'static str,
    /// The way that goes without saying for this kind of source.
    usual: Scheme,
    /// A weaker claim that the other way is right.
    dissent: Option<&'static str>,
    is_chosen: bool,
    /// Bounds that come from elsewhere than the metadata.
    bounds: Option<Bounds>,
}

impl Rows {
    pub(super) fn of_archive() -> Self {
        Self { is_chosen: true, ..Self::usual(Scheme::Xyz, "PMTiles specifies") }
    }

    fn settled(scheme: Scheme) -> Self {
        Self { is_chosen: true, ..Self::usual(scheme, "--scheme says") }
    }

    fn usual(usual: Scheme, reason: &'static str) -> Self {
        Self { presumed: usual, reason, usual, dissent: None, is_chosen: false, bounds: None }
    }

    /// Some files that say `xyz` mean it and some do not, so that word alone overrules nothing.
    pub(super) fn of_mbtiles(chosen: Option<Scheme>, says_xyz: bool) -> Self {
        let dissent = says_xyz.then_some("the metadata's scheme is xyz");
        chosen.map_or(
            Self { dissent, ..Self::usual(Scheme::Tms, "MBTiles specifies") },
            Self::settled,
        )
    }

    pub(super) fn of_folder(
        chosen: Option<Scheme>,
        stated: Option<Scheme>,
        resource: Option<&TileMapResource>,
    ) -> Self {
        let usual = Self::usual(Scheme::Xyz, USUAL_IN_FOLDERS);
        let bounds = resource.and_then(|resource| resource.bounds);
        match (chosen, stated, resource) {
            (Some(chosen), ..) => Self { usual: Scheme::Xyz, ..Self::settled(chosen) },
            (_, Some(presumed), _) => {
                let is_disputed = presumed == Scheme::Xyz && resource.is_some();
                let dissent = is_disputed.then_some("tilemapresource.xml is a sign of TMS");
                Self {
                    presumed,
                    reason: "the scheme in metadata.json says",
                    dissent,
                    bounds,
                    ..usual
                }
            }
            (.., Some(_)) => Self {
                presumed: Scheme::Tms,
                reason: "tilemapresource.xml implies",
                bounds,
                ..usual
            },
            _ => usual,
        }
    }

    /// The way that rows count, given where the tiles lie if they are read as presumed.
    pub(super) fn decide(
        &self,
        metadata: &Metadata,
        extent: Option<&Extent>,
        diagnostics: &mut Diagnostics,
    ) -> Scheme {
        let bounds = [metadata.bounds(), self.bounds].into_iter().flatten();
        let mut bounds =
            bounds.filter(|bounds| bounds.is_valid() && metadata.foreign_grid().is_none());
        // Stale bounds are commoner than an MBTiles file that is upside down and does not say so.
        let is_open = self.usual == Scheme::Xyz || self.dissent.is_some();
        let judge = |extent: &Extent, bounds| {
            let by_all_zooms = || shows_one_way(extent, bounds).filter(|_| is_open);
            is_upright(extent.deepest()?, bounds).or_else(by_all_zooms)
        };
        let is_upright = extent.and_then(|extent| bounds.find_map(|bounds| judge(extent, bounds)));
        let Self { presumed, reason, .. } = *self;
        let (read, other) = (describe(presumed), opposite(presumed));
        if is_upright == Some(false) && !self.is_chosen {
            diagnostics.warner()(format!(
                "rows are read {}, since the stated bounds fit only that way, and not {read}, as {reason}; \
                 --scheme {presumed} overrules this",
                describe(other)
            ));
            return other;
        }
        let advice = if is_upright == Some(true) || self.is_chosen {
            String::new()
        } else {
            format!("; if the map is upside down, give --scheme {other}")
        };
        let dissent =
            (is_upright == Some(false)).then_some("the stated bounds fit only the other way");
        // Bounds as text come from an MBTiles file, whose rows an exporter may have left as they were.
        let is_export = self.reason == USUAL_IN_FOLDERS && metadata.text("bounds").is_some();
        let is_worth_saying = presumed != self.usual || is_export && !advice.is_empty();
        match dissent.or(self.dissent) {
            Some(dissent) => diagnostics.warner()(format!(
                "rows are read {read}, as {reason}, although {dissent}{advice}"
            )),
            None => diagnostics.remark(
                is_worth_saying.then(|| format!("rows are read {read}, as {reason}{advice}")),
            ),
        }
        presumed
    }
}

fn opposite(scheme: Scheme) -> Scheme {
    if scheme == Scheme::Xyz { Scheme::Tms } else { Scheme::Xyz }
}

fn describe(scheme: Scheme) -> &'static str {
    if scheme == Scheme::Xyz { "from the north (XYZ)" } else { "from the south (TMS)" }
}

/// Whether tiles fit some bounds as they are or only when mirrored. `None` if the bounds cannot tell.
fn is_upright(tiles: TileRect, bounds: Bounds) -> Option<bool> {
    let stated = bounds.tiles(tiles.zoom);
    let overlap = |tiles: TileRect| {
        tiles.intersection(stated).map_or(0, |common| common.south - common.north)
    };
    let error = |tiles: TileRect| {
        tiles.north.abs_diff(stated.north).max(tiles.south.abs_diff(stated.south))
    };
    let beats = |ours: TileRect, theirs: TileRect| {
        let is_alone_inside = overlap(theirs) == 0 && 2 * overlap(ours) >= ours.south - ours.north;
        // Across the equator both ways overlap the bounds, but only one matches their edges.
        let is_alone_snug =
            overlap(ours) > 0 && error(ours) <= 1 && error(theirs) > error(ours) + 1;
        is_alone_inside || is_alone_snug
    };
    let ways = (beats(tiles, tiles.flipped()), beats(tiles.flipped(), tiles));
    (ways.0 != ways.1).then_some(ways.0)
}

/// Whether text that could not be parsed has `word` in it, however that is quoted.
pub(super) fn mentions(text: &str, word: &str) -> bool {
    text.split(|c: char| !c.is_alphanumeric()).any(|found| found.eq_ignore_ascii_case(word))
}

/// The `json` inside some metadata, if it is text that cannot be parsed.
pub(super) fn broken_json(metadata: &Metadata) -> Option<&str> {
    metadata
        .text("json")
        .filter(|json| serde_json::from_str::<serde::de::IgnoredAny>(json).is_err())
}
