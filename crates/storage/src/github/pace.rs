//! Changing releases one call at a time, and no faster than GitHub allows.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::time::Instant;

use crate::network::Network;

/// The most calls that create content, in each span of time.
const LIMITS: [(usize, Duration); 2] =
    [(80, Duration::from_secs(61)), (500, Duration::from_secs(3601))];

/// The times of the latest changes, the oldest first. Clones share them.
#[derive(Clone, Default)]
pub(super) struct Pace(Arc<Mutex<VecDeque<Instant>>>);

/// The right to make changes, which one task has at a time.
pub(super) struct Turn {
    changes: OwnedMutexGuard<VecDeque<Instant>>,
    network: Arc<Network>,
}

impl Pace {
    pub(super) async fn turn(&self, network: Arc<Network>) -> Turn {
        Turn { changes: self.0.clone().lock_owned().await, network }
    }
}

impl Turn {
    /// Waits until `calls` changes may be made with no pause between them, and counts them.
    pub(super) async fn spend(&mut self, calls: usize) {
        let wait = wait_for(&self.changes, calls, Instant::now());
        if wait > Duration::from_secs(5) {
            let seconds = wait.as_secs();
            self.network
                .announce(&format!("waiting {seconds} s, to keep within GitHub's rate limits"));
        }
        tokio::time::sleep(wait).await;
        self.changes.extend(std::iter::repeat_n(Instant::now(), calls));
        let forgotten = self.changes.len().saturating_sub(LIMITS[1].0);
        self.changes.drain(..forgotten);
    }
}

fn wait_for(changes: &VecDeque<Instant>, calls: usize, now: Instant) -> Duration {
    let until_room = |(most, span): (usize, Duration)| {
        let in_the_way = changes.get((changes.len() + calls).checked_sub(most + 1)?)?;
        Some((*in_the_way + span).saturating_duration_since(now))
    };
    LIMITS.into_iter().filter_map(until_room).max().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_minute_has_more_than_80_changes_and_no_hour_more_than_500() {
        let (start, mut changes) = (Instant::now(), VecDeque::new());
        for calls in [1, 2].into_iter().cycle().take(700) {
            let now = changes.back().copied().unwrap_or(start);
            changes.extend(std::iter::repeat_n(now + wait_for(&changes, calls, now), calls));
        }
        let times: Vec<_> = changes.iter().map(|time| (*time - start).as_secs()).collect();
        assert!(times.windows(81).all(|calls| calls[80] - calls[0] > 60));
        assert!(times.windows(501).all(|calls| calls[500] - calls[0] > 3600));
        assert_eq!((times[78], times[1049] / 3600), (0, 2));
    }
}
