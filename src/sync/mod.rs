//! What threads share things through.
//!
//! The lock-free protocols take their atomics, fences and waits from here alone. `loom-tests`
//! compiles the same files against loom's versions of these names.

pub(crate) mod counters;
mod lock;
mod mutex;
mod publish;
mod set;
mod signal;

pub(crate) use core::cell::{Cell, UnsafeCell};
#[cfg(guards)]
pub(crate) use core::sync::atomic::AtomicU64;
pub(crate) use core::sync::atomic::{AtomicPtr, AtomicU32, AtomicUsize, Ordering, fence};

pub(crate) use crate::os::thread::{futex_wait, futex_wake};
pub(crate) use mutex::{
    Mutex, MutexGuard, RawLock, Reach, critical_section, freeze, give_way, has_interrupted, is_forking_thread, mutex,
    pause_for_waiter, set_forking, thaw,
};
pub(crate) use publish::{Once, OncePtr};
pub(crate) use set::Set;
pub(crate) use signal::Signal;

/// Declares a constructor `const`, which loom's atomics cannot be.
macro_rules! const_fn {
    ($(#[$attribute:meta])* $visibility:vis fn $($rest:tt)*) => {
        $(#[$attribute])* $visibility const fn $($rest)*
    };
}
pub(crate) use const_fn;

/// Declares statics, which loom makes anew for each run.
macro_rules! statics {
    ($($item:item)*) => {
        $($item)*
    };
}
pub(crate) use statics;

/// The frequent side of an asymmetric fence: free at run time. Against [`heavy_fence`] it orders
/// as a `SeqCst` fence does.
#[inline(always)]
pub(crate) fn light_fence() {
    core::sync::atomic::compiler_fence(Ordering::SeqCst);
}

/// The rare side of [`light_fence`]. Orders nothing if it returns false.
pub(crate) fn heavy_fence() -> bool {
    fence(Ordering::SeqCst);
    let done = crate::os::thread::fence_all_threads();
    fence(Ordering::SeqCst);
    done
}

/// Calls `done` with growing pauses, for about as long as a sleep would cost.
pub(crate) fn spin_until(mut done: impl FnMut() -> bool) -> bool {
    let backoff = crossbeam_utils::Backoff::new();
    (0..10).any(|_| {
        backoff.spin();
        done()
    })
}
