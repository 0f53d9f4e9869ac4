//! Stopping blocking work, which dropping a future does not do by itself.

use std::io;
use std::sync::{Arc, Weak};

use tokio::task::JoinError;

use crate::storage::Storage;

/// Tells blocking work that nobody awaits its result any more. Asking is cheap enough for any loop.
#[derive(Clone)]
pub struct Cancellation(Weak<()>);

impl Cancellation {
    /// Whether the work should stop.
    #[inline]
    pub fn is_requested(&self) -> bool {
        self.0.strong_count() == 0
    }

    /// Fails if the work should stop.
    #[inline]
    pub fn check(&self) -> io::Result<()> {
        if self.is_requested() { Err(io::ErrorKind::Interrupted.into()) } else { Ok(()) }
    }
}

impl Storage {
    /// Starts blocking work that [`settle`](Self::settle) waits for, and that is asked to stop when
    /// the returned future is dropped.
    #[doc(hidden)]
    pub fn spawn_cancellable<T, F>(
        &self,
        work: F,
    ) -> impl Future<Output = Result<T, JoinError>> + use<T, F>
    where
        T: Send + 'static,
        F: FnOnce(&Cancellation) -> T + Send + 'static,
    {
        let awaited = Arc::new(());
        let cancellation = Cancellation(Arc::downgrade(&awaited));
        let running = self.spawn_blocking(move || work(&cancellation));
        async move {
            let outcome = running.await;
            drop(awaited);
            outcome
        }
    }
}
