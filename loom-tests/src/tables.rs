//! The tables that `accounts` uses, in one part and on the heap.

use crate::sync::Mutex;

pub(crate) struct Shards<T>(Mutex<Vec<(usize, T)>>);

impl<T> Shards<T> {
    pub(crate) fn new() -> Self {
        Self(Mutex::new(Vec::new()))
    }

    pub(crate) fn insert(&self, key: usize, value: T) -> Result<Option<T>, T> {
        let mut entries = self.0.lock();
        let old = entries.iter().position(|entry| entry.0 == key).map(|at| entries.remove(at).1);
        entries.push((key, value));
        Ok(old)
    }

    pub(crate) fn remove_if(&self, key: usize, is_wanted: impl Fn(&T) -> bool) -> Option<T> {
        let mut entries = self.0.lock();
        entries.iter().position(|entry| entry.0 == key && is_wanted(&entry.1)).map(|at| entries.remove(at).1)
    }

    pub(crate) fn remove_all(&self, mut is_wanted: impl FnMut(&T) -> bool, mut take: impl FnMut(usize, T)) {
        let mut entries = self.0.lock();
        while let Some(at) = entries.iter().position(|entry| is_wanted(&entry.1)) {
            let (key, value) = entries.remove(at);
            take(key, value);
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.lock().is_empty()
    }
}

pub(crate) mod mapped {
    pub(crate) struct Mapped;
    pub(crate) struct MappedVec<T>(Vec<T>);

    impl<T> MappedVec<T> {
        pub(crate) fn new_in(_: Mapped) -> Self {
            Self(Vec::new())
        }

        pub(crate) fn push(&mut self, value: T) {
            self.0.push(value);
        }

        pub(crate) fn into_iter(self) -> impl Iterator<Item = T> {
            self.0.into_iter()
        }
    }

    pub(crate) fn reserve<T>(_: &mut MappedVec<T>, _more: usize) -> Option<()> {
        Some(())
    }
}
