//! The requests of a thread that is moving blocks: new ones fill holes, and old ones go straight home.

use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicPtr, Ordering::Acquire, Ordering::Release};

use super::block::Found;
use super::{Contents, sampling, serve};
use crate::arena::{Arena, Class, Destination, MOST_ALIGNED, SLAB_CLASSES, Seal};
use crate::fault::HARDENED;
use crate::heap::MIN_ALIGN;
use crate::per_thread::per_thread;
use crate::reclaim::{self, Caller};
use crate::thread::{self, Diversion};

per_thread!(static IS_MOVING: bool);

/// For each class, and last for the tree: the arena that had the most room when it was last asked.
/// The loads pair with the stores, so that the arena is seen whole.
static ROOMIEST: [AtomicPtr<Arena>; SLAB_CLASSES + 1] = [const { AtomicPtr::new(ptr::null_mut()) }; SLAB_CLASSES + 1];

/// Puts things back as they were when it is dropped, so scopes nest and survive a panic.
pub(crate) struct Scope {
    was_moving: bool,
    _diversion: Diversion,
    _moves: sampling::Moves,
}

impl Scope {
    pub(crate) fn begin() -> Self {
        Self { was_moving: IS_MOVING.replace(true), _diversion: thread::divert(), _moves: sampling::Moves::begin() }
    }
}

impl Drop for Scope {
    fn drop(&mut self) {
        IS_MOVING.set(self.was_moving);
    }
}

pub(super) fn is_moving() -> bool {
    IS_MOVING.get()
}

/// Takes a block from a hole in any arena, since a new slab would raise the peak before the old ones go.
/// It is of `class`, or without one in a tree.
fn fill_hole(class: Option<Class>, size: usize, align: usize) -> Option<NonNull<u8>> {
    // A larger block keeps few pages alive beside its own.
    let in_tree = (size.max(align) <= 2 * MOST_ALIGNED).then_some(Destination::Tree { size, align });
    let destination = class.map(Destination::Slab).or(in_tree)?;
    let roomiest = &ROOMIEST[class.map_or(SLAB_CLASSES, Class::slab_index)];
    // SAFETY: an arena lives for ever.
    let known = unsafe { roomiest.load(Acquire).as_ref() };
    let block = known.and_then(|arena| arena.fill_hole(destination)).or_else(|| {
        let others = thread::arenas().filter(|&arena| !arena.is_shared());
        let arena = others.max_by_key(|arena| arena.room_for(destination))?;
        roomiest.store(ptr::from_ref(arena).cast_mut(), Release);
        arena.fill_hole(destination)
    })?;
    if HARDENED && class.is_some() {
        // SAFETY: the block is ours.
        unsafe { Seal::of(block) }.open();
    }
    Some(block)
}

pub(super) fn alloc(size: usize, align: usize, contents: Contents) -> Option<NonNull<u8>> {
    let block = match fill_hole(Class::of_layout(size, align), size, align) {
        Some(block) => {
            reclaim::upkeep(Caller::Unlocked);
            // SAFETY: the block is ours, and holds `size` bytes.
            unsafe { contents.fill(block, size) }
        }
        None => sampling::with_retries(size, || serve::alloc(size, align, contents))?,
    };
    sampling::note_arrival(block, size);
    Some(block)
}

/// # Safety
/// The caller gives up the block, which was asked for with `size` bytes.
pub(super) unsafe fn free(found: Found, size: usize) {
    sampling::note_departure(found.block, size);
    // SAFETY: the block is given up.
    unsafe { release(found) }
}

/// As [`free`], for a small block that has passed the fast path's checks.
///
/// # Safety
/// As for `Arena::send_home`.
pub(super) unsafe fn free_checked(block: NonNull<u8>, size: usize) {
    sampling::note_departure(block, size);
    // SAFETY: both ask the same.
    unsafe { send_home(block) }
}

/// # Safety
/// The caller gives up the block, which is no sample.
unsafe fn release(found: Found) {
    // SAFETY: the block is ours to seal, and is then given up.
    unsafe {
        if found.huge().is_some() {
            return serve::free(found, Caller::Unlocked);
        }
        if HARDENED && found.small_class().is_some() {
            Seal::of(found.block).set(0);
        }
        send_home(found.block);
    }
}

/// # Safety
/// As for `Arena::send_home`.
unsafe fn send_home(block: NonNull<u8>) {
    // SAFETY: both ask the same.
    unsafe { Arena::send_home(block) };
    reclaim::upkeep(Caller::Unlocked);
}

/// Moves a block of `malloc`'s if that pays, and returns where it is now.
///
/// # Safety
/// The caller owns the block, and uses only the result.
pub unsafe fn relocate(block: NonNull<u8>) -> NonNull<u8> {
    let Some(found) = Found::in_heap(block) else { return block };
    if !Arena::is_among_holes(block.addr().get()) {
        return block;
    }
    // Its user may have asked for any alignment that it has, unless such a request would have got a slab.
    let has = 1 << block.addr().get().trailing_zeros();
    let align = match found.small_class() {
        Some(class) => class.alignment(),
        None if found.usable.max(has) <= MOST_ALIGNED => MIN_ALIGN,
        None => has,
    };
    // It stays in its tier, which a sized free expects.
    let Some(new) = fill_hole(found.small_class(), found.usable, align) else { return block };
    sampling::note_relocation(block, new);
    // SAFETY: the caller's promise, and both blocks hold that much.
    unsafe {
        block.copy_to_nonoverlapping(new, found.usable);
        release(found);
    }
    new
}
