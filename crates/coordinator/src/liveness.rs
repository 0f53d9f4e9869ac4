//! Noticing a background loop that has stopped going round, so that the process gets restarted.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use tokio::time::Instant;

use crate::error::ApiError;

/// A round fails within a few timeouts when the database is away, which a restart would not mend.
const TIMEOUTS_UNTIL_STUCK: u32 = 12;

/// A loop's name, and when its round began.
type Round = (&'static str, Instant);

pub(crate) struct Liveness {
    limit: Duration,
    rounds: Mutex<Vec<Weak<Round>>>,
}

impl Liveness {
    pub(crate) fn new(database_timeout: Duration) -> Self {
        Self { limit: database_timeout * TIMEOUTS_UNTIL_STUCK, rounds: Mutex::default() }
    }

    /// Runs one round of the loop `name`. Waiting for something to do is no part of a round.
    pub(crate) async fn round<T>(&self, name: &'static str, work: impl Future<Output = T>) -> T {
        let round = Arc::new((name, Instant::now()));
        self.unfinished().push(Arc::downgrade(&round));
        work.await
    }

    pub(crate) fn check(&self) -> Result<(), ApiError> {
        let oldest = self.unfinished().iter().find_map(Weak::upgrade);
        match oldest.as_deref() {
            Some(&(name, began)) if began.elapsed() > self.limit => {
                tracing::error!(name, "a background loop is stuck");
                Err(ApiError::Stuck(name))
            }
            _ => Ok(()),
        }
    }

    fn unfinished(&self) -> MutexGuard<'_, Vec<Weak<Round>>> {
        let mut rounds = self.rounds.lock().unwrap_or_else(PoisonError::into_inner);
        rounds.retain(|round| round.strong_count() > 0);
        rounds
    }
}
