//! Sharing memory between the slices that are being built.
//!
//! Only the copy of a slice's tiles needs much of it. The round trips before and after a copy need
//! none, so more slices may be under way than there are lanes, and those trips cost no time.

use std::sync::Arc;

use tokio::sync::{Semaphore, SemaphorePermit};

/// Room for some copies at a time. Clones share it.
///
/// A lane's two halves are taken apart, so that one slice reads ahead while another's upload ends.
#[derive(Clone, Debug)]
pub struct Lanes {
    /// The bytes that one copy may have in flight.
    pub(crate) memory: u64,
    reading: Arc<Semaphore>,
    writing: Arc<Semaphore>,
}

impl Lanes {
    /// Divides `memory` bytes into `count` lanes.
    pub fn new(count: usize, memory: u64) -> Self {
        let count = count.max(1);
        let [reading, writing] = [(); 2].map(|()| Arc::new(Semaphore::new(count)));
        Self { memory: memory / count as u64, reading, writing }
    }

    /// Waits for a turn to read, which lasts until the result is dropped.
    pub(crate) async fn read(&self) -> Option<SemaphorePermit<'_>> {
        self.reading.acquire().await.ok()
    }

    /// Waits for a turn to write. Only the holder of a turn to read may ask.
    pub(crate) async fn write(&self) -> Option<SemaphorePermit<'_>> {
        self.writing.acquire().await.ok()
    }
}
