use std::collections::BTreeMap;
use std::fmt::Display;

use smalti_storage::Location;

use crate::TilesetError;

/// Warnings about one source. Skipped records are counted, in one warning for each kind.
#[derive(Default)]
pub(super) struct Diagnostics {
    warnings: Vec<String>,
    /// How many of each kind, and the first.
    skipped: BTreeMap<&'static str, (u64, String)>,
}

impl Diagnostics {
    pub(super) fn skip(&mut self, kind: &'static str, example: impl Display) {
        self.skipped.entry(kind).or_insert_with(|| (0, example.to_string())).0 += 1;
    }

    pub(super) fn warner(&mut self) -> impl FnMut(String) {
        |warning| self.warnings.push(warning)
    }

    fn skips(&self) -> impl Iterator<Item = String> {
        (self.skipped.iter())
            .map(|(kind, (count, first))| format!("skipped {kind}: {count}, such as {first}"))
    }

    pub(super) fn into_warnings(mut self, origin: &Location) -> impl Iterator<Item = String> {
        let skips: Vec<_> = self.skips().collect();
        self.warnings.extend(skips);
        self.warnings.into_iter().map(move |warning| format!("{origin}: {warning}"))
    }

    /// What was skipped shows the cause, such as a folder that is one level too high.
    pub(super) fn why_no_tiles(&self) -> TilesetError {
        if self.skipped.is_empty() {
            TilesetError::NoTiles
        } else {
            TilesetError::AllSkipped(self.skips().collect::<Vec<_>>().join("; "))
        }
    }
}
