//! What reading one source had to repair, skip or guess.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use smalti_storage::Location;

use crate::TilesetError;

/// Losing this many tiles is a failure, if they are also more than a tenth of all.
const MANY_TILES: u64 = 5;

/// Why a record or a file is left out.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Skip {
    BrokenLink,
    Empty,
    Litter,
    NotATile,
    RowOffGrid,
    TileOffGrid,
    UnknownExtension,
    UtfGrid,
}

impl Display for Skip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::BrokenLink => "broken links and folders in place of tiles",
            Self::Empty => "empty tiles",
            Self::Litter => "files that are not tiles",
            Self::NotATile => "records that hold no tile",
            Self::RowOffGrid => "rows off the grid",
            Self::TileOffGrid => "tiles off the grid",
            Self::UnknownExtension => {
                "files of an unknown extension, which count if metadata.json has it as \"format\""
            }
            Self::UtfGrid => "UTFGrids, which an archive has no place for",
        })
    }
}

/// Warnings about one source. Skipped records are counted, in one warning for each kind.
#[derive(Default)]
pub(super) struct Diagnostics {
    repairs: Vec<String>,
    remarks: Vec<String>,
    /// How many of each kind, and the first.
    skipped: BTreeMap<Skip, (u64, String)>,
}

impl Diagnostics {
    pub(super) fn skip(&mut self, kind: Skip, example: impl Display) {
        self.skip_many(kind, 1, example);
    }

    pub(super) fn skip_many(&mut self, kind: Skip, count: u64, example: impl Display) {
        self.skipped.entry(kind).or_insert_with(|| (0, example.to_string())).0 += count;
    }

    /// Takes warnings about faults of the source.
    pub(super) fn warner(&mut self) -> impl FnMut(String) {
        |warning| self.repairs.push(warning)
    }

    /// Notes what a user should know, although the source is not at fault.
    pub(super) fn remark(&mut self, remarks: impl IntoIterator<Item = String>) {
        self.remarks.extend(remarks);
    }

    pub(super) fn absorb(&mut self, other: Self) {
        self.repairs.extend(other.repairs);
        self.remarks.extend(other.remarks);
        for (kind, (count, example)) in other.skipped {
            self.skip_many(kind, count, example);
        }
    }

    fn count(&self, kinds: &[Skip]) -> u64 {
        kinds.iter().filter_map(|kind| self.skipped.get(kind)).map(|(count, _)| count).sum()
    }

    fn skips(&self) -> Vec<String> {
        let line = |(kind, (count, first)): (_, &(_, _))| {
            format!("skipped {kind}: {count}, such as {first}")
        };
        self.skipped.iter().map(line).collect()
    }

    /// Fails if too much was skipped beside `kept` tiles, or any tile of a foreign `grid`.
    pub(super) fn ensure_little_lost(
        &self,
        kept: u64,
        grid: Option<String>,
    ) -> Result<(), TilesetError> {
        let off_grid = self.count(&[Skip::RowOffGrid, Skip::TileOffGrid]);
        if let Some(grid) = grid.filter(|_| off_grid > 0) {
            return Err(TilesetError::ForeignGrid { grid, count: off_grid });
        }
        let lost =
            off_grid + self.count(&[Skip::NotATile, Skip::BrokenLink, Skip::UnknownExtension]);
        if lost > kept || lost >= MANY_TILES && lost > (kept + lost) / 10 {
            let skipped = self.skips().join("; ");
            return Err(TilesetError::TooManySkipped { lost, total: kept + lost, skipped });
        }
        Ok(())
    }

    /// All warnings, and those of them that tell of faults.
    pub(super) fn into_warnings(mut self, origin: &Location) -> (Vec<String>, Vec<String>) {
        self.repairs.extend(self.skips());
        let located = |warning: &String| format!("{origin}: {warning}");
        let all = self.remarks.iter().chain(&self.repairs).map(located).collect();
        (all, self.repairs.iter().map(located).collect())
    }

    /// What was skipped shows the cause, such as a folder that is one level too high.
    pub(super) fn why_no_tiles(&self) -> TilesetError {
        if self.skipped.is_empty() {
            return TilesetError::NoTiles;
        }
        let advice = (self.count(&[Skip::Litter]) > 0)
            .then(|| "to read a mosaic or an archive in a folder, name that file".into());
        let causes: Vec<_> = self.skips().into_iter().chain(advice).collect();
        TilesetError::AllSkipped(causes.join("; "))
    }
}
