//! An arena: one thread's small and large blocks. Its four parts are the `front` of lists, the `slabs`
//! and the `tree` behind them, and the `remote` queue.
//!
//! Who may touch what:
//!
//! 1. The front's lists are the owner's, without a lock. Others take them over as `front/list.rs` describes.
//! 2. The back is for whoever holds the arena's lock: the owner once for each batch or large block,
//!    others to sweep. Lists are opened, closed and flushed only under it.
//! 3. Anyone may push on the remote queue. Only the lock's holder takes from it.
//! 4. A front may hold any arena's blocks. A slab or tree span has one owner while a block is out.
//! 5. Nobody holds two arenas' locks, except across `fork`. An arena is never unmapped.

mod back;
pub(crate) mod census;
pub(crate) mod check;
mod class;
mod compaction;
mod defrag;
mod front;
mod handover;
mod large;
mod need;
mod owner;
mod remote;
mod seal;
mod slabs;
mod sweep;
mod tree;

use core::ptr::NonNull;

use crossbeam_utils::CachePadded;

pub(crate) use class::{Class, MOST_ALIGNED, MOST_SMALL, SLAB_CLASSES};
pub(crate) use defrag::Destination;
pub(crate) use front::Front;
pub(crate) use seal::Seal;
pub(crate) use sweep::ArenaSweep;
pub(crate) use tree::MOST_LARGE;

use crate::fault::{Fault, HARDENED};
use crate::heap;
use crate::region::{self, Entry, Granule, Kind};
use crate::sync::{self, Mutex, Reach};
use back::Back;
use remote::Queue;
use slabs::{Mixed, Slab};

/// Serves a class until its thread has earned a slab, and threads that have no arena.
pub(crate) static SHARED: Arena = Arena::new(0, Reach::AllThreads);

/// A thread that only borrows writes to its first 4 KiB alone.
#[repr(C)]
pub(crate) struct Arena {
    pub(crate) front: Front,
    /// Counts from zero, in the order of creation.
    pub(crate) number: usize,
    remote: CachePadded<Queue>,
    back: Mutex<Back>,
}

impl Arena {
    /// Builds an arena at `place`, and not on the stack, which may be small. Pages that stay zero are not touched.
    ///
    /// # Safety
    /// `place` is writable, aligned and zero.
    pub(crate) unsafe fn create_at(place: NonNull<Self>, number: usize) {
        static UNUSED: Arena = Arena::new(0, Reach::OneThread);
        let (from, to) = (NonNull::from(&UNUSED).cast::<*mut u8>(), place.cast::<*mut u8>());
        // SAFETY: the caller's promise. Nobody changes the original, which owns nothing. Volatile, for its padding.
        unsafe {
            for index in 0..size_of::<Self>() / size_of::<usize>() {
                Some(from.add(index).read_volatile())
                    .filter(|word| !word.is_null())
                    .inspect(|&word| to.add(index).write(word));
            }
            (*place.as_ptr()).number = number;
        }
    }

    const fn new(number: usize, reach: Reach) -> Self {
        let (remote, back) = (CachePadded::new(Queue::new()), sync::mutex(reach, Back::new()));
        Self { front: Front::new(), number, remote, back }
    }

    pub(crate) fn is_shared(&self) -> bool {
        self.number == 0
    }

    /// The owner that `block`'s entry names. Aborts if there is none.
    #[inline(always)]
    fn owning(entry: Entry, block: NonNull<u8>) -> &'static Self {
        // SAFETY: an entry's owner is null or an arena, which lives for ever (rule 5).
        unsafe { entry.owner::<Self>().as_ref() }.unwrap_or_else(|| reject(entry.kind(), block))
    }

    /// Takes one small block straight from a slab.
    pub(crate) fn alloc_one(&'static self, class: Class) -> Option<NonNull<u8>> {
        let mut back = self.lock();
        back.drain_some(self);
        back.slabs.take_one(self, class)
    }

    /// Holds the lock across a fork.
    pub(crate) fn freeze(&self) {
        sync::freeze(&self.back);
    }

    /// # Safety
    /// This thread called `freeze`.
    pub(crate) unsafe fn thaw(&self) {
        // SAFETY: the caller's promise.
        unsafe { sync::thaw(&self.back) }
    }
}

/// Aborts for a block whose granule, of this kind, holds no block of the program's.
#[cold]
pub(crate) fn reject(kind: Kind, block: NonNull<u8>) -> ! {
    // Not `TAKEN`, which also marks the end of a live huge block.
    let was_freed = matches!(kind, Kind::DIRTY_RUN | Kind::CLEAN_RUN);
    if was_freed { Fault::DoubleFree } else { Fault::ForeignPointer }.abort(block.addr().get())
}

/// Whether a granule of this kind is a slab of the program's blocks.
#[inline]
pub(crate) fn is_slab(kind: Kind) -> bool {
    kind == Kind::MIXED || Class::of_slab(kind).is_some()
}

/// Aborts unless the block is in use, as far as its slab and its seal tell. Returns its size.
///
/// # Safety
/// The block lies in `granule`, which is a slab of this kind.
#[inline]
pub(crate) unsafe fn expect_live_in_slab(granule: Granule, kind: Kind, block: NonNull<u8>) -> usize {
    // SAFETY: the caller's promise; past the first check, a block starts there.
    unsafe {
        let slab = Slab::in_granule(granule);
        let size = match (kind == Kind::MIXED).then(|| Mixed::of(slab)).flatten() {
            Some(mixed) => mixed.live_size(block.addr().get()),
            None => slab.live_size(block.addr().get()),
        };
        if size >= Seal::BYTES {
            Seal::of(block).expect_unset();
        }
        size
    }
}

/// Aborts unless the block is in use, and returns its usable size.
///
/// # Safety
/// The block lies in a tree span.
#[inline(always)]
pub(crate) unsafe fn expect_live_large(block: NonNull<u8>) -> usize {
    let address = block.addr().get();
    // Its tag would be read from outside the span.
    let starts_span = address % region::GRANULE == 0 && region::lookup(address).kind() == Kind::TREE_HEAD;
    if address % heap::MIN_ALIGN != 0 || starts_span {
        Fault::InteriorPointer.abort(address);
    }
    // SAFETY: the caller's promise; past the first check, a block starts there.
    unsafe {
        heap::verify_live(block);
        Seal::of(block).expect_unset();
        heap::usable_size(block)
    }
}

/// Whether the blocks in a list of `class` carry a seal.
#[inline(always)]
pub(crate) fn is_sealed(class: Class) -> bool {
    HARDENED || !class.is_small()
}
