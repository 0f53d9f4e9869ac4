use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use tokio::sync::Semaphore;
use tokio_util::task::TaskTracker;

use super::buffers::Buffers;
use super::gather::Gather;
use crate::error::StorageErrorKind;
use crate::network::Network;
use crate::traffic::Counters;

const MAX_READS_IN_FLIGHT: usize = 96;

/// The limits, counters and tasks that all backends of one [`Storage`](crate::Storage) share.
pub(crate) struct Context {
    /// Limits the ranged reads that are under way over the network.
    pub(crate) reads: Semaphore,
    pub(crate) buffers: Buffers,
    /// How many splices are writing a file.
    pub(crate) splices: AtomicUsize,
    /// Work that goes on after its caller is dropped, such as aborting an upload.
    pub(crate) background: TaskTracker,
    pub(crate) counters: Arc<Counters>,
    pub(crate) network: Arc<Network>,
}

impl Context {
    pub(crate) fn new() -> Self {
        let background = TaskTracker::new();
        // A closed tracker still takes work; closing only lets `wait` return when there is none.
        background.close();
        let network = Arc::<Network>::default();
        Self {
            reads: Semaphore::new(MAX_READS_IN_FLIGHT),
            buffers: Buffers::default(),
            splices: AtomicUsize::new(0),
            background,
            counters: network.counters.clone(),
            network,
        }
    }

    pub(crate) fn count_reads(&self, gather: &Gather) {
        gather.reads().iter().for_each(|read| self.counters.count_read(read.length() as u64));
    }

    /// Runs `work` on a thread that may block.
    pub(crate) async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, StorageErrorKind> + Send + 'static,
    ) -> Result<T, StorageErrorKind> {
        self.background.spawn_blocking(work).await?
    }
}
