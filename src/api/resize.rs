//! `realloc`: in place where it can be, and otherwise with room to grow, so that growth is linear.

use core::ptr::NonNull;

use super::block::Found;
use super::{heap, profiled};
use crate::arena::{Arena, Class, MOST_CACHED, MOST_LARGE};
use crate::fault::HARDENED;
use crate::region::huge::{self, Purpose};
use crate::thread::{self, Caller};

/// # Safety
/// The caller owns the block, which has this size and alignment, and uses only the result on success.
#[inline(always)]
pub(super) unsafe fn realloc(block: NonNull<u8>, size: usize, align: usize, new_size: usize) -> Option<NonNull<u8>> {
    // SAFETY: the caller's promise.
    unsafe {
        let (Some(class), Some(new_class)) = (heap::fast_class(size, align), heap::fast_class(new_size, align)) else {
            return realloc_slow(block, size, align, new_size);
        };
        if class == new_class {
            if HARDENED {
                Found::expect_small(block, class);
            }
            return Some(block);
        }
        let new = heap::alloc(new_size, align)?;
        copy_small(block, new, size.min(new_size));
        heap::dealloc(block, size, align);
        Some(new)
    }
}

/// Copies at least `len` bytes, more than none, without a call if they are few.
///
/// # Safety
/// Both are distinct blocks of the caller's that hold `len` bytes. Every block is whole chunks.
#[inline(always)]
pub(super) unsafe fn copy_small(from: NonNull<u8>, to: NonNull<u8>, len: usize) {
    const CHUNK: usize = 16;
    // SAFETY: the caller's promise.
    unsafe {
        if len > 2 * CHUNK {
            return from.copy_to_nonoverlapping(to, len);
        }
        let last = (len - 1) & CHUNK;
        from.copy_to_nonoverlapping(to, CHUNK);
        from.add(last).copy_to_nonoverlapping(to.add(last), CHUNK);
    }
}

/// # Safety
/// As for `realloc`.
#[inline(never)]
unsafe extern "C" fn realloc_slow(
    block: NonNull<u8>,
    size: usize,
    align: usize,
    new_size: usize,
) -> Option<NonNull<u8>> {
    let found = Found::live(block);
    if HARDENED {
        found.expect_layout(size, align);
    }
    // SAFETY: the caller's promise.
    unsafe { resize(found, size, align, new_size) }
}

/// Resizes a block of any tier, whose first `size` bytes matter. A size that implies a small class
/// always ends up in that class, since `dealloc` goes by the layout alone.
///
/// # Safety
/// The caller owns the block, which has this alignment, and uses only the result on success.
pub(super) unsafe fn resize(found: Found, size: usize, align: usize, new_size: usize) -> Option<NonNull<u8>> {
    let new_class = Class::small(Class::last_byte(new_size, align));
    if new_class.is_some() && new_class == found.small_class() {
        return Some(found.block);
    }
    if heap::is_absurd(new_size, align) && new_size > found.usable {
        return None;
    }
    // Up to `MOST_CACHED`, the classes leave the room.
    let is_growing = new_size > found.usable;
    let roomy =
        if is_growing && new_size > MOST_CACHED { new_size.max(found.usable + found.usable / 8) } else { new_size };
    // SAFETY: the caller's promise.
    unsafe {
        if new_class.is_none() && found.small_class().is_none() {
            if !is_growing && new_size >= found.usable / 4 * 3 {
                return Some(found.block);
            }
            profiled::note_free(found.block);
            let resized = without_copying(found, align, roomy);
            profiled::note_alloc(resized.unwrap_or(found.block), if resized.is_some() { new_size } else { size });
            if resized.is_some() {
                return resized;
            }
        }
        let purpose = if is_growing { Purpose::Growth } else { Purpose::Plain };
        let with_room = (roomy > new_size).then(|| heap::try_alloc(roomy, align, purpose)).flatten();
        let new = with_room.inspect(|&new| profiled::note_alloc(new, new_size));
        let Some(new) = new.or_else(|| heap::alloc_any(new_size, align, purpose)) else {
            // There is no room for both copies, but there may be for the difference.
            let may_stay = new_class.is_none() && found.small_class().is_none();
            return may_stay
                .then(|| without_copying(found, align, new_size).or((!is_growing).then_some(found.block)))?;
        };
        found.block.copy_to_nonoverlapping(new, size.min(new_size));
        heap::free_found(found, Caller::Unlocked);
        Some(new)
    }
}

/// # Safety
/// As for `resize`, and the block is not small.
unsafe fn without_copying(found: Found, align: usize, size: usize) -> Option<NonNull<u8>> {
    let Found { block, entry, usable } = found;
    // SAFETY: the caller's promise.
    let resized = unsafe {
        match found.huge_span() {
            Some(span) if size > usable => huge::grow(span, entry.kind(), size, align)?,
            Some(span) => {
                huge::shrink(span, entry.kind(), size);
                block
            }
            None if size > MOST_LARGE.max(usable) => return None,
            None => Arena::resize_large(entry, block, heap::tree_size(size), thread::current()).then_some(block)?,
        }
    };
    let given_back = if found.is_in_tree() { 0 } else { usable.saturating_sub(size) };
    thread::upkeep(Caller::Unlocked, given_back);
    Some(resized)
}
