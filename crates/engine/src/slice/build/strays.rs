//! Remembering the small blobs that many slices share.
//!
//! A source stores a blob where it is first used. A planet has thousands that recur everywhere, too
//! far apart to share a request, and each slice would otherwise ask a store for them one by one.

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use smalti_source::{LruCache, Source, SourceError};
use tokio::sync::OnceCell;

const CAPACITY_BYTES: u64 = 16 << 20;

/// Strays that are fetched together, by whoever needs one of them first.
#[derive(Default)]
pub(super) struct StrayBatch {
    pub(super) ranges: Vec<Range<u64>>,
    pub(super) fetched: OnceCell<Bytes>,
}

impl StrayBatch {
    async fn fetch(&self, source: &Source) -> Result<&Bytes, SourceError> {
        self.fetched.get_or_try_init(|| source.gather(&self.ranges)).await
    }
}

#[derive(Clone)]
enum Stray {
    Fetched(Bytes),
    /// Some slice has asked for it, and it starts at this place in that slice's batch.
    Awaited(Arc<StrayBatch>, usize),
}

/// The latest strays of one source, by their place in it.
pub(crate) struct Strays(Mutex<LruCache<Range<u64>, Stray>>);

impl Default for Strays {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(CAPACITY_BYTES)))
    }
}

impl Strays {
    /// As [`Source::gather`], but asks a store only for what no other slice has asked for.
    pub(crate) async fn gather(
        &self,
        source: &Source,
        ranges: &[Range<u64>],
    ) -> Result<Bytes, SourceError> {
        if source.is_local() {
            return source.gather(ranges).await;
        }
        let (strays, own) = self.claim(ranges);
        own.fetch(source).await?;

        let mut all = Vec::with_capacity(ranges.iter().map(length).sum());
        for (range, stray) in ranges.iter().zip(strays) {
            match stray {
                Stray::Fetched(bytes) => all.extend_from_slice(&bytes),
                Stray::Awaited(batch, start) => {
                    let bytes = &batch.fetch(source).await?[start..][..length(range)];
                    all.extend_from_slice(bytes);
                    // A copy, or one stray would keep all that was fetched with it alive.
                    let copy = Stray::Fetched(Bytes::copy_from_slice(bytes));
                    self.recent().insert(range.clone(), copy, bytes.len());
                }
            }
        }
        Ok(all.into())
    }

    /// Where each of some strays comes from, and a new batch of those that nobody had asked for.
    fn claim(&self, ranges: &[Range<u64>]) -> (Vec<Stray>, Arc<StrayBatch>) {
        let mut recent = self.recent();
        let known: Vec<_> =
            ranges.iter().map(|range| (range, recent.get(range).cloned())).collect();
        let missing = known.iter().filter(|(_, stray)| stray.is_none());
        let ranges = missing.map(|&(range, _)| range.clone()).collect();
        let (batch, mut start) = (Arc::new(StrayBatch { ranges, ..StrayBatch::default() }), 0);
        let mut announce = |range: &Range<u64>| {
            let stray = Stray::Awaited(batch.clone(), start);
            recent.insert(range.clone(), stray.clone(), length(range));
            start += length(range);
            stray
        };
        let strays =
            known.into_iter().map(|(range, stray)| stray.unwrap_or_else(|| announce(range)));
        (strays.collect(), batch)
    }

    fn recent(&self) -> MutexGuard<'_, LruCache<Range<u64>, Stray>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn length(range: &Range<u64>) -> usize {
    range.size_hint().0
}
