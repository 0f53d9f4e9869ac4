//! Deleting the slices that no revision needs any more.

use std::collections::HashSet;

use futures::{FutureExt, TryStreamExt};
use smalti_manifest::Mosaic;

use super::output::{CONCURRENT_REQUESTS, Output};
use crate::Error;

/// Deletes our files that no reader of `published`, and no build that can still win, will need.
///
/// Those are the ones written for its revision or an earlier one that it does not keep. A build
/// that starts from it writes for the next. Failing at this is only worth a warning.
pub(crate) async fn clean_up(output: &Output, published: &Mosaic) -> Option<String> {
    output.storage.sweep_beside(&output.location).await;
    let kept: HashSet<_> = published.kept_slices().map(|(name, _)| name.as_str()).collect();
    let is_spent = |name: &str| {
        !kept.contains(name)
            && output.names().revision_of(name).is_some_and(|made| made <= published.revision())
    };
    let delete = |name: String| async move {
        Ok(output.storage.delete(&output.names().locate(&name)?).await?)
    };
    let spent = output
        .storage
        .list(&output.location.folder(), 1)
        .try_filter(|file| std::future::ready(is_spent(&file.path)));
    let deleted = spent
        .map_ok(|file| file.path)
        .err_into::<Error>()
        .try_for_each_concurrent(CONCURRENT_REQUESTS, delete);
    deleted.boxed().await.err().map(|error| format!("old slices were not deleted: {error}"))
}
