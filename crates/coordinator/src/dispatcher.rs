//! Waiting for tasks and for jobs to move, without polling.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Mutex, PoisonError};

use smalti_proto::Backoff;
use tokio::sync::{Notify, oneshot, watch};

use crate::error::ApiError;
use crate::store::{LeasedTask, Runner, Store};

/// The most workers that one statement leases to.
const MAX_BATCH: usize = 32;

/// A worker, and where its task is to go.
type LeaseRequest = (Runner, oneshot::Sender<Option<LeasedTask>>);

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

    /// For a task that the one worker who is woken may not be able to take.
    pub(crate) fn wake_all_workers(&self) {
        self.workers.notify_waiters();
    }

    /// Tries to lease a task whenever there may be one, until `give_up` resolves.
    ///
    /// Only the waiting is cut short: a lease that the database has granted is always returned.
    pub(crate) async fn lease(
        &self,
        store: &Store,
        runner: &Runner,
        give_up: impl Future,
    ) -> Result<Option<LeasedTask>, ApiError> {
        let waiters = if runner.is_coordinator { &self.coordinators } else { &self.workers };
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
        runner: &Runner,
    ) -> Result<Option<LeasedTask>, ApiError> {
        if runner.is_coordinator {
            let runners = [runner];
            let lease = store.lease(&runners);
            return Ok(store.liveness.round("planning and publishing", lease).await?.pop());
        }
        let (sender, answer) = oneshot::channel();
        self.requests
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push_back((runner.clone(), sender));
        self.requested.notify_one();
        // The statement's own error has been logged, and cannot be given to each who waited on it.
        answer.await.map_err(|_| ApiError::Database(sqlx::Error::PoolClosed))
    }

    /// Leases to all the workers that are asking, with one statement for those that are alike, for ever.
    pub(crate) async fn dispatch(&self, store: &Store) {
        loop {
            let batch: Vec<_> = {
                let mut requests = self.requests.lock().unwrap_or_else(PoisonError::into_inner);
                std::iter::from_fn(|| requests.pop_front())
                    .filter(|(_, sender)| !sender.is_closed())
                    .take(MAX_BATCH)
                    .collect()
            };
            if batch.is_empty() {
                self.requested.notified().await;
                continue;
            }
            let groups = store.liveness.round("leasing", groups_of(batch, store));
            for group in groups.await.unwrap_or_default() {
                let runners: Vec<_> = group.iter().map(|(runner, _)| runner).collect();
                let lease = store.liveness.round("leasing", store.lease(&runners));
                let Ok(leases) = lease.await else { break };
                let mut leases = leases.into_iter();
                for (_, sender) in group {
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
                while let Ok(payload) = notifications.next().await {
                    backoff = Backoff::default();
                    self.look_for_tasks();
                    if payload == "jobs" {
                        self.jobs.send_replace(());
                    }
                }
            }
            backoff.pause().await;
        }
    }
}

/// Divides requests into groups whose workers may all take the same jobs.
async fn groups_of(
    batch: Vec<LeaseRequest>,
    store: &Store,
) -> Result<Vec<Vec<LeaseRequest>>, ApiError> {
    let is_one_worker = batch.windows(2).all(|pair| pair[0].0.name == pair[1].0.name);
    let refused = if is_one_worker { Vec::new() } else { store.refused_runners().await? };
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for (runner, sender) in batch {
        let key = (runner.options.clone(), refused.iter().position(|name| *name == runner.name));
        groups.entry(key).or_default().push((runner, sender));
    }
    Ok(groups.into_values().collect())
}
