//! The page at the root of a tileset, and the files that it loads. All its URLs are relative, so a proxy may move it.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};

use axum::http::HeaderMap;
use axum::http::header::{CONTENT_SECURITY_POLICY, REFERRER_POLICY};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;

use crate::error::HttpError;
use crate::reply::revalidated;

/// Version 5 makes its worker from its one script, so these hashes cover all of it that runs.
/// Version 6 loads the worker from a second file, which no `integrity` attribute reaches.
const MAPLIBRE: &str = "https://unpkg.com/maplibre-gl@5.24.2/dist";
const SCRIPT: Pinned = Pinned {
    name: "maplibre-gl.js",
    sha384: "X6kbdejl82fAIaiA17OIV7LfhWyT6rQvwuUjE6h1+vcrMM+DMjVkzy6lgHDrNksF",
};
const STYLES: Pinned = Pinned {
    name: "maplibre-gl.css",
    sha384: "uTttxo/aOKbdE5RlD/SPzSDoDmNvGlUYPjONi2MN/b7c9HPSvW07OIuyP7uL6jxK",
};

const PAGE: &str = include_str!("../viewer/index.html");
const OWN_FILES: [(&str, &str); 9] = [
    ("dom.js", include_str!("../viewer/dom.js")),
    ("gaps.js", include_str!("../viewer/gaps.js")),
    ("inspect.js", include_str!("../viewer/inspect.js")),
    ("main.js", include_str!("../viewer/main.js")),
    ("panel.js", include_str!("../viewer/panel.js")),
    ("style.js", include_str!("../viewer/style.js")),
    ("tileset.js", include_str!("../viewer/tileset.js")),
    ("viewer.css", include_str!("../viewer/viewer.css")),
    ("words.js", include_str!("../viewer/words.js")),
];

type Files = HashMap<&'static str, Bytes>;

/// One of MapLibre's files.
struct Pinned {
    name: &'static str,
    sha384: &'static str,
}

/// The map viewer, and where it gets MapLibre.
pub struct Viewer {
    files: Files,
    has_maplibre: bool,
}

/// One of MapLibre's files could not be read.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}; expected the folder `dist` of maplibre-gl 5", path.display())]
pub struct AssetError {
    path: PathBuf,
    cause: io::Error,
}

impl Viewer {
    /// Reads MapLibre from the folder `assets`. Without one, browsers get it from a CDN.
    pub fn new(assets: Option<&Path>) -> Result<Self, AssetError> {
        let mut files = HashMap::from(OWN_FILES.map(|(name, text)| (name, Bytes::from(text))));
        if let Some(folder) = assets {
            for Pinned { name, .. } in [SCRIPT, STYLES] {
                let path = folder.join(name);
                let bytes = std::fs::read(&path).map_err(|cause| AssetError { path, cause })?;
                files.insert(name, bytes.into());
            }
        }
        Ok(Self { files, has_maplibre: assets.is_some() })
    }

    /// The page or one of its files, if a path within a tileset asks for that.
    pub(crate) fn answer(&self, path: &str, request: &HeaderMap) -> Option<Response> {
        if path != "/" {
            return Some(self.file(path.strip_prefix("/viewer/")?, request));
        }
        let headers =
            [(CONTENT_SECURITY_POLICY, self.policy()), (REFERRER_POLICY, "no-referrer".into())];
        Some(
            (headers, revalidated(request, "text/html; charset=utf-8", self.html().into()))
                .into_response(),
        )
    }

    fn file(&self, name: &str, request: &HeaderMap) -> Response {
        let Some(bytes) = self.files.get(name) else {
            return HttpError::NotFound("the viewer has no such file").into_response();
        };
        let media_type = match name.rsplit_once('.') {
            Some((_, "css")) => "text/css; charset=utf-8",
            _ => "text/javascript; charset=utf-8",
        };
        revalidated(request, media_type, bytes.clone())
    }

    fn html(&self) -> String {
        let [script, styles] = [SCRIPT, STYLES].map(|Pinned { name, sha384 }| {
            if self.has_maplibre {
                format!(r#""viewer/{name}""#)
            } else {
                format!(
                    r#""{MAPLIBRE}/{name}" integrity="sha384-{sha384}" crossorigin="anonymous""#
                )
            }
        });
        let tags =
            format!(r#"<link rel="stylesheet" href={styles}><script defer src={script}></script>"#);
        PAGE.replace("<!-- MapLibre -->", &tags)
    }

    /// The page shows what a tileset says only as text. This is the second line of defence.
    fn policy(&self) -> String {
        let [script, styles] = [SCRIPT, STYLES].map(|Pinned { name, .. }| {
            if self.has_maplibre { "'self'".into() } else { format!("'self' {MAPLIBRE}/{name}") }
        });
        format!(
            "default-src 'none'; script-src {script}; style-src {styles}; connect-src 'self'; \
             worker-src blob:; img-src data: blob:; base-uri 'none'; form-action 'none'; \
             frame-ancestors 'none'"
        )
    }
}
