//! Listing a prefix, a page at a time.

use std::sync::Arc;

use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::list::PaginatedListOptions;
use object_store::path::Path as Key;
use url::Url;

use super::remote::{Action, Remote, version_of};
use crate::backend::Listed;
use crate::error::StorageErrorKind;

/// The entries of a page and the elements that name them, for S3 and Google and then for Azure.
const ENTRIES: [(&str, &str); 4] =
    [("Contents", "Key"), ("CommonPrefixes", "Prefix"), ("Blob", "Name"), ("BlobPrefix", "Name")];

pub(super) fn list(
    folder: Remote,
    depth: usize,
) -> BoxStream<'static, Result<Listed, StorageErrorKind>> {
    let folder = Arc::new(folder);
    let first =
        PaginatedListOptions { delimiter: (depth <= 1).then(|| "/".into()), ..<_>::default() };
    let pages = stream::try_unfold(Some(first), move |next| page(folder.clone(), next));
    pages.map_ok(|files| stream::iter(files).map(Ok)).try_flatten().boxed()
}

/// The files of a page, and how to ask for the next.
async fn page(
    folder: Arc<Remote>,
    options: Option<PaginatedListOptions>,
) -> Result<Option<(Vec<Listed>, Option<PaginatedListOptions>)>, StorageErrorKind> {
    let Some(options) = options else { return Ok(None) };
    let prefix = (!folder.key.as_ref().is_empty()).then(|| format!("{}/", folder.key));
    let request = || folder.store().list_paginated(prefix.as_deref(), options.clone());
    let page =
        folder.retry().run(request).await.map_err(|error| folder.failed(Action::List, error))?;
    let files = page.result.objects.iter().filter_map(|meta| {
        let path = meta.location.as_ref().strip_prefix(prefix.as_deref().unwrap_or_default())?;
        Some(Listed::new(path.to_owned(), Some(version_of(meta))))
    });
    let next = (page.page_token.filter(|token| !token.is_empty()))
        .map(|token| PaginatedListOptions { page_token: Some(token), ..options });
    Ok(Some((files.collect(), next)))
}

pub(super) fn is_request(url: &Url) -> bool {
    url.query_pairs().any(|(name, value)| name == "list-type" || name == "comp" && value == "list")
}

/// Drops the entries whose key no location can name. One of them fails a whole page in `object_store`.
pub(super) fn without_odd_keys(page: &str) -> String {
    ENTRIES.iter().fold(page.to_owned(), |page, (entry, name)| {
        let (mut kept, mut rest) = (String::new(), page.as_str());
        while let Some((before, inside, after)) = element(rest, entry) {
            let is_odd = element(inside, name).is_some_and(|(_, key, _)| is_odd(key));
            kept.push_str(if is_odd { before } else { &rest[..rest.len() - after.len()] });
            rest = after;
        }
        kept + rest
    })
}

/// The text before, inside and after the first element of this name.
fn element<'a>(text: &'a str, name: &str) -> Option<(&'a str, &'a str, &'a str)> {
    let (before, rest) = text.split_once(&format!("<{name}>"))?;
    let (inside, after) = rest.split_once(&format!("</{name}>"))?;
    Some((before, inside, after))
}

fn is_odd(key: &str) -> bool {
    let is_control = |reference: &str| {
        let number = reference.split(';').next().unwrap_or_default();
        let code =
            number.strip_prefix('x').map_or(number.parse(), |hex| u8::from_str_radix(hex, 16));
        code.is_ok_and(|code| code.is_ascii_control())
    };
    key.starts_with('/') || Key::parse(key).is_err() || key.split("&#").skip(1).any(is_control)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_entries_with_odd_keys_are_dropped() {
        for (entry, name) in ENTRIES {
            let page = |keys: &[&str]| {
                let row = |key| format!("<{entry}><{name}>{key}</{name}><Size>1</Size></{entry}>");
                format!(
                    "<Page>{}<Next>a//b</Next></Page>",
                    keys.iter().map(row).collect::<String>()
                )
            };
            let keys = ["a//b", "a/b", "a/../b", "/a", "a&#xD;", "a&#9;", "a&#34;/", "a//"];
            assert_eq!(without_odd_keys(&page(&keys)), page(&["a/b", "a&#34;/"]));
        }
    }
}
