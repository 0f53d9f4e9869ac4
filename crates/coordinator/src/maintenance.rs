//! What every coordinator does on a timer. Each chore is safe to run twice at once.

use std::time::Duration;

use tokio::time::Instant;

use crate::coordinator::Coordinator;
use crate::error::ApiError;

const MAX_INTERVAL: Duration = Duration::from_secs(1);
/// How often the gauges are refreshed for OTLP, which cannot wait on the database. A scrape refreshes them itself.
const STATS_INTERVAL: Duration = Duration::from_secs(10);

impl Coordinator {
    pub(crate) async fn run_maintenance(&self, retention: Duration) {
        let (mut reachable_since, mut next_refresh) = (Instant::now(), Instant::now());
        loop {
            // Workers could not renew while we or the database were away, so they get one lease's time to.
            let may_reap = reachable_since.elapsed() >= self.lease;
            if self
                .store
                .liveness
                .round("maintenance", self.chores(may_reap, retention))
                .await
                .is_err()
            {
                reachable_since = Instant::now();
            }
            if Instant::now() >= next_refresh {
                self.metrics.refresh(&self.store).await;
                next_refresh = Instant::now() + STATS_INTERVAL;
            }
            tokio::time::sleep((self.lease / 4).min(MAX_INTERVAL)).await;
        }
    }

    async fn chores(&self, may_reap: bool, retention: Duration) -> Result<(), ApiError> {
        if may_reap {
            self.store.reap_expired_leases().await?;
        }
        self.store.advance(None).await?;
        self.store.fail_late_jobs().await?;
        self.store.note_coordinator(&self.runner).await?;
        self.metrics.note_callers(&self.store).await?;
        self.store.readmit_refused_runners().await?;
        self.start_due_runs().await?;
        self.store.expire_jobs(retention).await?;
        // No notification comes when a task's retry falls due.
        self.dispatcher.look_for_tasks();
        if self.store.has_restricted_task().await? {
            self.dispatcher.wake_all_workers();
        }
        Ok(())
    }
}
