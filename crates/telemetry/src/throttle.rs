use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// Limits how often a repeating failure is logged, so that it cannot fill a disk.
#[derive(Debug)]
pub struct Throttle {
    interval: Duration,
    last: Mutex<Option<Instant>>,
}

impl Throttle {
    /// Allows one message in each `interval`.
    pub fn every(interval: Duration) -> Self {
        Self { interval, last: Mutex::default() }
    }

    /// Whether a message may be logged now.
    pub fn allows(&self) -> bool {
        let mut last = self.last.lock().unwrap_or_else(PoisonError::into_inner);
        let is_due = last.is_none_or(|last| last.elapsed() >= self.interval);
        if is_due {
            *last = Some(Instant::now());
        }
        is_due
    }
}
