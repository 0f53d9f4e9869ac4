use std::hash::Hash;

use hashlink::LinkedHashMap;

/// What the map and the allocator spend on an item.
const ITEM_BYTES: u64 = 192;

/// The items that were used last, within a budget of bytes.
pub struct LruCache<K, V> {
    /// With their bytes, from the one that was used longest ago.
    items: LinkedHashMap<K, (V, u64)>,
    bytes: u64,
    capacity: u64,
}

impl<K: Eq + Hash, V> LruCache<K, V> {
    /// Holds nothing yet.
    pub fn new(capacity: u64) -> Self {
        Self { items: LinkedHashMap::new(), bytes: 0, capacity }
    }

    /// The memory that the items hold.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// An item, which now counts as the last used.
    pub fn get(&mut self, key: &K) -> Option<&V> {
        self.items.to_back(key).map(|(value, _)| &*value)
    }

    /// Keeps a value that holds `bytes`. One that is larger than the whole budget pushes nothing out.
    pub fn insert(&mut self, key: K, value: V, bytes: usize) {
        self.remove(&key);
        let bytes = bytes as u64 + ITEM_BYTES;
        if bytes > self.capacity {
            return;
        }
        self.bytes += bytes;
        while self.bytes > self.capacity
            && let Some((_, (_, freed))) = self.items.pop_front()
        {
            self.bytes -= freed;
        }
        self.items.insert(key, (value, bytes));
    }

    /// Drops an item, if it is there.
    pub fn remove(&mut self, key: &K) {
        self.bytes -= self.items.remove(key).map_or(0, |(_, bytes)| bytes);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_item_in_use_outlasts_more_than_the_budget_holds() {
        let mut recent = LruCache::new(10 * (1000 + ITEM_BYTES));
        for key in 0..100 {
            recent.insert(key, (), 1000);
            assert!(recent.get(&0).is_some());
        }
        let kept: Vec<_> = (0..100).filter(|key| recent.get(key).is_some()).collect();
        assert_eq!(kept, [0, 91, 92, 93, 94, 95, 96, 97, 98, 99]);
        assert_eq!(recent.bytes(), 10 * (1000 + ITEM_BYTES));
    }
}
