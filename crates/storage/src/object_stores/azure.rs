//! Giving a blob that is uploaded in blocks its media type and caching.
//!
//! Azure takes them with the last request. `object_store` can send them only through an interface
//! that cannot repeat that request, so they are added on its way out.

use std::sync::Arc;

use http::HeaderValue;
use http::header::AUTHORIZATION;
use object_store::azure::{AzureAuthorizer, AzureCredential};
use object_store::client::HttpRequest;

use super::remote::Bucket;
use crate::backend::Content;

tokio::task_local! {
    static COMMITTING: (Content, Option<Arc<AzureCredential>>);
}

/// Runs `commit`, which completes an upload of `content`.
pub(super) async fn labelling<T>(
    bucket: &Bucket,
    content: Content,
    commit: impl Future<Output = object_store::Result<T>>,
) -> object_store::Result<T> {
    let Some(credentials) = &bucket.azure_credentials else { return commit.await };
    // Unsigned requests need no credential, and signed ones report its absence themselves.
    COMMITTING.scope((content, credentials.get_credential().await.ok()), commit).await
}

pub(super) fn label_commit(request: &mut HttpRequest) -> object_store::Result<()> {
    let is_commit = request.uri().query().is_some_and(|query| query.contains("comp=blocklist"));
    let Some((content, credential)) = COMMITTING.try_get().ok().filter(|_| is_commit) else {
        return Ok(());
    };
    let headers = request.headers_mut();
    headers.insert("x-ms-blob-content-type", HeaderValue::from_static(content.media_type()));
    if let Some(caching) = content.cache_control() {
        headers.insert("x-ms-blob-cache-control", HeaderValue::from_static(caching));
    }
    // Only an account key signs headers.
    let account = headers.get(AUTHORIZATION).and_then(|value| {
        Some(value.to_str().ok()?.strip_prefix("SharedKey ")?.split_once(':')?.0.to_owned())
    });
    let Some((account, credential)) = account.zip(credential) else { return Ok(()) };
    headers.remove(AUTHORIZATION);
    AzureAuthorizer::new(&credential, &account).try_authorize(request)
}
