//! Looking for the sources that jobs wait for, so that no worker has to.

use std::time::Duration;

use smalti_engine::ErrorKind;
use smalti_engine::stages::find_sources;

use crate::coordinator::Coordinator;
use crate::error::ApiError;
use crate::store::AwaitingJob;

/// The longest time between two looks for one job's sources.
const MAX_INTERVAL: Duration = Duration::from_secs(10);
const LOOK_TIMEOUT: Duration = Duration::from_secs(20);
const LOOP: &str = "looking for late sources";

impl Coordinator {
    /// Runs for ever. It is not part of maintenance, which must not wait on storage.
    pub(crate) async fn look_for_late_sources(&self) {
        let interval = (self.lease / 3).min(MAX_INTERVAL);
        loop {
            let claim = self.store.claim_awaiting_jobs(interval);
            let jobs = self.store.liveness.round(LOOP, claim).await.unwrap_or_default();
            // A look that is not recorded is made again.
            futures::future::join_all(jobs.into_iter().map(|job| self.look_for(job))).await;
            tokio::time::sleep(interval.min(Duration::from_secs(1))).await;
        }
    }

    /// Unless a source is seen to be missing, a worker gets the job and has the last word.
    async fn look_for(&self, job: AwaitingJob) -> Result<(), ApiError> {
        if job.may_wait {
            let request = job.spec.to_request().map_err(ApiError::invalid)?;
            let look = Box::pin(find_sources(&self.storage, &request));
            match tokio::time::timeout(LOOK_TIMEOUT, look).await {
                Ok(Err(error)) if error.is_missing_source() => {
                    let cause = error.to_string();
                    return self
                        .store
                        .liveness
                        .round(LOOP, self.store.wait_for_source(job.id, &cause))
                        .await;
                }
                Ok(Err(error)) if error.kind() == ErrorKind::Transient => return Ok(()),
                _ => {}
            }
        }
        self.store.liveness.round(LOOP, self.store.stop_waiting(job.id)).await
    }
}
