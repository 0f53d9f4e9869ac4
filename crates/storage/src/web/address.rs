//! Finding the URL at which a file is really served, and remembering it.

use std::ops::Range;
use std::sync::Arc;

use http::header::{LOCATION, RANGE};
use http::{HeaderMap, Method, Response};
use tokio::sync::Mutex;
use url::Url;

use crate::allow::AllowList;
use crate::error::StorageErrorKind;
use crate::network::{Client, Download, Refusal, RequestError};

const MAX_REDIRECTS: usize = 10;
/// How servers refuse a request whose signature is missing or has expired. 618 is GitHub's.
const UNSIGNED: [u16; 7] = [400, 401, 403, 404, 409, 410, 618];

type Answer = Result<Response<Download>, RequestError>;

pub(super) struct Address {
    client: Client,
    url: Url,
    /// The URL with the query of the manifest that named it.
    signed: Option<Url>,
    allowed: Option<Arc<AllowList>>,
    /// They go to the host of `url`, and to no other.
    headers: HeaderMap,
    /// The URL that last served the file. It is locked while that is being found again.
    found: Mutex<Option<Url>>,
}

impl Address {
    pub(super) fn new(
        client: Client,
        url: Url,
        spare_query: Option<&str>,
        allowed: Option<Arc<AllowList>>,
    ) -> Self {
        let signed = spare_query.map(|query| {
            let mut signed = url.clone();
            signed.set_query(Some(query));
            signed
        });
        Self { client, url, signed, allowed, headers: HeaderMap::new(), found: Mutex::default() }
    }

    pub(super) fn with_headers(self, headers: HeaderMap) -> Self {
        Self { headers, ..self }
    }

    /// Asks the URL that was given, which may lead to another file by now.
    pub(super) async fn get_afresh(&self, range: Option<&Range<u64>>) -> Answer {
        let (url, response) = self.find(range).await?;
        *self.found.lock().await = Some(url);
        Ok(response)
    }

    /// Asks the URL that last served the file, for as long as that works.
    pub(super) async fn get(&self, range: Option<&Range<u64>>) -> Answer {
        loop {
            let mut found = self.found.lock().await;
            let Some(url) = found.clone() else {
                let (url, response) = self.find(range).await?;
                *found = Some(url);
                return Ok(response);
            };
            drop(found);
            let error = match self.follow(url.clone(), range).await {
                Ok((_, response)) => return Ok(response),
                Err(error) => error,
            };
            if url == self.url || Some(&url) == self.signed.as_ref() {
                return Err(error);
            }
            // A signed URL expires, and a mirror goes away.
            self.found.lock().await.take_if(|found| *found == url);
            if !error.has_status(&UNSIGNED) {
                return Err(error);
            }
        }
    }

    async fn find(
        &self,
        range: Option<&Range<u64>>,
    ) -> Result<(Url, Response<Download>), RequestError> {
        match (self.follow(self.url.clone(), range).await, &self.signed) {
            (Err(plain), Some(signed)) if plain.has_status(&UNSIGNED) => {
                match self.follow(signed.clone(), range).await {
                    // "Not found" would be a guess if the signature has merely expired.
                    Err(error) if error.has_status(&[401, 403]) && plain.has_status(&[404]) => {
                        let cause = "it is not found without the query of its manifest's URL, and refused with it; \
                                     the signature may have expired";
                        Err(StorageErrorKind::Refused(cause.into()).into())
                    }
                    // A signature for the manifest alone says nothing about this file.
                    Err(error) if error.has_status(&[400, 401, 403]) => Err(plain),
                    other => other,
                }
            }
            (other, _) => other,
        }
    }

    async fn follow(
        &self,
        mut url: Url,
        range: Option<&Range<u64>>,
    ) -> Result<(Url, Response<Download>), RequestError> {
        let value = range.map(|range| format!("bytes={}-{}", range.start, range.end - 1));
        let range = value.and_then(|value| Some((RANGE, value.parse().ok()?)));
        for _ in 0..=MAX_REDIRECTS {
            let is_own = url.origin() == self.url.origin();
            let mut headers = if is_own { self.headers.clone() } else { HeaderMap::new() };
            headers.extend(range.clone());
            let response =
                self.client.send(Method::GET, url.clone(), headers, Vec::new().into()).await?;
            let status = response.status();
            if status.is_success() {
                return Ok((url, response));
            }
            let Some(target) = response.headers().get(LOCATION).filter(|_| status.is_redirection())
            else {
                let refusal = response.extensions().get().cloned();
                return Err(refusal.unwrap_or_else(|| Refusal::new(status.as_u16(), "")).into());
            };
            url = self.redirect(&url, &String::from_utf8_lossy(target.as_bytes()))?;
        }
        Err(StorageErrorKind::Refused("it redirects too many times".into()).into())
    }

    fn redirect(&self, from: &Url, target: &str) -> Result<Url, StorageErrorKind> {
        let refused = |why: &str| StorageErrorKind::Refused(format!("it redirects {why}"));
        let mut url = (from.join(target).ok())
            .filter(|url| matches!(url.scheme(), "http" | "https"))
            .ok_or_else(|| refused("to something that is no http(s) URL"))?;
        if self.allowed.as_ref().is_some_and(|allowed| !allowed.permits_url(&url)) {
            return Err(refused("outside the prefixes that jobs may use"));
        }
        // The password goes to the host that it was given for, and to no other.
        if url.origin() == self.url.origin() && url.username().is_empty() {
            let _ = (url.set_username(self.url.username()), url.set_password(self.url.password()));
        }
        Ok(url)
    }
}
