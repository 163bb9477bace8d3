//! The back of an arena: what its lock guards, and how blocks return to it.

use core::ptr::{self, NonNull};
use core::slice;

use super::Arena;
use super::bypass::Bypass;
use super::class::Class;
use super::front::{ListStates, Slot};
use super::remote::{self, Batch, Outbox};
use super::slabs::{Mixed, Slab, Slabs};
use super::tree::Tree;
use crate::fault::Fault;
use crate::policy::ArenaUse;
use crate::region::{Entry, Granule, Kind};
use crate::sync::Ordering::Relaxed;

/// The remote blocks freed in one step: trades the worst wait for a block against reuse.
const DRAIN_STEP: usize = 1024;
/// The new holes between two looks at whether they may stay: trades the looks against what a sleeping program holds.
const HOLES_STEP: usize = 4 << 20;
/// The fewest blocks left in a flush for which a buffer is worth its return trip.
const LEAST_BUFFERED: usize = 16;

/// Valid when all zeroes. What a thread with few blocks writes comes first.
#[repr(C)]
pub(super) struct Back {
    /// Whether the ledger counts the body.
    pub(super) is_charged: bool,
    /// Whether growth has taken from it since a sweep last found it at rest.
    pub(super) was_collected: bool,
    /// The rest of a chain that was taken off the remote queue.
    pub(super) arrivals: Option<Batch>,
    /// The least that `free_bytes` has been since the last timed sweep.
    pub(super) least_free: usize,
    /// The part of `free_bytes` that the last walk chose to leave.
    pub(super) passed_over: usize,
    /// The least that `free_bytes` has been since the owner was last told of new holes.
    pub(super) told_of: usize,
    pub(super) bypass: Bypass,
    pub(super) first_blocks: super::owner::FirstBlocks,
    pub(super) slabs: Slabs,
    pub(super) lists: ListStates,
    pub(super) tree: Tree,
    pub(super) outbox: Outbox,
}

impl Back {
    /// Frees blocks from a list of `class`: ours here, and the others' through the outbox.
    ///
    /// # Safety
    /// This is `arena`'s back, and the caller gives up the blocks.
    pub(super) unsafe fn release(&mut self, arena: &'static Arena, class: Class, mut blocks: &[Slot]) {
        let mut wants_buffers = false;
        while let Some(block) = blocks.first().and_then(|slot| NonNull::new(slot.get())) {
            let (granule, entry) = locate(block);
            // SAFETY: the blocks are given up, and the entry names the first one's owner.
            let count = unsafe {
                if ptr::eq(entry.owner(), arena) {
                    self.free_own(granule, entry, blocks)
                } else {
                    self.post(arena, Arena::owning(entry, block), class, blocks, &mut wants_buffers)
                }
            };
            blocks = &blocks[count..];
        }
        if wants_buffers {
            // A thread that only frees has no other reason to fetch them.
            self.drain_some(arena);
        }
        self.outbox.send_if_due();
    }

    /// Puts the first of `blocks` and those after it in the same granule in the outbox, and returns how many.
    ///
    /// # Safety
    /// As for `release`, and the first block is `owner`'s.
    #[inline(never)]
    unsafe fn post(
        &mut self,
        arena: &'static Arena,
        owner: &'static Arena,
        class: Class,
        blocks: &[Slot],
        wants_buffers: &mut bool,
    ) -> usize {
        let Self { outbox, slabs, .. } = self;
        let buffer = |left| {
            *wants_buffers = true;
            (left >= LEAST_BUFFERED).then(|| slabs.take_one(arena, Class::INTERNAL))?
        };
        // SAFETY: the blocks are given up, and a buffer is of that class.
        unsafe { outbox.add(owner, class, blocks, buffer) }
    }

    /// Frees one block now, here or through its owner's queue.
    ///
    /// # Safety
    /// As for `release`.
    pub(super) unsafe fn release_one(&mut self, arena: &'static Arena, block: NonNull<u8>) {
        let (granule, entry) = locate(block);
        // SAFETY: the block is given up, and the entry names its owner.
        unsafe {
            if ptr::eq(entry.owner(), arena) {
                self.free_own(granule, entry, &[Slot::new(block.as_ptr())]);
            } else {
                remote::send_one(Arena::owning(entry, block), block);
            }
        }
    }

    /// What has been freed in the slabs and the tree, and neither purged nor taken again.
    #[inline]
    pub(super) fn free_bytes(&self) -> usize {
        self.slabs.freed_bytes + self.tree.heap.changed_bytes()
    }

    /// That, the blocks in the lists, and the resident part of the spare granules. This is `arena`'s back.
    pub(super) fn unused_bytes(&self, arena: &Arena) -> usize {
        let cached =
            self.lists.in_use.into_iter().map(|class| self.lists.held(arena.front, class).len() * class.size());
        self.free_bytes() + cached.sum::<usize>() + self.slabs.spares.dirty_bytes()
    }

    pub(super) fn usage(&self) -> ArenaUse {
        let used = self.slabs.used_bytes + self.tree.used_bytes;
        ArenaUse { used, free: self.free_bytes(), passed_over: self.passed_over }
    }

    /// Follows each request that may have taken some of `free_bytes`.
    #[inline]
    pub(super) fn note_taken(&mut self) {
        let free = self.free_bytes();
        (self.least_free, self.passed_over) = (self.least_free.min(free), self.passed_over.min(free));
        self.told_of = self.told_of.min(free);
    }

    /// Follows each request of the owner's that may have added to `free_bytes`.
    #[inline]
    pub(super) fn note_freed(&mut self, arena: &Arena) {
        if self.free_bytes() > self.told_of + HOLES_STEP {
            self.told_of = self.free_bytes();
            arena.set_new_holes(true);
        }
    }

    /// Gives the region manager the spans that hold nothing.
    pub(super) fn release_spares(&mut self) {
        self.tree.release_empty();
        self.slabs.spares.release_all();
    }

    pub(super) fn holds_nothing(&self) -> bool {
        self.slabs.used_bytes + self.slabs.spares.bytes() + self.tree.span_bytes + self.lists.bytes() == 0
    }

    /// Frees the first of `blocks` and those after it in the same slab, and returns how many.
    ///
    /// # Safety
    /// The caller gives them up. The first lies in `granule`, whose `entry` names this arena.
    #[inline(always)]
    pub(super) unsafe fn free_own(&mut self, granule: Granule, entry: Entry, blocks: &[Slot]) -> usize {
        // SAFETY: an arena owns only slabs and tree spans.
        unsafe {
            if entry.kind() >= Kind::FIRST_SLAB {
                return self.slabs.put(Slab::in_granule(granule), blocks);
            }
            let block = NonNull::new_unchecked(blocks[0].get());
            match (entry.kind() == Kind::MIXED).then(|| Mixed::of(Slab::in_granule(granule))).flatten() {
                Some(mixed) => self.slabs.put_mixed(mixed, block),
                None => self.tree.free(block),
            }
        }
        1
    }

    /// Frees one step's worth of the remote queue. This is `arena`'s back.
    #[inline]
    pub(super) fn drain_some(&mut self, arena: &'static Arena) {
        self.fetch_arrivals(arena);
        if self.arrivals.is_some() {
            self.unload(arena);
        }
    }

    #[inline]
    pub(super) fn fetch_arrivals(&mut self, arena: &Arena) {
        if let Some(first) = self.arrivals.is_none().then(|| arena.mailbox.queue.take_all()).flatten() {
            // SAFETY: the queue holds batches, and we have taken them all.
            self.arrivals = Some(unsafe { Batch::at(first) });
        }
    }

    /// Frees one step's worth of `arrivals`.
    pub(super) fn unload(&mut self, arena: &'static Arena) {
        let (mut freed, mut buffers) = (0, 0);
        while let Some(batch) = self.arrivals.filter(|_| freed < DRAIN_STEP) {
            let (block, mut entries);
            (block, (self.arrivals, entries)) = (batch.block(), batch.unpack());
            let (granule, entry) = locate(block);
            let is_buffer = entry.kind() == Class::INTERNAL.kind();
            let is_ours = ptr::eq(entry.owner(), arena);
            freed += entries.len() + 1;
            buffers += if is_buffer && is_ours { entries.len() + 1 } else { usize::from(is_buffer) };
            while let Some(first) = entries.first() {
                let found = Granule::find(first.get().addr()).map(|granule| (granule, granule.entry().get()));
                let Some((granule, entry)) = found.filter(|(_, entry)| ptr::eq(entry.owner(), arena)) else {
                    Fault::WriteAfterFree.abort(block.addr().get());
                };
                // SAFETY: the sender gave the blocks up.
                entries = &entries[unsafe { self.free_own(granule, entry, entries) }..];
            }
            let slot = Slot::new(block.as_ptr());
            // SAFETY: the sender gave the batch up, and its entries have been read.
            unsafe {
                if is_ours {
                    self.free_own(granule, entry, slice::from_ref(&slot));
                } else if is_buffer {
                    self.outbox.add(Arena::owning(entry, block), Class::INTERNAL, slice::from_ref(&slot), |_| None);
                } else {
                    Fault::DoubleFree.abort(block.addr().get());
                }
            }
        }
        arena.remote_frees.store(arena.remote_frees.load(Relaxed) + freed - buffers, Relaxed);
        self.outbox.send_if_due();
    }
}

/// A block's granule and entry. Aborts if avalloc never had memory there.
#[inline(always)]
pub(crate) fn locate(block: NonNull<u8>) -> (Granule, Entry) {
    let Some(granule) = Granule::find(block.addr().get()) else { Fault::ForeignPointer.abort(block.addr().get()) };
    (granule, granule.entry().get())
}
