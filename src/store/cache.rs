//! A least-recently-used cache with a budget in bytes, shared between threads.

use std::hash::Hash;
use std::sync::{Arc, Mutex};

use lru::LruCache;
use rustc_hash::FxBuildHasher;

use crate::error::Result;
use crate::runtime::locked;

/// What an entry costs beyond its value.
const ENTRY_BYTES: usize = 256;

pub(crate) struct Cache<K, V> {
    budget: usize,
    inner: Mutex<Inner<K, V>>,
}

struct Inner<K, V> {
    entries: LruCache<K, (Slot<V>, usize), FxBuildHasher>,
    used: usize,
}

/// Locked while its value is being made, so that two threads never make the same one.
type Slot<V> = Arc<Mutex<Option<V>>>;

impl<K: Hash + Eq + Clone, V: Clone> Cache<K, V> {
    pub fn new(budget: usize) -> Self {
        let entries = LruCache::unbounded_with_hasher(FxBuildHasher);
        Self {
            budget,
            inner: Mutex::new(Inner { entries, used: 0 }),
        }
    }

    pub fn has_room_for(&self, bytes: usize) -> bool {
        bytes <= self.budget
    }

    pub fn get(&self, key: &K) -> Option<V> {
        let slot = locked(&self.inner).entries.get(key)?.0.clone();
        locked(&slot).clone()
    }

    pub fn insert(&self, key: K, value: V, bytes: usize) {
        if bytes <= self.budget / 2 {
            self.put(
                &mut locked(&self.inner),
                key,
                Arc::new(Mutex::new(Some(value))),
                bytes,
            );
        }
    }

    /// The cached value, or else the one that `make` returns along with its size.
    pub fn get_or_make(&self, key: K, make: impl FnOnce() -> Result<(V, usize)>) -> Result<V> {
        let slot = {
            let mut inner = locked(&self.inner);
            let known = inner.entries.get(&key).map(|(slot, _)| slot.clone());
            known.unwrap_or_else(|| {
                let slot = Slot::default();
                self.put(&mut inner, key.clone(), slot.clone(), 0);
                slot
            })
        };
        let mut ready = locked(&slot);
        if let Some(value) = &*ready {
            return Ok(value.clone());
        }
        let (value, bytes) = make()?;
        *ready = Some(value.clone());
        self.put(&mut locked(&self.inner), key, slot.clone(), bytes);
        Ok(value)
    }

    pub fn clear(&self) {
        let mut inner = locked(&self.inner);
        inner.entries.clear();
        inner.used = 0;
    }

    /// A huge entry counts for less than it is, so that two can stay along with small ones: a walk
    /// through a folder of a million files would otherwise decode its tree again at every step.
    fn put(&self, inner: &mut Inner<K, V>, key: K, slot: Slot<V>, bytes: usize) {
        let bytes = bytes.min(self.budget / 5 * 2);
        inner.used += bytes + ENTRY_BYTES;
        let replaced = inner.entries.put(key, (slot, bytes + ENTRY_BYTES));
        inner.used -= replaced.map_or(0, |(_, bytes)| bytes);
        while inner.used > self.budget && inner.entries.len() > 1 {
            inner.used -= inner.entries.pop_lru().map_or(0, |(_, (_, bytes))| bytes);
        }
    }
}
