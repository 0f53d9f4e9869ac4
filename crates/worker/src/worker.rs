use std::sync::Arc;

use smalti_proto::Connection;
use tokio_util::sync::CancellationToken;

use crate::execute::Executor;

/// What all the tasks of one worker share.
pub(crate) struct Worker {
    pub(crate) name: String,
    pub(crate) connection: Connection,
    pub(crate) executor: Arc<Executor>,
    /// Cancelled when it is to take no more tasks.
    pub(crate) stopping: CancellationToken,
    /// Cancelled when it is to hand back its running tasks.
    pub(crate) drained: CancellationToken,
}
