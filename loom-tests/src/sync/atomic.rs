//! Atomics and cells that are laid out as the real ones, and tell `shadow` of each use.

use std::ptr;
use std::sync::atomic::Ordering::{self, Relaxed};

use crate::shadow::cells;
use crate::shadow::words::Word;

pub(crate) trait Bits: Copy + PartialEq {
    fn to_bits(self) -> u64;
    fn from_bits(bits: u64) -> Self;
}

impl<T> Bits for *mut T {
    fn to_bits(self) -> u64 {
        self.expose_provenance() as u64
    }

    fn from_bits(bits: u64) -> Self {
        ptr::with_exposed_provenance_mut(bits as usize)
    }
}

/// Holds its first value for ever. The cell keeps equal statics apart.
#[derive(Default)]
#[repr(transparent)]
pub(crate) struct Atomic<T>(std::cell::Cell<T>);

// SAFETY: nothing writes the cell.
unsafe impl<T> Sync for Atomic<T> {}
// SAFETY: as for the real atomics.
unsafe impl<T> Send for Atomic<T> {}

pub(crate) type AtomicPtr<T> = Atomic<*mut T>;
pub(crate) type AtomicU32 = Atomic<u32>;
pub(crate) type AtomicU64 = Atomic<u64>;
pub(crate) type AtomicUsize = Atomic<usize>;

impl<T: Bits> Atomic<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(std::cell::Cell::new(value))
    }

    pub(super) fn word(&self) -> Word {
        Word { address: ptr::from_ref(self).addr(), initial: self.0.get().to_bits() }
    }

    pub(crate) fn load(&self, order: Ordering) -> T {
        T::from_bits(self.word().load(order))
    }

    pub(crate) fn store(&self, value: T, order: Ordering) {
        self.word().store(value.to_bits(), order);
    }

    fn modify(&self, order: Ordering, change: impl FnOnce(T) -> T) -> T {
        T::from_bits(self.word().update(order, Relaxed, |bits| Some(change(T::from_bits(bits)).to_bits())).unwrap())
    }

    pub(crate) fn swap(&self, value: T, order: Ordering) -> T {
        self.modify(order, |_| value)
    }

    pub(crate) fn compare_exchange(&self, old: T, new: T, success: Ordering, failure: Ordering) -> Result<T, T> {
        let found = self.word().update(success, failure, |bits| (bits == old.to_bits()).then_some(new.to_bits()));
        found.map(T::from_bits).map_err(T::from_bits)
    }

    pub(crate) fn fetch_update(
        &self,
        success: Ordering,
        failure: Ordering,
        mut change: impl FnMut(T) -> Option<T>,
    ) -> Result<T, T> {
        let mut before = self.load(failure);
        while let Some(after) = change(before) {
            match self.compare_exchange(before, after, success, failure) {
                Ok(_) => return Ok(before),
                Err(newer) => before = newer,
            }
        }
        Err(before)
    }
}

macro_rules! integers {
    ($($type:ty),*) => {$(
        impl Bits for $type {
            fn to_bits(self) -> u64 {
                self as u64
            }

            fn from_bits(bits: u64) -> Self {
                bits as Self
            }
        }

        impl Atomic<$type> {
            pub(crate) fn fetch_add(&self, value: $type, order: Ordering) -> $type {
                self.modify(order, |before| before.wrapping_add(value))
            }

            pub(crate) fn fetch_sub(&self, value: $type, order: Ordering) -> $type {
                self.modify(order, |before| before.wrapping_sub(value))
            }

            pub(crate) fn fetch_or(&self, value: $type, order: Ordering) -> $type {
                self.modify(order, |before| before | value)
            }

            pub(crate) fn fetch_and(&self, value: $type, order: Ordering) -> $type {
                self.modify(order, |before| before & value)
            }

            pub(crate) fn fetch_max(&self, value: $type, order: Ordering) -> $type {
                self.modify(order, |before| before.max(value))
            }
        }
    )*};
}
integers!(u32, u64, usize);

#[derive(Default)]
#[repr(transparent)]
pub(crate) struct Cell<T>(std::cell::Cell<T>);

impl<T: Copy> Cell<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(std::cell::Cell::new(value))
    }

    #[track_caller]
    pub(crate) fn get(&self) -> T {
        cells::read(ptr::from_ref(self).addr());
        self.0.get()
    }

    #[track_caller]
    pub(crate) fn set(&self, value: T) {
        cells::write(ptr::from_ref(self).addr());
        self.0.set(value);
    }
}

#[repr(transparent)]
pub(crate) struct UnsafeCell<T>(std::cell::UnsafeCell<T>);

impl<T> UnsafeCell<T> {
    /// Counts as a write.
    #[track_caller]
    pub(crate) fn get(&self) -> *mut T {
        cells::write(ptr::from_ref(self).addr());
        self.0.get()
    }
}
