//! Names of files, objects and URLs. Nothing here reads or writes them.

mod error;
mod place;

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;

use percent_encoding::percent_decode_str;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub use self::error::LocationError;
pub(crate) use self::place::{Cloud, Place};
use self::place::{parse_key, release_of};

/// An asset of a release must be under 2 GiB.
pub(crate) const MAX_ASSET_BYTES: u64 = (2 << 30) - 1;

/// A path, or a `file`, `s3`, `gs`, `az`, `github`, `http` or `https` URL.
///
/// Printing or serialising a location leaves out a URL's password and query, where signatures live.
///
/// ```
/// # use smalti_storage::Location;
/// let presigned: Location = "https://example.com/planet.pmtiles?X-Amz-Signature=secret".parse()?;
/// assert_eq!(presigned.to_string(), "https://example.com/planet.pmtiles");
/// # Ok::<(), smalti_storage::LocationError>(())
/// ```
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Location(pub(crate) Arc<Place>);

impl Location {
    /// The path, if this is a local file.
    pub fn as_path(&self) -> Option<&Path> {
        match &*self.0 {
            Place::File(path) => Some(path),
            _ => None,
        }
    }

    /// The same place, named in a way that does not depend on the working directory.
    #[must_use]
    pub fn absolute(&self) -> Self {
        self.as_path()
            .and_then(|path| std::path::absolute(path).ok())
            .map_or_else(|| self.clone(), Self::from)
    }

    /// Whether this holds a password or a query, which printing leaves out.
    pub fn has_secret(&self) -> bool {
        matches!(&*self.0, Place::Web { url, .. } if url.query().is_some() || !url.username().is_empty() || url.password().is_some())
    }

    /// Whether this is an http(s) URL, which cannot be written to.
    pub fn is_read_only(&self) -> bool {
        matches!(*self.0, Place::Web { .. })
    }

    /// The size that no file here may exceed, if the store sets one that a slice could reach.
    #[doc(hidden)]
    pub fn max_file_size(&self) -> Option<u64> {
        matches!(*self.0, Place::Release(_)).then_some(MAX_ASSET_BYTES)
    }

    /// Whether a name here may start with a dot.
    #[doc(hidden)]
    pub fn allows_hidden_names(&self) -> bool {
        !matches!(*self.0, Place::Release(_))
    }

    /// The text to put in a document for other tools, which do not percent-decode a bucket's key.
    pub fn as_asset(&self) -> String {
        match &*self.0 {
            Place::Bucket { cloud, bucket, key } => format!("{}://{bucket}/{key}", cloud.scheme()),
            _ => self.to_string(),
        }
    }

    /// The last segment.
    pub fn file_name(&self) -> Option<String> {
        let name = match &*self.0 {
            Place::File(path) if path.as_os_str().as_encoded_bytes().ends_with(b"/") => {
                return None;
            }
            Place::File(path) => path.file_name()?.to_string_lossy(),
            Place::Bucket { key, .. } => key.filename()?.into(),
            Place::Release(parts) => parts.get(3)?.into(),
            Place::Web { url, .. } => {
                percent_decode_str(url.path_segments()?.next_back()?).decode_utf8_lossy()
            }
        };
        (!name.is_empty()).then(|| name.into_owned())
    }

    /// The folder that holds this location.
    #[must_use]
    pub fn folder(&self) -> Self {
        match self.as_path() {
            Some(path) => folder_of(path).to_owned().into(),
            None => self.sibling(".").unwrap_or_else(|_| self.clone()),
        }
    }

    /// Resolves a relative path against this location, taken as a folder.
    pub fn child(&self, relative: &str) -> Result<Self, LocationError> {
        match &*self.0 {
            Place::File(path) => Self::from(path.join("_")).sibling(relative),
            Place::Bucket { cloud, bucket, key } => {
                let place = Place::Bucket {
                    cloud: *cloud,
                    bucket: bucket.clone(),
                    key: key.clone().join("_"),
                };
                Self(Arc::new(place)).sibling(relative)
            }
            Place::Release(parts) => {
                let place = release_of([&parts[..], &["_".into()]].concat())?;
                Self(Arc::new(place)).sibling(relative)
            }
            Place::Web { .. } => Err(LocationError::NotRelative),
        }
    }

    /// Resolves a relative path against the folder that holds this location.
    ///
    /// The result is always in the same store, so a remote manifest cannot name a local file.
    pub fn sibling(&self, relative: &str) -> Result<Self, LocationError> {
        if relative.is_empty() || relative.starts_with('/') || relative.contains("://") {
            return Err(LocationError::NotRelative);
        }
        let place = match &*self.0 {
            Place::File(path) => Place::File(path.with_file_name(relative)),
            Place::Bucket { cloud, bucket, key } => {
                let key = parse_key(&resolve(key.as_ref(), relative)?.join("/"))?;
                Place::Bucket { cloud: *cloud, bucket: bucket.clone(), key }
            }
            Place::Release(parts) => {
                // The token may open other repositories, so a manifest must not lead there.
                let (repository, inside) = parts.split_at(parts.len().min(2));
                let inside = resolve_parts(inside.iter().map(String::as_str).collect(), relative)?;
                release_of(
                    repository.iter().cloned().chain(inside.into_iter().map(Into::into)).collect(),
                )?
            }
            Place::Web { url: base, spare_query } => {
                let path = percent_decode_str(base.path()).decode_utf8_lossy();
                let mut url = base.clone();
                url.set_query(None);
                url.path_segments_mut()
                    .map_err(|()| LocationError::NotRelative)?
                    .clear()
                    .extend(resolve(&path, relative)?);
                Place::Web {
                    url,
                    spare_query: base.query().map(Into::into).or(spare_query.clone()),
                }
            }
        };
        Ok(Self(Arc::new(place)))
    }
}

/// The folder that holds a local file, which is `.` for a bare name.
pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The segments of `relative`, taken from the folder of the file `base`.
fn resolve<'a>(base: &'a str, relative: &'a str) -> Result<Vec<&'a str>, LocationError> {
    resolve_parts(base.split('/').filter(|segment| !segment.is_empty()).collect(), relative)
}

fn resolve_parts<'a>(
    mut segments: Vec<&'a str>,
    relative: &'a str,
) -> Result<Vec<&'a str>, LocationError> {
    segments.pop();
    for segment in relative.split('/') {
        match segment {
            "" | "." => {}
            ".." => drop(segments.pop().ok_or(LocationError::NotRelative)?),
            name => segments.push(name),
        }
    }
    Ok(segments)
}

impl FromStr for Location {
    type Err = LocationError;

    fn from_str(text: &str) -> Result<Self, LocationError> {
        Ok(Self(Arc::new(text.parse()?)))
    }
}

impl From<PathBuf> for Location {
    fn from(path: PathBuf) -> Self {
        Self(Arc::new(Place::File(path)))
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &*self.0 {
            Place::File(path) => path.display().fmt(f),
            Place::Bucket { cloud, bucket, key } => {
                write!(
                    f,
                    "{}://{bucket}/{}",
                    cloud.scheme(),
                    key.as_ref().replace('%', "%25").replace('?', "%3F")
                )
            }
            Place::Release(parts) => {
                let escape = |part: &String| {
                    part.replace('%', "%25").replace('/', "%2F").replace('?', "%3F")
                };
                write!(f, "github://{}", parts.iter().map(escape).collect::<Vec<_>>().join("/"))
            }
            Place::Web { url, .. } => {
                write!(f, "{}{}", url.origin().ascii_serialization(), url.path())
            }
        }
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_string().fmt(f)
    }
}

impl Serialize for Location {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Location {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn at(text: &str) -> Location {
        text.parse().unwrap()
    }

    #[test]
    fn keys_keep_the_characters_that_users_typed() {
        assert_eq!(
            at("s3://b/città #1 [x]~100%.json").file_name().unwrap(),
            "città #1 [x]~100%.json"
        );
        assert_eq!(at("gs://b/a%20b").file_name().unwrap(), "a b");
        assert_eq!(at("file:///tmp/a%20b").as_path().unwrap(), Path::new("/tmp/a b"));
    }

    #[test]
    fn secrets_reach_neither_text_nor_errors() {
        let url = at("https://user:hunter2@host/a.pmtiles?sig=hunter2#hunter2");
        assert_eq!(format!("{url} {url:?}"), r#"https://host/a.pmtiles "https://host/a.pmtiles""#);
        for text in [
            "s3://id:hunter2@b/k",
            "az://b/k?sig=hunter2",
            "https://hunter2 x/?sig=hunter2",
            "ftp://a:hunter2@h",
        ] {
            assert!(!text.parse::<Location>().unwrap_err().to_string().contains("hunter2"));
        }
    }

    #[test]
    fn siblings_stay_in_their_store() {
        let manifest = at("https://host/maps/a.json?sig=1");
        assert_eq!(
            manifest.sibling("../x/a #1.pmtiles").unwrap().to_string(),
            "https://host/x/a%20%231.pmtiles"
        );
        assert_eq!(
            at("s3://b/maps/a.json").sibling("./a.pmtiles").unwrap(),
            at("s3://b/maps/a.pmtiles")
        );
        assert_eq!(at("a.json").sibling("a.pmtiles").unwrap(), at("a.pmtiles"));
        for escape in ["/etc/passwd", "file:///etc/passwd", "//other/x", "../../x", ""] {
            assert!(manifest.sibling(escape).is_err(), "{escape}");
        }
    }

    #[test]
    fn a_release_is_a_flat_folder_whose_siblings_stay_in_their_repository() {
        let manifest = at("github://me/maps/tiles%2F2026/a.json");
        assert_eq!(manifest.folder().to_string(), "github://me/maps/tiles%2F2026");
        assert_eq!(manifest.folder().child("a.json").unwrap(), manifest);
        assert_eq!(manifest.sibling("../v1/b").unwrap(), at("github://me/maps/v1/b"));
        assert!(manifest.sibling("../../secret/v1/b").is_err() && manifest.sibling("x/b").is_err());
        for text in
            ["github://", "github://me//v1/a", "github://me/maps/../a", "github://t:hunter2@me/m"]
        {
            assert!(!text.parse::<Location>().unwrap_err().to_string().contains("hunter2"));
        }
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn a_bucket_location_survives_being_printed(key in "([a-z é?#=./]|%25|%3F|%41|%){0,12}") {
            if let Ok(location) = format!("s3://bucket/{key}").parse::<Location>() {
                prop_assert_eq!(at(&location.to_string()), location);
            }
        }
    }
}
