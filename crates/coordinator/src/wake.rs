//! Waiting for tasks and for jobs to move, without polling.

use smalti_proto::Backoff;
use tokio::sync::{Notify, watch};

use crate::error::ApiError;
use crate::store::{Leased, Runner, Store};

#[derive(Default)]
pub(crate) struct Wake {
    workers: Notify,
    coordinators: Notify,
    pub(crate) jobs: watch::Sender<()>,
}

impl Wake {
    /// Sends one waiter of each kind to look. Whoever finds a task sends the next.
    pub(crate) fn look_for_tasks(&self) {
        self.workers.notify_one();
        self.coordinators.notify_one();
    }

    /// Tries to lease a task whenever there may be one, until `give_up` resolves.
    ///
    /// Only the waiting is cut short: a lease that the database has granted is always returned.
    pub(crate) async fn lease(
        &self,
        store: &Store,
        runner: Runner<'_>,
        give_up: impl Future,
    ) -> Result<Option<Leased>, ApiError> {
        let waiters =
            if matches!(runner, Runner::Worker(_)) { &self.workers } else { &self.coordinators };
        let mut give_up = std::pin::pin!(give_up);
        loop {
            if let Some(task) = store.lease(runner).await? {
                waiters.notify_one();
                return Ok(Some(task));
            }
            tokio::select! {
                () = waiters.notified() => {}
                _ = &mut give_up => return Ok(None),
            }
        }
    }

    /// Passes on the database's notifications, for ever.
    pub(crate) async fn relay(&self, store: &Store) {
        let mut backoff = Backoff::default();
        loop {
            if let Ok(mut notifications) = store.listen().await {
                while let Ok(notification) = notifications.recv().await {
                    backoff = Backoff::default();
                    self.look_for_tasks();
                    if notification.payload() == "jobs" {
                        self.jobs.send_replace(());
                    }
                }
            }
            backoff.pause().await;
        }
    }
}
