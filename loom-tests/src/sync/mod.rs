//! avalloc's `sync`, over atomics, cells, fences and a futex that loom watches.

mod atomic;
#[path = "../../../src/sync/counters.rs"]
pub(crate) mod counters;
mod futex;
#[path = "../../../src/sync/lock.rs"]
mod lock;
#[path = "../../../src/sync/mutex.rs"]
mod mutex;
#[path = "../../../src/sync/publish.rs"]
mod publish;
#[path = "../../../src/sync/set.rs"]
mod set;
#[path = "../../../src/sync/signal.rs"]
mod signal;

pub(crate) use std::sync::atomic::Ordering;

pub(crate) use atomic::{AtomicPtr, AtomicU32, AtomicU64, AtomicUsize, Cell, UnsafeCell};
pub(crate) use futex::{NEVER, futex_wait, futex_wake};
pub(crate) use lock::Lock;
pub(crate) use mutex::*;
pub(crate) use publish::{Once, OncePtr};
pub(crate) use set::Set;
pub(crate) use signal::Signal;

pub(crate) use crate::shadow::fence;

macro_rules! const_fn {
    ($(#[$attribute:meta])* $visibility:vis fn $($rest:tt)*) => {
        $(#[$attribute])* $visibility const fn $($rest)*
    };
}
pub(crate) use const_fn;

macro_rules! statics {
    ($($(#[$attribute:meta])* $visibility:vis static $name:ident: $type:ty = $value:expr;)*) => {$(
        $(#[$attribute])*
        $visibility static $name: crate::shadow::statics::PerRun<$type> = crate::shadow::statics::PerRun(|| $value);
    )*};
}
pub(crate) use statics;

statics! {
    /// Whether the kernel refuses heavy fences.
    pub(crate) static REFUSES_FENCES: std::cell::Cell<bool> = false.into();
}

/// Of a light and a heavy fence, one happens before the other. A real fence would promise more: it
/// would also publish through the caller's later stores.
pub(crate) fn light_fence() {
    static ASYMMETRIC: AtomicUsize = AtomicUsize::new(0);
    ASYMMETRIC.swap(0, Ordering::AcqRel);
}

pub(crate) fn heavy_fence() -> bool {
    (!REFUSES_FENCES.get()).then(light_fence).is_some()
}

/// One try reaches both outcomes.
pub(crate) fn spin_until(mut done: impl FnMut() -> bool) -> bool {
    done()
}
