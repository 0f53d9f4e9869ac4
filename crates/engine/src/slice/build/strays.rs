//! Remembering the small blobs that many slices share.
//!
//! A source stores a blob where it is first used. A planet has thousands that recur everywhere, too
//! far apart to share a request, and each slice would otherwise ask a store for them one by one.

use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use smalti_source::{LruCache, Source, SourceError};

const CAPACITY_BYTES: u64 = 16 << 20;

/// The latest strays of one source, by their place in it.
pub(crate) struct Strays(Mutex<LruCache<Range<u64>, Bytes>>);

impl Default for Strays {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(CAPACITY_BYTES)))
    }
}

impl Strays {
    /// As [`Source::gather`], but asks a store only for what no earlier slice has left here.
    pub(crate) async fn gather(
        &self,
        source: &Source,
        ranges: &[Range<u64>],
    ) -> Result<Bytes, SourceError> {
        if source.is_local() {
            return source.gather(ranges).await;
        }
        let known: Vec<_> =
            ranges.iter().map(|range| (range, self.recent().get(range).cloned())).collect();
        let missing = known.iter().filter(|(_, bytes)| bytes.is_none());
        let missing: Vec<_> = missing.map(|&(range, _)| range.clone()).collect();
        let mut fetched = source.gather(&missing).await?;

        let mut all = Vec::with_capacity(ranges.iter().map(|range| range.size_hint().0).sum());
        for (range, bytes) in known {
            all.extend_from_slice(&bytes.unwrap_or_else(|| {
                let bytes = fetched.split_to(range.size_hint().0);
                // A copy, or one stray would keep all that was fetched with it alive.
                self.recent().insert(range.clone(), Bytes::copy_from_slice(&bytes), bytes.len());
                bytes
            }));
        }
        Ok(all.into())
    }

    fn recent(&self) -> MutexGuard<'_, LruCache<Range<u64>, Bytes>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
