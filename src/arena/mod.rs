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
//! 5. Nobody holds two arenas' locks. An `Arena` is never unmapped, though a sweep may wipe the `Body` of a vacant one.
//! 6. An arena is on the work list while its back is being changed, or it holds anything that a timed sweep would take.

mod back;
mod bypass;
pub(crate) mod census;
pub(crate) mod check;
mod class;
mod defrag;
mod front;
pub(crate) mod gate;
mod guard;
mod handover;
mod large;
mod live;
mod owner;
mod remote;
mod seal;
mod slabs;
mod sweep;
pub(crate) mod table;
mod tree;

use core::ptr::NonNull;

pub(crate) use class::{Class, MOST_ALIGNED, MOST_SMALL, SLAB_CLASSES};
pub(crate) use defrag::Destination;
pub(crate) use front::Front;
pub(crate) use live::{expect_live_in_slab, expect_live_large, is_sealed, is_slab, reject};
pub(crate) use seal::Seal;
pub(crate) use sweep::ArenaSweep;
pub(crate) use tree::MOST_LARGE;

use crate::region::Entry;
use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicU32, AtomicUsize, RawLock, Reach, UnsafeCell, const_fn};
use back::Back;
use remote::Queue;

/// Serves threads that have no arena.
pub(crate) static SHARED: Arena = {
    // SAFETY: a body is valid when all zeroes, which the compiler checks here as far as it can.
    static BODY: Body = unsafe { core::mem::zeroed() };
    Arena::new(0, &BODY, Reach::AllThreads)
};

/// An arena's state, in pages of its own. It is valid when all zeroes, and then holds nothing. A thread that takes
/// few blocks writes to its first two pages alone.
#[repr(C, align(4096))]
struct Body {
    front: Front,
    back: UnsafeCell<Back>,
}

// SAFETY: the arena's lock guards the back, and the memory that it points to.
unsafe impl Sync for Body {}

/// What other threads use without the lock, on a cache line of its own.
#[repr(C, align(64))]
struct Mailbox {
    queue: Queue,
    /// The arena's place in the table.
    number: usize,
    /// For the registry: who owns the arena.
    owner: AtomicUsize,
}

/// What stays of an arena for ever.
#[repr(C)]
pub(crate) struct Arena {
    mailbox: Mailbox,
    pub(crate) front: &'static Front,
    body: &'static Body,
    lock: RawLock,
    /// The last epoch of the `gate` in which the lock is known to have had only living holders.
    epoch: AtomicU32,
    /// One if it is known to be on the work list. It changes under the lock, but is not in the back, since a thread
    /// that a fork turns away sets it, perhaps while a fork handler uses that.
    listed: AtomicU32,
    /// An `Activity`. Relaxed: a hint.
    activity: AtomicU32,
    /// One if the owner has freed much between live blocks since it last looked. Relaxed: only the owner uses it.
    new_holes: AtomicU32,
    /// The blocks that have come through the queue. Relaxed: it changes under the lock.
    remote_frees: AtomicUsize,
}

impl Arena {
    const_fn! {
        fn new(number: usize, body: &'static Body, reach: Reach) -> Self {
            Self {
                mailbox: Mailbox { queue: Queue::new(), number, owner: AtomicUsize::new(0) },
                front: &body.front,
                body,
                lock: RawLock::new(reach),
                epoch: AtomicU32::new(0),
                listed: AtomicU32::new(0),
                activity: AtomicU32::new(0),
                new_holes: AtomicU32::new(0),
                remote_frees: AtomicUsize::new(0),
            }
        }
    }

    /// Counts from zero, the shared arena, in the order of creation.
    #[inline]
    pub(crate) fn number(&self) -> usize {
        self.mailbox.number
    }

    pub(crate) fn is_shared(&self) -> bool {
        self.number() == 0
    }

    #[inline]
    pub(crate) fn has_new_holes(&self) -> bool {
        self.new_holes.load(Relaxed) != 0
    }

    pub(crate) fn set_new_holes(&self, has_any: bool) {
        self.new_holes.store(has_any.into(), Relaxed);
    }

    pub(crate) fn owner(&self) -> &AtomicUsize {
        &self.mailbox.owner
    }

    /// The owner that `block`'s entry names. Aborts if there is none.
    #[inline(always)]
    fn owning(entry: Entry, block: NonNull<u8>) -> &'static Self {
        // SAFETY: an entry's owner is null or an arena, which lives for ever (rule 5).
        unsafe { entry.owner::<Self>().as_ref() }.unwrap_or_else(|| reject(entry.kind(), block))
    }
}
