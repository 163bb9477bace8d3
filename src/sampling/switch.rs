//! Whether anything is sampled: while the profiler runs, and for good from the first budget or guard page on.
//!
//! The fast paths ask their thread's sampler, which they have at hand: it has the filter, or is idle.
//! Starting wakes them all before the first sample can be recorded, so whoever is handed a sampled block
//! is awake to see it go. A sampler goes idle by itself, once it finds sampling off.

use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use core::sync::atomic::{AtomicBool, AtomicPtr, fence};

use super::Sampler;
use super::filter::Filter;
use crate::sync::{self, Mutex, Reach};

/// The filter, from the first start on. The statics below change under this lock, which comes before the others of
/// this layer and of those that it feeds.
pub(super) static LOCK: Mutex<Option<&'static Filter>> = sync::mutex(Reach::AllThreads, None);
/// Null while sampling is off.
static FILTER: AtomicPtr<Filter> = AtomicPtr::new(ptr::null_mut());
/// Set once every sampler is awake, which the Acquire in `start_budgets` passes on.
static HAS_BUDGETS: AtomicBool = AtomicBool::new(false);
/// As `HAS_BUDGETS`.
#[cfg(feature = "profile")]
static HAS_GUARDS: AtomicBool = AtomicBool::new(false);

/// The filter, while sampling is on.
#[inline(always)]
pub(crate) fn filter() -> Option<&'static Filter> {
    // SAFETY: a filter is never unmapped. Acquire: pairs with `wake`.
    unsafe { FILTER.load(Acquire).as_ref() }
}

#[inline(always)]
pub(crate) fn is_on() -> bool {
    !FILTER.load(Relaxed).is_null()
}

#[inline]
pub(crate) fn has_budgets() -> bool {
    HAS_BUDGETS.load(Acquire)
}

#[cfg(feature = "profile")]
#[inline]
pub(crate) fn has_guards() -> bool {
    HAS_GUARDS.load(Acquire)
}

/// Begins a new profile, unless one is running. `samplers` lists that of every front. Returns false if the
/// kernel has no memory for the filter.
#[cfg(feature = "profile")]
pub(crate) fn start<All: Iterator<Item = &'static Sampler>>(samplers: fn() -> All) -> bool {
    let mut filter = LOCK.lock();
    wake(&mut filter, samplers).map(|()| crate::profiler::set_running(true)).is_some()
}

#[cfg(feature = "profile")]
pub(crate) fn stop() {
    let filter = LOCK.lock();
    crate::profiler::set_running(false);
    if let Some(filter) = filter.filter(|_| !has_budgets() && !has_guards()) {
        FILTER.store(ptr::null_mut(), SeqCst);
        super::live::clear(filter);
    }
}

/// Readies sampling for the first budget. It is as `start` otherwise.
#[cfg(feature = "budget")]
#[inline]
pub(crate) fn start_budgets<All: Iterator<Item = &'static Sampler>>(samplers: fn() -> All) -> bool {
    has_budgets() || {
        let mut filter = LOCK.lock();
        wake(&mut filter, samplers).map(|()| HAS_BUDGETS.store(true, SeqCst)).is_some()
    }
}

/// Readies sampling for guard pages, as `start_budgets` does for budgets.
#[cfg(guards)]
pub(crate) fn start_guards<All: Iterator<Item = &'static Sampler>>(samplers: fn() -> All) -> bool {
    let mut filter = LOCK.lock();
    wake(&mut filter, samplers).map(|()| HAS_GUARDS.store(true, SeqCst)).is_some()
}

#[cold]
fn wake<All: Iterator<Item = &'static Sampler>>(
    kept: &mut Option<&'static Filter>,
    samplers: fn() -> All,
) -> Option<()> {
    let filter = ptr::from_ref(*kept.insert(kept.or_else(Filter::new)?)).cast_mut();
    FILTER.store(filter, SeqCst);
    // With the fence in `follow`: it sees sampling on, or we see its sampler, and store last.
    fence(SeqCst);
    samplers().for_each(|sampler| sampler.filter.store(filter, SeqCst));
    Some(())
}

/// Wakes the calling thread's sampler if sampling is on, and lets it go idle if not.
pub(super) fn follow(sampler: &Sampler) {
    sampler.filter.store(ptr::null_mut(), SeqCst);
    // See `wake`.
    fence(SeqCst);
    if let Some(filter) = filter() {
        sampler.filter.store(ptr::from_ref(filter).cast_mut(), SeqCst);
    }
}
