//! Blocks to and from this thread's lists, with their seals. Nothing here samples or counts.

use core::ptr::NonNull;

use super::Contents;
use super::block::Found;
use crate::arena::{Class, Front, MOST_ALIGNED, Seal};
use crate::fault::HARDENED;
use crate::heap::{MIN_ALIGN, WORD};
use crate::{region, thread};

/// Takes a small block from this thread's `front`.
#[inline(always)]
pub(super) fn pop(front: &Front, class: Class) -> Option<NonNull<u8>> {
    // SAFETY: the front is this thread's or never opened, and the block is then ours.
    unsafe {
        let block = front.list(class.kind()).pop()?;
        if HARDENED {
            Seal::of(block).open();
        }
        Some(block)
    }
}

/// Puts a small block on its list in this thread's `front`, or else returns false and leaves it ready for
/// `serve::overflow`.
///
/// # Safety
/// The caller gives up the block, which can serve `class`.
#[inline(always)]
#[must_use]
pub(super) unsafe fn push(front: &Front, block: NonNull<u8>, class: Class) -> bool {
    // SAFETY: the block is ours to seal, and the front is this thread's or never opened.
    unsafe {
        if HARDENED {
            Seal::of(block).set(0);
        }
        front.list(class.kind()).push(block.as_ptr())
    }
}

/// Takes a block that is too large for [`Class::small`].
#[inline(always)]
pub(super) fn pop_large(size: usize, align: usize, contents: Contents) -> Option<NonNull<u8>> {
    // SAFETY: the front is this thread's or never opened, and the block is then ours. A tree block's seal has its size.
    unsafe {
        if align > MIN_ALIGN && size.max(align) <= MOST_ALIGNED {
            return pop(thread::front(), Class::of_layout(size, align)?).map(|block| contents.fill(block, size));
        }
        let class = Class::cached(size).filter(|_| align < region::GRANULE)?;
        let block = thread::front().list(class.kind()).pop()?;
        let is_short = Seal::of(block).value() < size;
        if is_short || block.addr().get() & (align - 1) != 0 {
            thread::current()?.discard_misfit(class, block, is_short);
            return None;
        }
        Seal::of(block).clear();
        if contents == Contents::Zeroes {
            region::zero(block.addr().get()..block.addr().get() + size);
        }
        Some(block)
    }
}

/// Puts a tree block on its list, or else changes nothing and returns false.
///
/// # Safety
/// The caller gives up the block, on success.
#[inline(always)]
pub(super) unsafe fn push_large(block: NonNull<u8>) -> bool {
    let Some((class, usable)) = (!HARDENED).then(|| Found::cached_in_tree(block)).flatten() else { return false };
    // SAFETY: the block is ours to seal, and the front is this thread's or never opened.
    unsafe {
        Seal::of(block).set(usable);
        let is_kept = thread::front().list(class.kind()).push(block.as_ptr());
        if !is_kept {
            Seal::of(block).clear();
        }
        is_kept
    }
}

/// Copies `len` bytes, more than none, to `new`, and puts `block` on its list, if they are few and it has room.
/// It calls nothing.
///
/// # Safety
/// Both are the caller's, and hold `len` bytes. On success it gives up `block`, which can serve `class`.
#[inline(always)]
#[must_use]
pub(super) unsafe fn move_tiny(block: NonNull<u8>, class: Class, new: NonNull<u8>, len: usize) -> bool {
    const CHUNK: usize = 2 * WORD;
    if len > 4 * CHUNK || HARDENED {
        return false;
    }
    // SAFETY: every block is whole words, and no chunk passes the last that has any of `len`.
    unsafe {
        match len.next_multiple_of(WORD).checked_sub(CHUNK) {
            Some(last) => [0, last.min(CHUNK), last.min(2 * CHUNK), last]
                .into_iter()
                .for_each(|offset| block.add(offset).copy_to_nonoverlapping(new.add(offset), CHUNK)),
            None => block.copy_to_nonoverlapping(new, WORD),
        }
        push(thread::front(), block, class)
    }
}
