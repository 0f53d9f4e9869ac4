//! The parts of a location, and how text is parsed into them.

use std::path::PathBuf;
use std::str::FromStr;

use object_store::path::Path as Key;
use percent_encoding::percent_decode_str;
use url::Url;

use super::error::LocationError;

/// The object stores that have buckets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Cloud {
    S3,
    Google,
    Azure,
}

impl Cloud {
    pub(super) fn scheme(self) -> &'static str {
        match self {
            Self::S3 => "s3",
            Self::Google => "gs",
            Self::Azure => "az",
        }
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Place {
    File(PathBuf),
    Bucket {
        cloud: Cloud,
        bucket: String,
        key: Key,
    },
    /// The owner, repository, tag and name of an asset on GitHub, or the first of those.
    Release(Vec<String>),
    Web {
        url: Url,
        /// The query of the URL that named this one, to be sent if it is refused without.
        spare_query: Option<String>,
    },
}

impl FromStr for Place {
    type Err = LocationError;

    fn from_str(text: &str) -> Result<Self, LocationError> {
        let is_scheme =
            |scheme: &str| scheme.chars().all(|c| c.is_ascii_alphanumeric() || c == '+');
        let Some((scheme, rest)) = text.split_once("://").filter(|(scheme, _)| is_scheme(scheme))
        else {
            return if text.is_empty() {
                Err(LocationError::Empty)
            } else {
                Ok(Self::File(text.into()))
            };
        };
        let url = || Url::parse(text).map_err(|error| LocationError::Invalid(error.to_string()));
        let place =
            match scheme.to_ascii_lowercase().as_str() {
                "s3" => parse_bucket(Cloud::S3, rest)?,
                "gs" => parse_bucket(Cloud::Google, rest)?,
                "az" => parse_bucket(Cloud::Azure, rest)?,
                "github" => parse_release(rest)?,
                "http" | "https" => Self::Web { url: url()?, spare_query: None },
                "file" => Self::File(url()?.to_file_path().map_err(|()| {
                    LocationError::Invalid("a file URL starts with file:///".into())
                })?),
                other => return Err(LocationError::Scheme(other.into())),
            };
        Ok(place)
    }
}

pub(super) fn parse_key(key: &str) -> Result<Key, LocationError> {
    Key::parse(key).map_err(|_| {
        LocationError::Invalid(
            "a key has an empty, `.` or `..` segment, or a control character".into(),
        )
    })
}

fn parse_bucket(cloud: Cloud, rest: &str) -> Result<Place, LocationError> {
    let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
    if rest.split_once('?').is_some_and(|(_, query)| query.contains('='))
        || bucket.contains(['@', ':'])
    {
        return Err(LocationError::Credentials);
    }
    if !bucket.starts_with(|c: char| c.is_ascii_alphanumeric())
        || !bucket.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
    {
        return Err(LocationError::Invalid(
            "the bucket name is missing or has characters that no store allows".into(),
        ));
    }
    let key = percent_decode_str(key)
        .decode_utf8()
        .map_err(|error| LocationError::Invalid(error.to_string()))?;
    Ok(Place::Bucket { cloud, bucket: bucket.into(), key: parse_key(&key)? })
}

fn parse_release(rest: &str) -> Result<Place, LocationError> {
    let owner = rest.split('/').next().unwrap_or_default();
    if owner.contains(['@', ':'])
        || rest.split_once('?').is_some_and(|(_, query)| query.contains('='))
    {
        return Err(LocationError::Credentials);
    }
    let decode = |part| percent_decode_str(part).decode_utf8_lossy().into_owned();
    release_of(rest.strip_suffix('/').unwrap_or(rest).split('/').map(decode).collect())
}

pub(super) fn release_of(parts: Vec<String>) -> Result<Place, LocationError> {
    let is_plain =
        |part: &String| part.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
    let is_odd =
        |part: &String| matches!(&**part, "" | "." | "..") || part.contains(char::is_control);
    let cause = if parts.len() > 4 || parts.get(3).is_some_and(|name| name.contains('/')) {
        "a release has no folders, and a slash in its tag is written %2F"
    } else if parts.is_empty() || parts.iter().any(is_odd) || !parts.iter().take(2).all(is_plain) {
        "expected github://OWNER/REPO/TAG/NAME"
    } else {
        return Ok(Place::Release(parts));
    };
    Err(LocationError::Invalid(cause.into()))
}
