use tokio::signal::unix::{SignalKind, signal};

use crate::error::CommandError;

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
    tokio::select! {
        biased;
        result = work => Ok(result?),
        () = stop_requested() => Err(CommandError::Failed("interrupted; run again to carry on".into())),
    }
}
