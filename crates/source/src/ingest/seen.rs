//! Remembering the latest distinct tiles in bounded memory.

use std::hash::Hash;

use foldhash::HashMap;

/// Distinct tiles in each of two generations: just what a table of 2^20 slots holds.
const GENERATION: usize = 7 << 17;

/// Stands for a tile whose bytes are not at hand to compare: the first half of its BLAKE3 digest.
pub(super) type Digest = [u8; 16];

pub(super) fn digest(tile: &[u8]) -> Digest {
    let whole = blake3::hash(tile);
    std::array::from_fn(|index| whole.as_bytes()[index])
}

/// The tiles seen lately. One that recurs moves to the young generation, and so stays.
pub(super) struct SeenTiles<K, V> {
    young: HashMap<K, V>,
    old: HashMap<K, V>,
}

impl<K: Copy + Eq + Hash, V: Copy> SeenTiles<K, V> {
    pub(super) fn new() -> Self {
        Self { young: HashMap::default(), old: HashMap::default() }
    }

    /// Unlike [`get`](Self::get), this does not count as a recurrence.
    pub(super) fn contains(&self, key: K) -> bool {
        self.young.contains_key(&key) || self.old.contains_key(&key)
    }

    #[inline]
    pub(super) fn get(&mut self, key: K) -> Option<V> {
        self.young
            .get(&key)
            .copied()
            .or_else(|| self.old.get(&key).copied().inspect(|&value| self.insert(key, value)))
    }

    #[inline]
    pub(super) fn insert(&mut self, key: K, value: V) {
        if self.young.len() >= GENERATION {
            std::mem::swap(&mut self.young, &mut self.old);
            self.young.clear();
            self.young.reserve(GENERATION);
        }
        self.young.insert(key, value);
    }
}
