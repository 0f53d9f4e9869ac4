//! Calls to one repository's releases, and what their answers mean.

use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, LINK};
use http::{HeaderMap, HeaderName, HeaderValue, Method};
use serde::de::DeserializeOwned;
use serde_json::Value;
use url::Url;

use crate::error::StorageErrorKind;
use crate::network::{Client, Patience, Payload, Refusal, RequestError, Retry};

pub(super) const IMMUTABLE: &str =
    "the release is immutable, so nothing in it can change; publish under a new tag";
pub(super) const MAX_ASSETS: usize = 1000;
const JSON: &str = "application/vnd.github+json";
/// A page of releases can hold the descriptions of thousands of assets.
const MAX_ANSWER_BYTES: usize = 64 << 20;

#[derive(Clone)]
pub(super) struct Api {
    pub(super) client: Client,
    pub(super) patience: Patience,
    /// The URL of the repository's releases.
    pub(super) releases: Url,
    pub(super) token: Option<HeaderValue>,
}

/// The answer to a call that succeeded.
pub(super) struct Answer {
    body: Vec<u8>,
    has_next_page: bool,
}

impl Answer {
    pub(super) fn json<T: DeserializeOwned>(&self) -> Result<T, StorageErrorKind> {
        let foreign = "the answer is not that of GitHub's API; check GITHUB_API_URL";
        serde_json::from_slice(&self.body).map_err(|_| StorageErrorKind::Refused(foreign.into()))
    }
}

/// A URL with more segments, each escaped.
pub(super) fn under(base: &Url, segments: &[&str]) -> Url {
    let mut url = base.clone();
    if let Ok(mut path) = url.path_segments_mut() {
        path.pop_if_empty().extend(segments);
    }
    url
}

impl Api {
    pub(super) fn retry(&self) -> Retry<'_> {
        Retry::new(&self.client.network, self.patience)
    }

    pub(super) fn headers(&self, accept: &'static str) -> HeaderMap {
        let version = HeaderName::from_static("x-github-api-version");
        let fixed = [(ACCEPT, accept), (version, "2022-11-28")];
        let fixed = fixed.map(|(name, value)| (name, HeaderValue::from_static(value)));
        fixed.into_iter().chain(self.token.clone().map(|token| (AUTHORIZATION, token))).collect()
    }

    /// One attempt at a call below the releases.
    pub(super) async fn call(
        &self,
        method: Method,
        path: &[&str],
        body: Option<&Value>,
    ) -> Result<Answer, RequestError> {
        let chunks = Vec::from_iter(body.map(|body| body.to_string().into()));
        let media_type = body.map(|_| "application/json");
        self.send(method, under(&self.releases, path), media_type, chunks.into()).await
    }

    /// The items of a list below the releases, from its first `pages`.
    pub(super) async fn list<T: DeserializeOwned>(
        &self,
        path: &[&str],
        pages: usize,
    ) -> Result<Vec<T>, RequestError> {
        let mut items = Vec::new();
        for page in 1..=pages {
            // A link could lead the token to another host, so only its presence counts.
            let mut url = under(&self.releases, path);
            url.set_query(Some(&format!("per_page=100&page={page}")));
            let get = || self.send(Method::GET, url.clone(), None, Vec::new().into());
            let answer = self.retry().run(get).await?;
            items.extend(answer.json::<Vec<T>>()?);
            if !answer.has_next_page {
                break;
            }
        }
        Ok(items)
    }

    /// Where a release takes an asset of this name, if the token may go there.
    pub(super) fn upload_url(&self, template: &str, name: &str) -> Result<Url, StorageErrorKind> {
        let is_githubs = |url: &Url| {
            let own = self.releases.host_str().unwrap_or_default();
            let uploads = format!("uploads.{}", own.strip_prefix("api.").unwrap_or(own));
            url.origin() == self.releases.origin()
                || url.scheme() == "https" && url.host_str() == Some(&uploads)
        };
        let url = Url::parse(template.split('{').next().unwrap_or_default());
        let foreign = "the API wants uploads on another host, which is not given the token";
        let mut url =
            url.ok().filter(is_githubs).ok_or(StorageErrorKind::Refused(foreign.into()))?;
        url.query_pairs_mut().append_pair("name", name);
        Ok(url)
    }

    /// One attempt at any call. A name that is taken is a [`StorageErrorKind::Conflict`].
    pub(super) async fn send(
        &self,
        method: Method,
        url: Url,
        media_type: Option<&'static str>,
        payload: Payload,
    ) -> Result<Answer, RequestError> {
        let mut headers = self.headers(JSON);
        headers.extend(media_type.map(|text| (CONTENT_TYPE, HeaderValue::from_static(text))));
        let is_change = method != Method::GET;
        let (head, mut download) =
            self.client.send(method, url, headers, payload).await?.into_parts();
        let mut body = Vec::new();
        download.read_past(MAX_ANSWER_BYTES, &mut body).await?;
        if head.status.is_success() {
            let link = head.headers.get(LINK).and_then(|link| link.to_str().ok());
            return Ok(Answer {
                body,
                has_next_page: link.is_some_and(|link| link.contains("\"next\"")),
            });
        }
        let says = |words: &str| String::from_utf8_lossy(&body).contains(words);
        let cause = match head.status.as_u16() {
            301 | 307 => "the repository has moved; use its new name",
            401 => "GitHub refused the token; check GITHUB_TOKEN or GH_TOKEN",
            403 if is_change => "the token may not change releases; it needs `contents: write`",
            422 if says("already_exists") => return Err(StorageErrorKind::Conflict.into()),
            422 if says("file_count") => "the release has as many assets as GitHub allows",
            422 if says("immutable") => IMMUTABLE,
            status => return Err(Refusal::new(status, "").into()),
        };
        Err(StorageErrorKind::Refused(cause.into()).into())
    }
}
