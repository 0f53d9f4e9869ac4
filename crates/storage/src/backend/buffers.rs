//! Using the buffers of large reads again.
//!
//! An allocator keeps freed memory for the thread that used it. Any thread may ask for a buffer of
//! megabytes, so without a pool the process holds about twice the memory that it uses.

use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;

/// The lengths that are pooled: those of local reads, and of remote ones. A buffer has the greatest of its kind.
const POOLED: [RangeInclusive<usize>; 2] = [1 << 19..=3 << 19, 3 << 20..=4 << 20];
const MAX_IDLE: usize = 32;

/// The idle buffers. Clones share them.
#[derive(Clone, Default)]
pub(crate) struct Buffers(Arc<Mutex<Vec<Vec<u8>>>>);

impl Buffers {
    /// Room for `length` bytes, all of which the caller must overwrite.
    pub(crate) fn take(&self, length: usize) -> Buffer {
        let Some(size) = POOLED.iter().find(|kind| kind.contains(&length)).map(|kind| *kind.end())
        else {
            return Buffer { bytes: vec![0; length], length, home: None };
        };
        let mut idle = self.idle();
        let found =
            idle.iter().rposition(|bytes| bytes.len() == size).map(|at| idle.swap_remove(at));
        drop(idle);
        Buffer { bytes: found.unwrap_or_else(|| vec![0; size]), length, home: Some(self.clone()) }
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Vec<u8>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(crate) struct Buffer {
    bytes: Vec<u8>,
    length: usize,
    home: Option<Buffers>,
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

impl AsMut<[u8]> for Buffer {
    fn as_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[..self.length]
    }
}

impl From<Buffer> for Bytes {
    fn from(buffer: Buffer) -> Self {
        Self::from_owner(buffer)
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if let Some(mut idle) = self.home.as_ref().map(Buffers::idle)
            && idle.len() < MAX_IDLE
        {
            idle.push(std::mem::take(&mut self.bytes));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_buffer_is_used_again_only_once_all_of_its_bytes_are_dropped() {
        let (buffers, length) = (Buffers::default(), 3 << 20);
        let mut first = buffers.take(length);
        first.as_mut().fill(1);
        let rest = Bytes::from(first).slice(1..);
        assert_eq!(buffers.take(length).as_ref()[0], 0);
        drop(rest);
        assert_eq!(buffers.take(length + 1).as_ref()[0], 1);
    }
}
