use std::sync::{Arc, Mutex, PoisonError};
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
    announced: Mutex<Option<Instant>>,
}

impl Network {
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
