//! Counting requests and bytes.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// What has moved between this process and storage.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// Ranged reads, without retries.
    pub read_requests: u64,
    /// The bytes that they fetched, bridged gaps included.
    pub bytes_read: u64,
    /// The bytes of finished uploads.
    pub bytes_written: u64,
    /// HTTP requests of every kind, retries included.
    pub requests: u64,
    /// Those of them that failed or were refused.
    pub errors: u64,
}

/// The running totals behind [`Traffic`].
#[derive(Debug, Default)]
pub(crate) struct Counters {
    read_requests: AtomicU64,
    bytes_read: AtomicU64,
    pub(crate) bytes_written: AtomicU64,
    pub(crate) requests: AtomicU64,
    pub(crate) errors: AtomicU64,
}

impl Counters {
    pub(crate) fn count_read(&self, bytes: u64) {
        self.read_requests.fetch_add(1, Relaxed);
        self.bytes_read.fetch_add(bytes, Relaxed);
    }

    pub(crate) fn totals(&self) -> Traffic {
        Traffic {
            read_requests: self.read_requests.load(Relaxed),
            bytes_read: self.bytes_read.load(Relaxed),
            bytes_written: self.bytes_written.load(Relaxed),
            requests: self.requests.load(Relaxed),
            errors: self.errors.load(Relaxed),
        }
    }
}
