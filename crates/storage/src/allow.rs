//! Keeping a service's reads and writes under the prefixes that its operator chose.

use std::path::{Component, Path, PathBuf};

use percent_encoding::percent_decode_str;
use url::Url;

use crate::location::{Location, Place};

/// Path and URL prefixes, matched on whole segments after links and `..` are resolved.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AllowList(Vec<Location>);

impl AllowList {
    /// Allows what lies at or under any of `prefixes`.
    pub fn new(prefixes: impl IntoIterator<Item = Location>) -> Self {
        Self(prefixes.into_iter().map(|prefix| prefix.absolute()).collect())
    }

    /// The prefixes.
    pub fn prefixes(&self) -> &[Location] {
        &self.0
    }

    /// Whether a location is allowed. For a local path this looks at the file system.
    pub fn permits(&self, location: &Location) -> bool {
        let Some(location) = location.resolved() else { return false };
        self.0.iter().filter_map(Location::resolved).any(|prefix| is_under(&location.0, &prefix.0))
    }

    pub(crate) fn permits_url(&self, url: &Url) -> bool {
        url.as_str()
            .parse()
            .is_ok_and(|location: Location| location.is_read_only() && self.permits(&location))
    }
}

impl Location {
    /// The one name of this place, with links and `..` resolved, or `None` if that cannot be told.
    pub fn resolved(&self) -> Option<Self> {
        match self.as_path() {
            Some(path) => resolve(&std::path::absolute(path).ok()?).map(Self::from),
            None => Some(self.clone()),
        }
    }
}

/// Like `canonicalize`, for a path whose last parts may not exist yet.
fn resolve(path: &Path) -> Option<PathBuf> {
    // A link that leads nowhere counts as existing, and then fails to resolve.
    let existing = path.ancestors().find(|ancestor| ancestor.symlink_metadata().is_ok())?;
    let mut resolved = existing.canonicalize().ok()?;
    for part in path.strip_prefix(existing).ok()?.components() {
        let Component::Normal(name) = part else { return None };
        resolved.push(name);
    }
    Some(resolved)
}

fn is_under(place: &Place, prefix: &Place) -> bool {
    match (place, prefix) {
        (Place::File(path), Place::File(prefix)) => path.starts_with(prefix),
        (
            Place::Bucket { cloud, bucket, key },
            Place::Bucket { cloud: its_cloud, bucket: its_bucket, key: prefix },
        ) => (cloud, bucket) == (its_cloud, its_bucket) && key.prefix_matches(prefix),
        (Place::Release(parts), Place::Release(prefix)) => parts.starts_with(prefix),
        (Place::Web { url, .. }, Place::Web { url: prefix, .. }) => {
            url.origin() == prefix.origin()
                && segments(url)
                    .zip(segments(prefix))
                    .is_some_and(|(url, prefix)| url.starts_with(&prefix))
        }
        _ => false,
    }
}

/// A URL's decoded segments, unless a server might read one of them as `..`.
fn segments(url: &Url) -> Option<Vec<String>> {
    let decode = |segment| {
        let segment = percent_decode_str(segment).decode_utf8().ok()?;
        let is_plain = !segment.contains(['/', '\\']) && segment.split(';').next() != Some("..");
        is_plain.then(|| segment.into_owned())
    };
    url.path_segments()?.filter(|segment| !segment.is_empty()).map(decode).collect()
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    fn permits(prefix: &str, location: &str) -> bool {
        location
            .parse()
            .is_ok_and(|location| AllowList::new([prefix.parse().unwrap()]).permits(&location))
    }

    #[test]
    fn urls_match_on_whole_segments_of_the_same_store() {
        assert!(permits("s3://b", "s3://b/any") && permits("s3://b/maps/", "s3://b/maps/a/b.json"));
        for outside in [
            "s3://b/maps-old/a",
            "s3://bb/maps/a",
            "gs://b/maps/a",
            "s3://b/maps/../a",
            "s3://b/maps/%2e%2e/a",
        ] {
            assert!(!permits("s3://b/maps", outside), "{outside}");
        }
        assert!(permits("https://h/maps/", "https://H:443/maps/x/../a.pmtiles"));
        for path in [
            "h/maps2/a",
            "h/maps/../a",
            "h/maps/%2E%2e/a",
            "h/maps/..%2Fa",
            "h/maps/..;/a",
            "h.example/maps/a",
            "h:1/maps/a",
        ] {
            assert!(!permits("https://h/maps", &format!("https://{path}")), "{path}");
        }
    }

    #[test]
    fn paths_cannot_leave_by_dots_links_or_look_alikes() {
        let root = tempfile::tempdir().unwrap();
        let at = |name: &str| format!("{}/{name}", root.path().display());
        std::fs::create_dir(at("maps")).unwrap();
        symlink(root.path(), at("maps/up")).unwrap();
        symlink(at("nothing"), at("maps/dangling")).unwrap();

        assert!(
            permits(&at("maps"), &at("maps/new/a.json"))
                && permits(&at("maps"), &at("maps/up/maps/a"))
        );
        for outside in [
            "maps2/a",
            "maps/../a",
            "maps/new/../../a",
            "maps/up/a",
            "maps/dangling",
            "maps/dangling/a",
        ] {
            assert!(!permits(&at("maps"), &at(outside)), "{outside}");
        }
    }
}
