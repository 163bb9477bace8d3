//! `realloc`: in place where it can be, and otherwise with room to grow, so that growth is linear.

use core::ptr::NonNull;

use super::block::Found;
use super::{Contents, lists, serve};
use crate::arena::{Arena, Class, MOST_LARGE, SHARED};
use crate::fault::HARDENED;
use crate::reclaim::{self, Caller};
use crate::{lifecycle, thread};

/// A block that grows past the classes gains at least this share: trades address space against moves.
const LEAST_GROWTH_SHARE: usize = 8;
/// A block that shrinks by less than this share stays as it is: trades its spare end against calls.
const LEAST_SHRINK_SHARE: usize = 4;
/// A block that shrinks to less than this share is copied. Left in place, it would spoil the hole for the next
/// block of its old size. So remnants pin at most this many times their size.
const MOST_COPIED_SHARE: usize = 2;
/// The same if it stays huge, when the copy is long, and what it pins is only address space.
const MOST_COPIED_SHARE_OF_HUGE: usize = 8;

/// Copies `len` bytes, more than none, to `new`, and frees `block`. Every call is a jump, so that
/// the common case saves no register.
///
/// # Safety
/// Both are the caller's, and hold `len` bytes. It gives up `block`, which can serve `class`.
#[inline(always)]
pub(super) unsafe fn move_small(block: NonNull<u8>, class: Class, new: NonNull<u8>, len: usize) -> NonNull<u8> {
    // SAFETY: both ask what this function does.
    unsafe { if lists::move_tiny(block, class, new, len) { new } else { move_small_slow(block, class, new, len) } }
}

/// # Safety
/// As for `move_small`.
#[inline(never)]
unsafe extern "C" fn move_small_slow(block: NonNull<u8>, class: Class, new: NonNull<u8>, len: usize) -> NonNull<u8> {
    // SAFETY: both blocks hold `len` bytes, and the old one is then given up.
    unsafe {
        block.copy_to_nonoverlapping(new, len);
        if !Found::needs_no_check(block, class) {
            Found::expect_small(block, class);
        }
        if !lists::push(thread::front(), block, class) {
            serve::overflow(block, class, Caller::Unlocked);
        }
    }
    new
}

/// Resizes a block of any tier, whose first `size` bytes matter. A size that implies a small class
/// always ends up in that class, since `dealloc` goes by the layout alone.
///
/// # Safety
/// The caller owns the block, which has this alignment, and uses only the result on success.
pub(super) unsafe fn resize(found: Found, size: usize, align: usize, new_size: usize) -> Option<NonNull<u8>> {
    let new_class = Class::of_layout(new_size, align);
    if new_class.is_some() && new_class == found.small_class() {
        return Some(found.block);
    }
    let is_growing = new_size > found.usable;
    if is_growing && serve::is_absurd(new_size, align) {
        return None;
    }
    let may_stay = new_class.is_none() && found.small_class().is_none();
    if may_stay && !is_growing && found.usable - new_size <= found.usable / LEAST_SHRINK_SHARE {
        return Some(found.block);
    }
    let roomy = match Class::cached(new_size) {
        _ if !is_growing || new_class.is_some() => new_size,
        Some(class) => new_size.max(class.size()),
        None => new_size.max(found.usable + found.usable / LEAST_GROWTH_SHARE),
    };
    let copied_share = if new_size > MOST_LARGE { MOST_COPIED_SHARE_OF_HUGE } else { MOST_COPIED_SHARE };
    // SAFETY: the block is the caller's, and not small if it may stay. Both blocks hold what is copied.
    unsafe {
        if may_stay && new_size >= found.usable / copied_share {
            let resized = without_copying(found, align, roomy);
            if resized.is_some() {
                return resized;
            }
        }
        let with_room = (roomy > new_size).then(|| serve::from_its_tier(roomy, align, Contents::Any)).flatten();
        let Some(new) = with_room.or_else(|| serve::alloc(new_size, align, Contents::Any)) else {
            // A hardened `dealloc` would take a block that stayed too large for a layout mismatch.
            let as_it_is = (!is_growing && !HARDENED).then_some(found.block);
            // There is no room for both copies, but there may be for the difference.
            return may_stay.then(|| without_copying(found, align, new_size).or(as_it_is))?;
        };
        found.block.copy_to_nonoverlapping(new, size.min(new_size));
        serve::free(found, Caller::Unlocked);
        Some(new)
    }
}

/// # Safety
/// As for `resize`, and the block is not small.
unsafe fn without_copying(found: Found, align: usize, size: usize) -> Option<NonNull<u8>> {
    let Found { block, entry, usable, .. } = found;
    // SAFETY: the caller owns the block, and its entry says which tier it is in.
    let resized = unsafe {
        match found.huge() {
            Some(huge) if size > usable => lifecycle::arena().unwrap_or(&SHARED).grow_huge(huge, size, align)?,
            Some(huge) => huge.shrink(size).then_some(block)?,
            None if size > MOST_LARGE.max(usable) || !found.is_in_tree() => return None,
            None => Arena::resize_large(entry, block, size, thread::current()).then_some(block)?,
        }
    };
    reclaim::upkeep_after(Caller::Unlocked, usable.abs_diff(size));
    Some(resized)
}
