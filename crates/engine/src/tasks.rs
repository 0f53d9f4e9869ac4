//! Running work side by side.

use std::num::NonZero;
use std::panic::resume_unwind;

use tokio_util::task::AbortOnDropHandle;

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, NonZero::get)
}

/// Starts a task that ends when its result is no longer awaited.
pub(crate) fn spawn<T: Send + 'static>(
    task: impl Future<Output = T> + Send + 'static,
) -> impl Future<Output = T> {
    let handle = AbortOnDropHandle::new(tokio::spawn(task));
    async { joined(handle.await) }
}

/// A task is aborted only when its handle is dropped, so what is left is a panic to pass on.
pub(crate) fn joined<T>(result: Result<T, tokio::task::JoinError>) -> T {
    result.unwrap_or_else(|error| {
        resume_unwind(error.try_into_panic().unwrap_or_else(|error| Box::new(error)))
    })
}
