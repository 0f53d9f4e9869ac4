use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use tokio::time::Instant;

use super::hosts::Hosts;
use super::uplink::Uplink;
use crate::traffic::Counters;

const ANNOUNCE_EVERY: Duration = Duration::from_secs(10);

/// What all requests of one [`Storage`](crate::Storage) know of the network.
#[derive(Debug, Default)]
pub(crate) struct Network {
    pub(super) hosts: Hosts,
    pub(crate) uplink: Uplink,
    pub(crate) counters: Arc<Counters>,
    /// Is told of each wait that a person would notice.
    pub(crate) listener: OnceLock<fn(&str)>,
    announced: Mutex<Option<Instant>>,
}

impl Network {
    /// Tells the user what is being waited for.
    pub(crate) fn announce(&self, line: &str) {
        tracing::warn!("{line}");
        self.listener.get().inspect(|listener| listener(line));
    }

    /// Whether to tell the user of a wait. Many requests wait together, and one line will do.
    pub(super) fn may_announce(&self) -> bool {
        let mut announced = self.announced.lock().unwrap_or_else(PoisonError::into_inner);
        let is_due = announced.is_none_or(|then| then.elapsed() >= ANNOUNCE_EVERY);
        if is_due {
            *announced = Some(Instant::now());
        }
        is_due
    }
}
