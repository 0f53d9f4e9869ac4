//! A cache in which concurrent misses share one fetch.

use std::hash::Hash;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use smalti_source::LruCache;
use tokio::sync::OnceCell;

pub(crate) struct SingleFlightCache<K, V> {
    weigh: fn(&V) -> usize,
    cells: Mutex<LruCache<K, Arc<OnceCell<V>>>>,
}

impl<K: Copy + Eq + Hash, V: Clone> SingleFlightCache<K, V> {
    pub(crate) fn new(capacity: u64, weigh: fn(&V) -> usize) -> Self {
        Self { weigh, cells: Mutex::new(LruCache::new(capacity)) }
    }

    /// A failure is not kept: the next caller that is waiting tries its own `fetch`.
    pub(crate) async fn get_or_fetch<E, F>(&self, key: K, fetch: impl FnOnce() -> F) -> Result<V, E>
    where
        F: Future<Output = Result<V, E>>,
    {
        let cell = self.cell(key);
        let fetch_and_weigh = || async {
            let value = fetch().await?;
            self.cells().insert(key, cell.clone(), (self.weigh)(&value));
            Ok(value)
        };
        cell.get_or_try_init(fetch_and_weigh).await.cloned()
    }

    /// A value that is there already.
    pub(crate) fn get(&self, key: K) -> Option<V> {
        self.cells().get(&key)?.get().cloned()
    }

    fn cell(&self, key: K) -> Arc<OnceCell<V>> {
        let mut cells = self.cells();
        cells.get(&key).cloned().unwrap_or_else(|| {
            let empty = Arc::default();
            cells.insert(key, Arc::clone(&empty), 0);
            empty
        })
    }

    pub(crate) fn cells(&self) -> MutexGuard<'_, LruCache<K, Arc<OnceCell<V>>>> {
        self.cells.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    /// Asks for keys that weigh their own number of bytes, and returns how many were fetched.
    async fn misses(cache: &SingleFlightCache<usize, usize>, keys: &[usize]) -> usize {
        let fetches = Cell::new(0);
        let get = |&key| {
            let fetches = &fetches;
            cache.get_or_fetch(key, move || async move {
                fetches.set(fetches.get() + 1);
                tokio::task::yield_now().await;
                Ok::<_, ()>(key)
            })
        };
        assert_eq!(futures::future::try_join_all(keys.iter().map(get)).await.unwrap(), keys);
        fetches.get()
    }

    #[tokio::test]
    async fn what_was_used_longest_ago_makes_room() {
        let cache = SingleFlightCache::new(10_000, |&bytes| bytes);
        for (key, fetched) in [(4000, 1), (4001, 1), (4000, 0), (4002, 1), (4000, 0), (4001, 1)] {
            assert_eq!(misses(&cache, &[key]).await, fetched, "{key}");
        }
        assert!((8001..10_000).contains(&cache.cells().bytes()));
    }

    #[tokio::test]
    async fn a_value_too_large_to_keep_is_still_fetched_once_and_evicts_nothing() {
        let cache = SingleFlightCache::new(10_000, |&bytes| bytes);
        assert_eq!(misses(&cache, &[7, 20_000, 20_000, 7, 20_000]).await, 2);
        assert_eq!(misses(&cache, &[7]).await, 0);
        assert_eq!(misses(&cache, &[20_000]).await, 1);
    }
}
