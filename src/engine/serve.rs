//! Picks the tier for a request that no fast path has served, and makes room if that has none.

use core::ptr::NonNull;

use super::block::Found;
use super::{Contents, last_thread, lists};
use crate::arena::{self, Arena, Class, Destination, MOST_LARGE, SHARED, Seal};
use crate::fault::HARDENED;
use crate::reclaim::{self, Caller};
use crate::region::{ADDRESS_LIMIT, GRANULE};
use crate::{config, lifecycle, thread};

/// How often a request is tried again while other threads take what was given back for it.
const RETRIES: usize = 3;

/// Serves any request. `size` is not zero.
#[inline(always)]
pub(super) fn alloc(size: usize, align: usize, contents: Contents) -> Option<NonNull<u8>> {
    lists::pop_large(size, align, contents).or_else(|| {
        let block = from_its_tier(size, align, contents).or_else(|| after_making_room(size, align, contents));
        reclaim::upkeep_after(Caller::Unlocked, size);
        block
    })
}

/// Whether no room could be made for such a request.
pub(super) fn is_absurd(size: usize, align: usize) -> bool {
    size.max(align) >= ADDRESS_LIMIT / 2 || config::limit().is_some_and(|limit| size > limit)
}

/// As [`alloc`], with the room that there is.
#[inline]
pub(super) fn from_its_tier(size: usize, align: usize, contents: Contents) -> Option<NonNull<u8>> {
    let mine = lifecycle::arena();
    if let Some(class) = Class::of_layout(size, align) {
        // SAFETY: the arena is this thread's, and the block is then ours.
        return unsafe {
            let block = match mine {
                Some(mine) => mine.front.list(class.kind()).pop().or_else(|| mine.refill(class))?,
                None => SHARED.alloc_one(class)?,
            };
            if HARDENED {
                Seal::of(block).open();
            }
            Some(contents.fill(block, size))
        };
    }
    let (arena, zeroed) = (mine.unwrap_or(&SHARED), contents == Contents::Zeroes);
    if fits_a_tree(size, align) {
        // SAFETY: the arena is this thread's, or the shared one.
        return unsafe { arena.alloc_large(size, align, zeroed) };
    }
    if is_absurd(size, align) { None } else { arena.alloc_huge(size, align, zeroed) }
}

fn fits_a_tree(size: usize, align: usize) -> bool {
    size <= MOST_LARGE && align < GRANULE
}

#[cold]
fn after_making_room(size: usize, align: usize, contents: Contents) -> Option<NonNull<u8>> {
    if is_absurd(size, align) {
        return None;
    }
    if let Some(block) = reclaim::make_room(size + align).then(|| from_its_tier(size, align, contents)).flatten() {
        return Some(block);
    }
    for _ in 0..RETRIES {
        let given_back = reclaim::trim(Some(size + align));
        match from_its_tier(size, align, contents) {
            None if given_back == 0 => break,
            None => {}
            block => return block,
        }
    }
    from_any_hole(size, align, contents)
}

/// The last resort: the resident holes of every arena.
fn from_any_hole(size: usize, align: usize, contents: Contents) -> Option<NonNull<u8>> {
    let class = Class::of_layout(size, align);
    let in_tree = fits_a_tree(size, align).then_some(Destination::Tree { size, align });
    let destination = class.map(Destination::Slab).or(in_tree)?;
    let block = thread::arenas().find_map(|arena| arena.take_at_limit(destination))?;
    // SAFETY: the block is ours, holds `size` bytes, and is sealed if it is small and the build is hardened.
    unsafe {
        if HARDENED && class.is_some() {
            Seal::of(block).open();
        }
        Some(contents.fill(block, size))
    }
}

/// Frees a block of any tier.
///
/// # Safety
/// The caller gives up the block.
#[inline]
pub(super) unsafe fn free(found: Found, caller: Caller) {
    let block = found.block;
    // SAFETY: the block is given up, and the front is this thread's or never opened.
    unsafe {
        if let Some(class) = found.list_class() {
            if arena::is_sealed(class) {
                Seal::of(block).set(found.usable);
            }
            if !thread::front().list(class.kind()).push(block.as_ptr()) {
                overflow(block, class, caller);
            }
        } else if let Some(huge) = found.huge() {
            match thread::current() {
                Some(mine) => mine.free_huge(huge),
                None => huge.free(),
            }
            reclaim::upkeep_after(caller, found.usable);
        } else {
            Arena::free_now(found.entry, block, lifecycle::arena());
            reclaim::upkeep_after(caller, found.usable);
        }
    }
}

/// Frees a block that its list has refused.
///
/// # Safety
/// The caller gives up the block, which can serve `class`, and is sealed if that list's blocks are.
#[inline(never)]
pub(super) unsafe fn overflow(block: NonNull<u8>, class: Class, caller: Caller) {
    if last_thread::is_alone() {
        return;
    }
    // SAFETY: the block is as both calls need it, and the arena is this thread's.
    unsafe {
        match lifecycle::arena() {
            Some(mine) => mine.overflow(class, block),
            None => Arena::free_unowned(block, class),
        }
    }
    reclaim::upkeep(caller);
}
