//! Values that each thread has its own copy of. avalloc uses these in place of `thread_local!`.
//!
//! The compiler takes a thread-local's address for constant within a function, though a fiber may move to another
//! thread in any call that the function makes. Here each access finds the address afresh.

/// A type that is valid when all of its bytes are zero.
///
/// # Safety
/// It is.
pub(crate) unsafe trait Zeroable: Copy {}

macro_rules! zeroable {
    ($($type:ty),+) => {$(
        // SAFETY: zero is a value of the type.
        unsafe impl Zeroable for $type {}
    )+};
}
zeroable!(bool, u16, u32, u64, usize, isize);

/// Declares a [`PerThread`] that starts out zeroed in each thread: `per_thread!(static NAME: Type);`.
/// No two have one name.
macro_rules! per_thread {
    ($(#[$attribute:meta])* $visibility:vis static $name:ident: $type:ty $(;)?) => {
        $(#[$attribute])*
        $visibility static $name: $crate::per_thread::PerThread<$type> = {
            $crate::per_thread::zeroed_thread_local!($name, address: $type);
            // SAFETY: the macro defines such a function.
            unsafe { $crate::per_thread::PerThread::new(address) }
        };
    };
}
pub(crate) use per_thread;

/// Defines a function that gives the address of the calling thread's copy.
#[cfg(not(all(native, any(windows, feature = "__preload"))))]
macro_rules! zeroed_thread_local {
    ($name:ident, $address:ident: $type:ty) => {
        #[inline(never)]
        fn $address() -> *mut $type {
            std::thread_local! {
                // SAFETY: `PerThread` takes only types that may be zero.
                static VALUE: core::cell::Cell<$type> = const { unsafe { core::mem::zeroed() } };
            }
            // Without an effect of its own, the function would be called once for all accesses.
            core::hint::black_box(());
            VALUE.try_with(core::cell::Cell::as_ptr).unwrap_or(core::ptr::null_mut())
        }
    };
}
#[cfg(not(all(native, any(windows, feature = "__preload"))))]
pub(crate) use zeroed_thread_local;

#[cfg(all(native, any(windows, feature = "__preload")))]
pub(crate) use crate::os::thread::zeroed_thread_local;

/// A value of each thread's own. It has no destructor, and where avalloc is native no access allocates.
///
/// Where the system has destroyed a thread's thread-locals, it reads as zero and ignores stores.
pub(crate) struct PerThread<T> {
    address: fn() -> *mut T,
}

impl<T: Zeroable> PerThread<T> {
    /// # Safety
    /// `address` returns the calling thread's copy, which starts out zeroed, or null.
    pub(crate) const unsafe fn new(address: fn() -> *mut T) -> Self {
        Self { address }
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> T {
        // SAFETY: the copy is this thread's, nothing else refers to it, and the type may be zero.
        unsafe { (self.address)().as_ref().copied().unwrap_or(core::mem::zeroed()) }
    }

    #[inline(always)]
    pub(crate) fn set(&self, value: T) {
        self.replace(value);
    }

    #[inline(always)]
    pub(crate) fn replace(&self, value: T) -> T {
        self.update(|_| value)
    }

    /// Returns the value that it had. `change` is avalloc's own code, in which no fiber moves.
    #[inline(always)]
    pub(crate) fn update(&self, change: impl FnOnce(T) -> T) -> T {
        let copy = (self.address)();
        // SAFETY: as in `get`.
        unsafe {
            if copy.is_null() {
                return core::mem::zeroed();
            }
            let old = copy.read();
            copy.write(change(old));
            old
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_thread_has_its_own_copy_of_each_value_which_starts_at_zero() {
        per_thread!(static FIRST: u64);
        per_thread!(static SECOND: u64);
        FIRST.set(1);
        assert_eq!((SECOND.replace(2), FIRST.get()), (0, 1));
        assert_eq!(std::thread::spawn(|| (FIRST.replace(3), SECOND.get())).join().unwrap(), (0, 0));
        assert_eq!((FIRST.get(), SECOND.get()), (1, 2));
    }
}
