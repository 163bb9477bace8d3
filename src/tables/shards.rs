//! A table by address that all threads use at once: each part of it has a lock of its own.

use crossbeam_utils::CachePadded;

use super::hash;
use super::hashed::Hashed;
use crate::sync::{self, Mutex, Reach};

/// Trades how often two threads meet at a lock against the page that each part takes.
const SHARDS: usize = 32;

type Shard<T> = Hashed<(usize, T)>;

/// No value is dropped under a lock. A thread holds one of the locks, or takes them all in order.
pub(crate) struct Shards<T>([CachePadded<Mutex<Shard<T>>>; SHARDS]);

impl<T> Shards<T> {
    pub(crate) const fn new() -> Self {
        Self([const { CachePadded::new(sync::mutex(Reach::AllThreads, Hashed::new())) }; SHARDS])
    }

    #[inline]
    fn shard(&self, key: usize) -> &Mutex<Shard<T>> {
        // The table inside goes by the bits below these.
        &self.0[(hash([key]) >> 27) as usize % SHARDS]
    }

    /// Returns the value that the key had, or gives `value` back if the kernel has no memory for it.
    #[inline]
    pub(crate) fn insert(&self, key: usize, value: T) -> Result<Option<T>, T> {
        let mut shard = self.shard(key).lock();
        match shard.find(hash([key]), |entry| entry.0 == key) {
            Some((_, old)) => Ok(Some(std::mem::replace(old, value))),
            None => shard.insert(hash([key]), (key, value)).map(|()| None).map_err(|(_, value)| value),
        }
    }

    #[inline]
    pub(crate) fn remove_if(&self, key: usize, is_wanted: impl Fn(&T) -> bool) -> Option<T> {
        let removed = self.shard(key).lock().remove(hash([key]), |entry| entry.0 == key && is_wanted(&entry.1));
        removed.map(|(_, value)| value)
    }

    /// Runs `work` under the lock of this key, on its value if it has one.
    pub(crate) fn with_value<R>(&self, key: usize, work: impl FnOnce(Option<&mut T>) -> R) -> R {
        work(self.shard(key).lock().find(hash([key]), |entry| entry.0 == key).map(|(_, value)| value))
    }

    /// Hands each wanted value to `take`, under its lock.
    pub(crate) fn remove_all(&self, mut is_wanted: impl FnMut(&T) -> bool, mut take: impl FnMut(usize, T)) {
        for shard in &self.0 {
            shard.lock().remove_all(|(_, value)| is_wanted(value), |(key, value)| take(key, value));
        }
    }

    /// Holds every lock across a fork.
    pub(crate) fn freeze(&self) {
        self.0.iter().for_each(|shard| sync::freeze(shard));
    }

    /// # Safety
    /// This thread called [`Self::freeze`].
    pub(crate) unsafe fn thaw(&self) {
        // SAFETY: the caller's promise.
        self.0.iter().for_each(|shard| unsafe { sync::thaw(shard) });
    }
}

#[cfg(feature = "budget")]
impl<T> Shards<T> {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.iter().all(|shard| shard.lock().values().next().is_none())
    }

    pub(crate) fn lock_all(&self) -> AllShards<'_, T> {
        AllShards(self.0.each_ref().map(|shard| shard.lock()))
    }
}

#[cfg(feature = "budget")]
pub(crate) struct AllShards<'a, T>([sync::MutexGuard<'a, Shard<T>>; SHARDS]);

#[cfg(feature = "budget")]
impl<T> AllShards<'_, T> {
    pub(crate) fn values(&self) -> impl Iterator<Item = &T> {
        self.0.iter().flat_map(|shard| shard.values()).map(|(_, value)| value)
    }
}
