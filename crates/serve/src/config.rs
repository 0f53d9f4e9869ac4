use std::str::FromStr;
use std::time::Duration;

use axum::http::Uri;
use smalti_source::MbtilesOptions;
use smalti_storage::Location;

use crate::Viewer;

/// What to serve, and how.
pub struct Config {
    /// Tilesets, and folders of them. One tileset alone is served at the root.
    pub targets: Vec<Location>,
    /// How to open MBTiles files.
    pub mbtiles: MbtilesOptions,
    /// How long a look at a tileset or a folder is good for.
    pub poll: Duration,
    /// Where clients reach the server, if not at the host that they name.
    pub public_url: Option<PublicUrl>,
    /// The most memory for directories.
    pub cache_bytes: u64,
    /// How long clients may keep a tile without asking again.
    pub max_age: Duration,
    /// Whether a missing tile gets 404 rather than 204.
    pub missing_is_not_found: bool,
    /// The origins whose pages may read what is served.
    pub origins: Vec<Origin>,
    /// The page at `/`.
    pub viewer: Viewer,
}

/// An http(s) URL with no query, credentials or final slash.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PublicUrl(pub(crate) String);

impl FromStr for PublicUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_web = |uri: Uri| matches!(uri.scheme_str(), Some("http" | "https"));
        if text.parse().is_ok_and(is_web) && !text.contains(['?', '#', '@']) {
            Ok(Self(text.trim_end_matches('/').into()))
        } else {
            Err("expected an http(s) URL with no query, such as https://example.org/tiles")
        }
    }
}

/// A scheme, host and port, or `*` for all.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin(pub(crate) String);

impl FromStr for Origin {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim().trim_end_matches('/').to_ascii_lowercase();
        let is_origin = |uri: Uri| {
            uri.scheme().is_some() && uri.path_and_query().is_some_and(|rest| rest == "/")
        };
        if text == "*" || text.parse().is_ok_and(is_origin) {
            Ok(Self(text))
        } else {
            Err("expected * or an origin with no path, such as https://example.org")
        }
    }
}
