//! Stopping within seconds of Ctrl-C or SIGTERM.

use std::time::Duration;

use smalti_engine::Storage;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::{sleep, timeout};

use crate::error::CommandError;
use crate::output;

/// How long an exit waits for uploads to be aborted and temporary files to be removed.
const SETTLE_TIMEOUT: Duration = Duration::from_secs(5);
/// How long after a signal the process ends even if its main thread is stuck.
const STOP_TIMEOUT: Duration = Duration::from_secs(6);
const GAVE_UP: &str = "gave up waiting for unfinished uploads and temporary files to be removed";

/// Resolves at the next Ctrl-C or SIGTERM.
pub(crate) fn stop_requested() -> impl Future<Output = ()> {
    // Registered now rather than at the first poll, so that no early signal is missed.
    let signals = signal(SignalKind::interrupt())
        .and_then(|interrupt| Ok((interrupt, signal(SignalKind::terminate())?)));
    async {
        let Ok((mut interrupt, mut terminate)) = signals else {
            return std::future::pending().await;
        };
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }
}

/// Runs `work` until it ends or the user stops it. Dropping it aborts its uploads.
pub(crate) async fn interruptible<T, E>(
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, CommandError>
where
    CommandError: From<E>,
{
    tokio::spawn(exit_if_stuck(stop_requested()));
    tokio::select! {
        biased;
        result = work => Ok(result?),
        () = stop_requested() => Err(CommandError::Failed("interrupted; run again to carry on".into())),
    }
}

/// Waits for cancelled work to clean up. Returns false if that takes too long, or on another signal.
pub(crate) async fn settle(storage: &Storage) -> bool {
    tokio::select! {
        biased;
        () = storage.settle() => true,
        () = stop_requested() => false,
        () = sleep(SETTLE_TIMEOUT) => {
            output::warn(GAVE_UP);
            false
        }
    }
}

/// The main thread cannot answer a signal while it removes a huge folder or writes to a full pipe.
///
/// Ending it there is as safe as a kill: the next run removes what is left.
async fn exit_if_stuck(requested: impl Future<Output = ()>) {
    requested.await;
    sleep(STOP_TIMEOUT).await;
    // Standard error may be what it is stuck on.
    let warning = tokio::task::spawn_blocking(|| output::warn(GAVE_UP));
    let _ = timeout(Duration::from_millis(100), warning).await;
    std::process::exit(1);
}
