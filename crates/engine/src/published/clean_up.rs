//! Deleting the slices that no revision needs any more.

use std::collections::{BTreeMap, HashSet};

use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use smalti_manifest::Mosaic;
use smalti_source::{SourceError, Target};

use super::output::{CONCURRENT_REQUESTS, Output};
use crate::Error;

/// Manifests can be large, so few are held at a time.
const CONCURRENT_MANIFESTS: usize = 8;

/// Deletes our files that no reader of `published`, and no build that can still win, will need.
///
/// Those are the ones written for its revision or an earlier one, unless it keeps them, a manifest
/// beside it names them, or they are `spared`. A build that starts from it writes for the next
/// revision. Failing at this is only worth a warning.
///
/// Without conditional puts, a rival that started from the same manifest as we did can still win.
/// All that it may name is left for the next run.
pub(crate) async fn clean_up(
    output: &Output,
    published: &Mosaic,
    spared: &[String],
) -> Option<String> {
    output.storage.sweep_beside(&output.location).await;
    let deleted = delete_spent(output, published, spared).boxed().await;
    deleted.unwrap_or_else(|error| Some(format!("old slices were not deleted: {error}")))
}

async fn delete_spent(
    output: &Output,
    published: &Mosaic,
    spared: &[String],
) -> Result<Option<String>, Error> {
    let settled =
        if output.allows_two_winners() { output.mosaic.as_ref() } else { Some(published) };
    let Some(settled) = settled else { return Ok(None) };
    let kept = published.kept_slices().chain(settled.kept_slices());
    let kept: HashSet<_> = kept.map(|(name, _)| name).chain(spared).collect();
    let (names, own_name) = (output.names(), output.location.file_name());
    let (mut unused, mut neighbours) = (BTreeMap::new(), Vec::new());
    let mut files = output.storage.list(&output.location.folder(), 1);
    while let Some(file) = files.try_next().await? {
        match names.revision_of(&file.path) {
            Some(made) if !kept.contains(&file.path) => drop(unused.insert(file.path, made)),
            None if may_be_manifest(&file.path) && Some(&file.path) != own_name.as_ref() => {
                neighbours.push(file.path);
            }
            _ => {}
        }
    }
    if unused.is_empty() {
        return Ok(None);
    }

    let reads: Vec<_> = neighbours.iter().map(|name| slices_named_by(output, name)).collect();
    let mut named = stream::iter(reads).buffer_unordered(CONCURRENT_MANIFESTS);
    while let Some(slices) = named.try_next().await? {
        for name in slices {
            unused.remove(&name);
        }
    }
    let spent = unused.iter().filter(|(_, made)| **made <= settled.revision());
    let spent: Vec<_> = spent.map(|(name, _)| names.locate(name)).collect::<Result<_, _>>()?;
    let deletions: Vec<_> = spent.iter().map(|slice| output.storage.delete(slice)).collect();
    stream::iter(deletions).buffer_unordered(CONCURRENT_REQUESTS).try_collect::<()>().await?;
    Ok(orphans_warning(output, published.revision(), &unused))
}

fn may_be_manifest(name: &str) -> bool {
    name.contains(".json") || name.contains(".mosaic")
}

/// The file names of the slices that a neighbour keeps, if it is a manifest.
///
/// A copy of our manifest, or ours under a new name, names slices that bear our seal.
async fn slices_named_by(output: &Output, neighbour: &str) -> Result<Vec<String>, Error> {
    let Ok(location) = output.names().locate(neighbour) else { return Ok(Vec::new()) };
    match Target::open(&output.storage, &location).await {
        Ok(Target::Mosaic(mosaic)) => {
            let keys = mosaic.manifest().kept_slices().map(|(key, _)| key);
            Ok(keys.filter_map(|key| location.sibling(key).ok()?.file_name()).collect())
        }
        Err(SourceError::Storage(error)) if error.kind.is_transient() => Err(error.into()),
        _ => Ok(Vec::new()),
    }
}

/// A warning about slices of revisions that this manifest has not reached.
fn orphans_warning(
    output: &Output,
    revision: u32,
    unused: &BTreeMap<String, u32>,
) -> Option<String> {
    // A build may be at work on the next revision, but hardly while the first is being published.
    let expected = revision.saturating_add(u32::from(revision > 1));
    let orphans: Vec<_> = unused.iter().filter(|(_, made)| **made > expected).collect();
    let (example, _) = orphans.first()?;
    Some(format!(
        "{}: slices that seem to be left from a deleted manifest of this name were not removed: {}, \
         such as {example}; delete them if nothing uses them",
        output.location,
        orphans.len()
    ))
}
