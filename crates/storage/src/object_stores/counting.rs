//! Counting HTTP requests below `object_store`'s retries, where each one can be seen.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpRequest, HttpResponse, HttpService,
};

use crate::traffic::Counters;

/// "Not found" and "precondition failed" are normal answers, so they do not count as errors.
const EXPECTED_REFUSALS: [u16; 2] = [404, 412];

/// A connector, or a client that it made, whose requests are counted.
#[derive(Debug)]
pub(super) struct Counted<T>(pub(super) T, pub(super) Arc<Counters>);

impl<C: HttpConnector> HttpConnector for Counted<C> {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(Counted(self.0.connect(options)?, self.1.clone())))
    }
}

#[async_trait::async_trait]
impl HttpService for Counted<HttpClient> {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        self.1.requests.fetch_add(1, Relaxed);
        let response = self.0.execute(request).await;
        let status = response.as_ref().map(|response| response.status().as_u16());
        if !status.is_ok_and(|status| status < 400 || EXPECTED_REFUSALS.contains(&status)) {
            self.1.errors.fetch_add(1, Relaxed);
        }
        response
    }
}
