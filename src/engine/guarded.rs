//! Where requests meet the sampled guard pages. `no_guarded.rs` stands in for a build that has none.
//!
//! A guarded block is in sampling's filter, so no fast path takes it back.

use core::ptr::NonNull;

use crate::profiler::guard::Guarded;
use crate::sampling::switch;
use crate::{lifecycle, thread};

const _: () = assert!(crate::profiler::guard::MARGIN >= crate::region::GRANULE);

/// Whether a request must go by [`alloc_if_due`]. `coming` of its bytes are yet to be counted.
#[inline(always)]
pub(super) fn may_be_due(coming: usize) -> bool {
    // The cells of a stand-in's sampler never change, and any bytes reach their stop.
    thread::front().sampler.is_near_guard_stop(coming)
}

/// Takes a guarded block, if this request is to get one. Its bytes are not zeroes.
#[inline(always)]
pub(super) fn alloc_if_due(size: usize, align: usize, coming: usize) -> Option<NonNull<u8>> {
    #[cold]
    #[inline(never)]
    fn ask_sampler(size: usize, align: usize, coming: usize) -> Option<NonNull<u8>> {
        let sampler = &lifecycle::arena()?.front.sampler;
        sampler.is_near_guard_stop(coming).then(|| sampler.guard_if_due(size, align, coming))?
    }
    (switch::has_guards() && may_be_due(coming)).then(|| ask_sampler(size, align, coming))?
}

#[inline(always)]
pub(super) fn is_guarded(block: NonNull<u8>) -> bool {
    Guarded::find(block).is_some()
}

/// The size of a block, if it is guarded. Aborts if it is not live.
pub(super) fn size_of(block: NonNull<u8>) -> Option<usize> {
    Guarded::find(block).map(Guarded::size)
}

/// Frees a block that [`is_guarded`].
///
/// # Safety
/// The caller gives it up.
#[cold]
pub(super) unsafe fn free(block: NonNull<u8>) {
    // SAFETY: the caller's promise.
    thread::unsampled(|| Guarded::find(block).into_iter().for_each(|guarded| unsafe { guarded.free() }));
}
