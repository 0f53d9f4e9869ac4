//! Waiting for tasks and for jobs to move, without polling.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};

use smalti_proto::Backoff;
use tokio::sync::{Notify, oneshot, watch};

use crate::error::ApiError;
use crate::store::{LeasedTask, Runner, Store};

/// The most workers that one statement leases to.
const MAX_BATCH: usize = 32;

/// A worker's name, and where its task is to go.
type LeaseRequest = (String, oneshot::Sender<Option<LeasedTask>>);

#[derive(Default)]
pub(crate) struct Dispatcher {
    requests: Mutex<VecDeque<LeaseRequest>>,
    requested: Notify,
    workers: Notify,
    coordinators: Notify,
    pub(crate) jobs: watch::Sender<()>,
}

impl Dispatcher {
    /// Wakes one waiting worker and one coordinator. Each that finds a task wakes the next.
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
    ) -> Result<Option<LeasedTask>, ApiError> {
        let waiters =
            if matches!(runner, Runner::Worker(_)) { &self.workers } else { &self.coordinators };
        let mut give_up = std::pin::pin!(give_up);
        loop {
            if let Some(task) = self.try_lease(store, runner).await? {
                waiters.notify_one();
                return Ok(Some(task));
            }
            tokio::select! {
                () = waiters.notified() => {}
                _ = &mut give_up => return Ok(None),
            }
        }
    }

    async fn try_lease(
        &self,
        store: &Store,
        runner: Runner<'_>,
    ) -> Result<Option<LeasedTask>, ApiError> {
        let Runner::Worker(name) = runner else { return Ok(store.lease(&[runner]).await?.pop()) };
        let (sender, answer) = oneshot::channel();
        self.requests
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push_back((name.to_owned(), sender));
        self.requested.notify_one();
        // The statement's own error has been logged, and cannot be given to each who waited on it.
        answer.await.map_err(|_| ApiError::Database(sqlx::Error::PoolClosed))
    }

    /// Leases to all the workers that are asking in one statement, for ever.
    pub(crate) async fn dispatch(&self, store: &Store) {
        loop {
            let batch: Vec<_> = {
                let mut requests = self.requests.lock().unwrap_or_else(PoisonError::into_inner);
                std::iter::from_fn(|| requests.pop_front())
                    .filter(|(_, sender)| !sender.is_closed())
                    .take(MAX_BATCH)
                    .collect()
            };
            let runners: Vec<_> = batch.iter().map(|(name, _)| Runner::Worker(name)).collect();
            if runners.is_empty() {
                self.requested.notified().await;
            } else if let Ok(leases) = store.lease(&runners).await {
                let mut leases = leases.into_iter();
                for (_, sender) in batch {
                    // If the worker has just gone, its lease runs out.
                    let _ = sender.send(leases.next());
                }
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
