//! What every coordinator does on a timer. Each chore is safe to run twice at once.

use std::time::Duration;

use tokio::time::Instant;

use crate::Coordinator;
use crate::error::ApiError;

const MAX_INTERVAL: Duration = Duration::from_secs(1);
/// For OTLP, which cannot wait on the database. A scrape takes a census of its own.
const CENSUS_INTERVAL: Duration = Duration::from_secs(10);

impl Coordinator {
    pub(crate) async fn keep_up(&self, retention: Duration) {
        let (mut reachable_since, mut next_census) = (Instant::now(), Instant::now());
        loop {
            // Workers could not renew while we or the database were away, so they get one lease's time to.
            let may_reap = reachable_since.elapsed() >= self.lease;
            if self.chores(may_reap, retention).await.is_err() {
                reachable_since = Instant::now();
            }
            if Instant::now() >= next_census {
                self.refresh_metrics().await;
                next_census = Instant::now() + CENSUS_INTERVAL;
            }
            tokio::time::sleep((self.lease / 4).min(MAX_INTERVAL)).await;
        }
    }

    async fn chores(&self, may_reap: bool, retention: Duration) -> Result<(), ApiError> {
        if may_reap {
            self.store.reap_expired_leases().await?;
        }
        self.store.advance(None).await?;
        self.start_due_runs().await?;
        self.store.expire_jobs(retention).await?;
        // Nothing announces that a task's pause is over.
        self.wake.look_for_tasks();
        Ok(())
    }
}
