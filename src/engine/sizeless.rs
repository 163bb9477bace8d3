//! The heap for callers that keep no layout, as C does. `errno` is the caller's business.

use core::ptr::NonNull;

use super::block::Found;
use super::{Contents, guarded, lists, resize, sampling, serve, watched};
use crate::arena::{Class, Front};
use crate::fault::{Fault, HARDENED};
use crate::heap::MIN_ALIGN;
use crate::lifecycle::aside;
use crate::os::malloc::Malloc;
use crate::reclaim::Caller;
use crate::region::{self, Granule};
use crate::{lifecycle, thread};

/// Takes `size` bytes at 16-byte alignment from this thread's lists, if they have such a block.
#[inline(always)]
pub fn alloc_fast(size: usize) -> Option<NonNull<u8>> {
    watched::pop(thread::front(), Class::for_malloc(size)?, size, MIN_ALIGN, Contents::Any)
}

/// As [`alloc_fast`], at `align` too, which is a power of two.
#[cfg(can_be_malloc)]
#[inline(always)]
pub(crate) fn alloc_fast_aligned(size: usize, align: usize) -> Option<NonNull<u8>> {
    let align = align.max(MIN_ALIGN);
    watched::pop(thread::front(), Class::small(size, align)?, size, align, Contents::Any)
}

/// Takes `size` bytes, which may be none, at `align`, which is a power of two.
#[inline]
pub fn alloc(size: usize, align: usize) -> Option<NonNull<u8>> {
    let align = align.max(MIN_ALIGN);
    watched::pop_large(size, align, Contents::Any).or_else(|| alloc_unlisted(size, align))
}

#[inline(never)]
extern "C" fn alloc_unlisted(size: usize, align: usize) -> Option<NonNull<u8>> {
    if lifecycle::answers_probe() {
        return None;
    }
    match aside::system_for_new_block() {
        Some(system) => system.alloc(size.max(1), align, false),
        None => watched::alloc(size.max(1), align, Contents::Any),
    }
}

/// As [`alloc()`], at 16-byte alignment, and zeroed for all its usable size.
#[inline(always)]
pub fn alloc_zeroed(size: usize) -> Option<NonNull<u8>> {
    let pop = |class| watched::pop_zeroed_to_end(thread::front(), class, size);
    Class::for_malloc(size).and_then(pop).or_else(|| alloc_zeroed_unlisted(size.max(1)))
}

#[inline(never)]
extern "C" fn alloc_zeroed_unlisted(size: usize) -> Option<NonNull<u8>> {
    if let Some(system) = aside::system_for_new_block() {
        return system.alloc(size, 1, true);
    }
    let block = watched::alloc(size, MIN_ALIGN, Contents::Zeroes)?;
    // A huge block is zeroed to its span's end, and a guarded one has no spare bytes.
    if let Some(found) = Found::in_heap(block).filter(|found| found.huge().is_none()) {
        // SAFETY: the block is ours, and has that many bytes.
        unsafe { region::zero(block.addr().get() + size..block.addr().get() + found.usable) };
    }
    Some(block)
}

/// Frees a block. Null is ignored, and an address that is not avalloc's aborts.
///
/// # Safety
/// The caller gives up the block.
#[inline(always)]
pub unsafe fn free(block: *mut u8) {
    let front = thread::front();
    // SAFETY: the caller's promise.
    unsafe {
        if sampling::may_be_near_sample(front, block) || !push(front, block) {
            free_large(block);
        }
    }
}

/// As [`free`], for a caller that says what it asked for. Only the hardened build looks at that.
///
/// # Safety
/// As for `free`.
#[inline(always)]
pub unsafe fn free_sized(block: *mut u8, size: usize, align: usize) {
    if let Some(block) = NonNull::new(block).filter(|_| HARDENED) {
        let (size, align) = (size.max(1), align.max(MIN_ALIGN));
        let kind = region::lookup(block.addr().get()).kind();
        if Class::small(size, align).is_none_or(|class| class.kind() != kind) && kind != region::Kind::NONE {
            Found::with_layout(block, size, align);
        }
    }
    // SAFETY: the caller's promise.
    unsafe { free(block) }
}

/// Frees a small block, unless that takes a slow path.
///
/// # Safety
/// As for `free`, on success. The front is this thread's.
#[inline(always)]
unsafe fn push(front: &Front, block: *mut u8) -> bool {
    let Some(kind) = Granule::find(block.addr()).map(|granule| granule.entry().get().kind()) else { return false };
    // SAFETY: the caller's promise. Only a slab's kind has a list that can be open, and null is in none.
    unsafe {
        if !HARDENED {
            return front.list(kind).push(block);
        }
        let live = NonNull::new(block).zip(Class::of_slab(kind));
        let live = live.filter(|&(block, class)| Found::is_plainly_live(block, class));
        let Some((block, class)) = live else { return false };
        if !lists::push(front, block, class) {
            overflow(block, class);
        }
        true
    }
}

/// # Safety
/// As for `serve::overflow`.
#[cold]
#[inline(never)]
unsafe extern "C" fn overflow(block: NonNull<u8>, class: Class) {
    // SAFETY: the caller's promise.
    unsafe { serve::overflow(block, class, Caller::MaybeLibc) }
}

/// # Safety
/// As for `free`.
#[inline(never)]
unsafe extern "C" fn free_large(block: *mut u8) {
    // SAFETY: the caller's promise.
    unsafe {
        if let Some(block) = NonNull::new(block).filter(|&block| !watched::push_large(block)) {
            free_unlisted(block);
        }
    }
}

/// # Safety
/// As for `free`.
#[inline(never)]
unsafe extern "C" fn free_unlisted(block: NonNull<u8>) {
    // SAFETY: the caller's promise.
    unsafe {
        match Found::in_heap(block) {
            Some(found) => watched::free(found, Caller::MaybeLibc),
            None if watched::free_if_guarded(block) => {}
            #[cfg(can_be_malloc)]
            None if aside::system().is_none() && crate::os::loader::free_for_old_loader(block) => {}
            None => expect_system(block).free(block),
        }
    }
}

/// Resizes a block to `size` bytes, more than none. A failure leaves it whole.
///
/// # Safety
/// The caller owns the block, and uses only the result on success.
#[inline]
pub unsafe fn realloc(block: NonNull<u8>, size: usize) -> Option<NonNull<u8>> {
    // SAFETY: the caller's promise.
    unsafe {
        let Some(found) = Found::in_heap(block) else { return realloc_foreign(block, size) };
        if let Some(class) = found.small_class() {
            let new_class = Class::for_malloc(size);
            // A hardened `free_sized` expects the class of the new size.
            if if HARDENED { new_class == Some(class) } else { size <= found.usable && size > found.usable / 2 } {
                return Some(block);
            }
            if let Some(new) =
                new_class.filter(|_| !sampling::is_watching()).and_then(|class| lists::pop(thread::front(), class))
            {
                return Some(resize::move_small(block, class, new, size.min(found.usable)));
            }
        }
        let resized = watched::resize(found, found.usable, MIN_ALIGN, size, |block| usable_size(block));
        resized.or((size <= found.usable && !HARDENED).then_some(block))
    }
}

/// # Safety
/// As for `realloc`.
#[cold]
#[inline(never)]
unsafe extern "C" fn realloc_foreign(block: NonNull<u8>, size: usize) -> Option<NonNull<u8>> {
    // SAFETY: the caller's promise. With no alignment to keep, the old size does not matter.
    unsafe {
        if guarded::is_guarded(block) {
            return watched::resize_guarded(block, MIN_ALIGN, size);
        }
        expect_system(block).realloc(block, 0, 1, size)
    }
}

/// The system's allocator, for a block that is not the heap's. Aborts unless avalloc has stepped aside.
#[cold]
fn expect_system(block: NonNull<u8>) -> &'static Malloc {
    // A sanitizer's `strdup` can make a block before the first request.
    lifecycle::ensure_started();
    aside::system().unwrap_or_else(|| Fault::ForeignPointer.abort(block.addr().get()))
}

/// The bytes that the block's user may write.
///
/// # Safety
/// The caller owns the block.
#[inline]
pub unsafe fn usable_size(block: NonNull<u8>) -> usize {
    // SAFETY: the caller's promise.
    let of_foreign = || guarded::size_of(block).unwrap_or_else(|| unsafe { expect_system(block).usable_size(block) });
    Found::in_heap(block).map_or_else(of_foreign, |found| found.usable)
}

/// Whether a block of avalloc's could start at this address.
pub fn is_ours(address: *const u8) -> bool {
    region::lookup(address.addr()).kind() >= region::Kind::HUGE
}
