//! Carries samples over from the blocks that a `defrag` scope frees to those that it allocates in their place.
//!
//! Only a sample knows whose it is, and a clone does not say which block it copies. So the scope lists both kinds, and at
//! its end pairs them by size, and within one size in order. A block that replaces none is then counted as any new one.
//! Until then each new block has a *ticket* in the table of samples, which any `free` takes out: a listed address is
//! still that block's while the ticket is there.

use core::cell::{Cell, UnsafeCell};
use core::cmp::Reverse;
use core::mem::{MaybeUninit, replace};
use core::num::NonZeroU32;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::{Change, Free, Sample, Sampler, live};
use crate::sync::{self, Mutex, Reach};
use crate::tables::mapped::{Mapped, MappedVec, push, reserve};

type List = MappedVec<Entry>;

/// A few lists of up to this many are kept for the next scopes, which then make no system call.
const KEPT_ENTRIES: usize = 1024;
/// These locks are only tried, so a fork need not hold them.
static SPARE_LISTS: [Mutex<List>; 8] = [const { sync::mutex(Reach::OneThread, List::new_in(Mapped)) }; 8];

/// Relaxed: it only tells one ticket from another.
static LAST_TICKET: AtomicU32 = AtomicU32::new(0);

struct Entry {
    size: usize,
    /// Its place in the list when it was added.
    order: usize,
    block: Block,
}

enum Block {
    New { address: usize, ticket: NonZeroU32 },
    Freed(Option<Sample>),
    Settled,
}

/// The list of one thread's innermost scope.
pub(super) struct Moves {
    is_open: Cell<bool>,
    /// Initialised while `is_open`. Only the owner borrows it, for no call that may come back here.
    list: UnsafeCell<MaybeUninit<List>>,
}

/// The list of the scope around the innermost.
pub(crate) struct Outer(Option<List>);

impl Moves {
    pub(super) const fn new() -> Self {
        Self { is_open: Cell::new(false), list: UnsafeCell::new(MaybeUninit::zeroed()) }
    }

    pub(super) fn forget(&self) {
        self.is_open.set(false);
    }

    fn replace(&self, list: Option<List>) -> Option<List> {
        // SAFETY: see the field.
        let place = unsafe { &mut *self.list.get() };
        // SAFETY: it was open, and is written again before it next counts as such.
        let before = self.is_open.replace(list.is_some()).then(|| unsafe { place.assume_init_read() });
        list.map(|list| place.write(list));
        before
    }

    /// Gives the block back if no scope is open, or the kernel has no memory for its list.
    fn add(&self, size: usize, block: Block) -> Result<(), Block> {
        // SAFETY: see the field.
        let list = self.is_open.get().then(|| unsafe { (*self.list.get()).assume_init_mut() });
        let Some(list) = list.and_then(|list| reserve(list, 1).map(|()| list)) else { return Err(block) };
        push(list, Entry { size, order: list.len(), block });
        Ok(())
    }
}

/// Swaps `list` with a spare one that is, or is not, `unmapped`.
fn swap_spare(list: &mut List, unmapped: bool) {
    if let Some(mut spare) = SPARE_LISTS.iter().filter_map(Mutex::try_lock).find(|it| (it.capacity() == 0) == unmapped)
    {
        core::mem::swap(list, &mut *spare);
    }
}

impl Sampler {
    pub(crate) fn begin_moves(&self) -> Outer {
        let mut list = List::new_in(Mapped);
        swap_spare(&mut list, false);
        Outer(self.moves.replace(Some(list)))
    }

    /// Lists a new block, or else returns false: it is then to be counted as any other.
    pub(crate) fn note_arrival(&self, address: usize, size: usize, free: Free) -> bool {
        let ticket = NonZeroU32::new(LAST_TICKET.fetch_add(1, Relaxed)).unwrap_or(NonZeroU32::MAX);
        self.moves.add(size, Block::New { address, ticket }).is_ok() && {
            live::keep(address, Sample { size, mark: None, charge: None, ticket: Some(ticket) }, free);
            true
        }
    }

    /// A block is freed during a scope.
    pub(crate) fn note_departure(&self, address: usize, size: usize, free: Free) {
        let sample = live::lift(address);
        if sample.as_ref().is_some_and(Sample::is_ticket) {
            return;
        }
        if let Err(Block::Freed(Some(sample))) = self.moves.add(size, Block::Freed(sample)) {
            sample.end(free);
        }
    }

    /// Ends a scope. `count` gets each block that replaces none.
    pub(crate) fn end_moves(&self, outer: Outer, free: Free, count: impl Fn(Change)) {
        let Some(mut list) = self.moves.replace(outer.0) else { return };
        for entry in &mut list {
            if matches!(entry.block, Block::New { address, ticket } if !live::has_ticket(address, ticket)) {
                entry.block = Block::Settled;
            }
        }
        list.sort_unstable_by_key(|it| (!matches!(it.block, Block::Freed(_)), Reverse(it.size), it.order));
        let middle = list.partition_point(|it| matches!(it.block, Block::Freed(_)));
        let (freed, new) = list.split_at_mut(middle);
        pair(freed, new, |old, new| old == new, free);
        // A clone leaves spare capacity behind, so the rest may be smaller than what they replace.
        pair(freed, new, |old, new| old >= new, free);
        for Entry { size, block, .. } in list.drain(..) {
            match block {
                Block::New { address, ticket } => count(Change { address, old_size: 0, size, ticket: Some(ticket) }),
                Block::Freed(Some(sample)) => sample.end(free),
                Block::Freed(None) | Block::Settled => {}
            }
        }
        if list.capacity() <= KEPT_ENTRIES {
            swap_spare(&mut list, true);
        }
    }
}

/// Gives each new block the sample of the first freed one that `fits` it. Both lists go from the largest to the smallest.
fn pair(freed: &mut [Entry], new: &mut [Entry], fits: fn(usize, usize) -> bool, free: Free) {
    let mut freed = freed.iter_mut().filter(|old| matches!(old.block, Block::Freed(_))).peekable();
    for Entry { size, block, .. } in new {
        let (&mut Block::New { address, ticket }, size) = (&mut *block, *size) else { continue };
        while freed.next_if(|old| old.size > size && !fits(old.size, size)).is_some() {}
        let Some(old) = freed.next_if(|old| fits(old.size, size)) else { continue };
        *block = Block::Settled;
        if let Block::Freed(sample) = replace(&mut old.block, Block::Settled) {
            super::record(None, Change { address, old_size: size, size, ticket: Some(ticket) }, sample, free);
        }
    }
}
