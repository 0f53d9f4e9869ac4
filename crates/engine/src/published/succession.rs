//! Giving a new manifest its history, so that repairing a mosaic does not cost its rollback.

use std::collections::HashMap;

use smalti_manifest::{Mosaic, SliceEntry};

use super::output::Output;
use crate::Error;

/// Makes `mosaic` the revision after the one at `output`, with up to `keep` earlier ones.
///
/// A slice that was lost and is now built again takes its old place in every kept revision. Returns a
/// warning if the replaced revision stays incomplete.
pub(crate) async fn succeed(
    output: &Output,
    mosaic: &mut Mosaic,
    inputs: &str,
    keep: usize,
) -> Result<Option<String>, Error> {
    let Some(previous) = output.mosaic.as_ref().filter(|_| keep > 0) else {
        mosaic.succeed(output.mosaic.as_ref(), keep);
        return Ok(None);
    };
    let dropped = previous.slices.iter().filter(|(name, _)| {
        !mosaic.slices.contains_key(*name) && output.names().revision_of(name).is_some()
    });
    let lost = output.missing(dropped.collect()).await?;

    let has_same_tiles = previous.was_made_from(inputs);
    let substitute_for = |old: &SliceEntry| {
        mosaic.slices.iter().find(|(_, new)| {
            let place =
                |entry: &SliceEntry| (entry.header, entry.face, entry.tile_bounds, entry.tiles);
            place(new) == place(old) && (has_same_tiles || new.blake3 == old.blake3)
        })
    };
    let substitutes: HashMap<_, _> = (lost.iter())
        .filter_map(|&(name, old)| Some((name.as_str(), substitute_for(old)?)))
        .collect();
    let still_lost =
        lost.iter().map(|(name, _)| name).find(|name| !substitutes.contains_key(name.as_str()));
    let mut repaired = previous.clone();
    repaired.substitute(&substitutes);

    // A rollback should lead to the last whole revision. The broken one stays for its readers.
    let Some((name, mut reordered)) = still_lost.zip(repaired.rolled_back()) else {
        mosaic.succeed(Some(&repaired), keep);
        return Ok(None);
    };
    reordered.provenance.get_or_insert_default().revision = previous.revision();
    mosaic.succeed(Some(&reordered), keep + 1);
    Ok(Some(format!(
        "{}: the replaced revision had lost {name}, so a rollback leads to the one before it",
        output.location
    )))
}
