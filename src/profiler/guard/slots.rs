//! The places for guarded blocks, and what is known of the last block in each.
//!
//! ```text
//! one slot:  | closed | room for a block                 | closed |
//!                      closed pages | pattern | the block |
//! ```
//!
//! Nothing here takes a lock, so it may be used in a signal handler and across `fork`.

use core::ops::Range;
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::Placed;
use super::stack::{SharedStack, Stack};
use super::states::{State, States};
use crate::os::memory::{self, page_size};
use crate::os::profiling::faults;

/// Trades the address space and the mappings, two for each live block, against how long a freed block stays closed.
const SLOTS: usize = 512;
/// The largest block. Trades the blocks that can be guarded against how many can be at once.
const MOST_BYTES: usize = 16 << 10;
/// What live blocks may keep resident. It leaves at least half of the slots closed.
const LIVE_BYTES: usize = 4 << 20;
/// One call stack may have this share of the live blocks: keeps a long-lived table from taking every slot.
const LEAST_STACKS: usize = 8;
/// Unused at each end, so that no slot shares an entry of the heap's page map with a block of the heap.
pub(crate) const MARGIN: usize = 64 << 10;
/// Fills the rest of a block's pages, where an access does not fault.
const PATTERN: u8 = 0xa7;

/// Zeroes are a slot that was never used. Relaxed: the slot's state publishes it.
pub(super) struct Record {
    start: AtomicUsize,
    size: AtomicUsize,
    pub(super) allocated: SharedStack,
    pub(super) freed: SharedStack,
}

impl Record {
    pub(super) fn bytes(&self) -> Range<usize> {
        let start = self.start.load(Relaxed);
        start..start + self.size.load(Relaxed)
    }

    fn pages(&self) -> Range<usize> {
        let Range { start, end } = self.bytes();
        start - start % page_size()..end.next_multiple_of(page_size())
    }
}

/// Zeroes are valid, but for `base`.
pub(super) struct Slots {
    base: usize,
    states: States<SLOTS>,
    records: [Record; SLOTS],
}

#[derive(Clone, Copy)]
pub(super) struct Slot {
    state: &'static State,
    pub(super) record: &'static Record,
}

/// The room for a block in each slot. As much again is always closed, half on each side.
fn room() -> usize {
    MOST_BYTES.max(2 * page_size())
}

pub(crate) fn fits(size: usize, align: usize) -> bool {
    size <= MOST_BYTES && align <= page_size()
}

impl Slots {
    pub(super) fn new() -> Option<&'static Self> {
        let slots = memory::map(size_of::<Self>().next_multiple_of(page_size()))?.cast::<Self>();
        let base = faults::map_closed(MARGIN + SLOTS * 2 * room() + MARGIN)? + MARGIN;
        // SAFETY: the mapping is ours, is zeroed, and stays for ever.
        unsafe {
            (*slots.as_ptr()).base = base;
            Some(slots.as_ref())
        }
    }

    /// The slot around an address.
    pub(super) fn find(&'static self, address: usize) -> Option<Slot> {
        let index = address.checked_sub(self.base)? / (2 * room());
        Some(Slot { state: self.states.0.get(index)?, record: &self.records[index] })
    }

    /// Takes a block that [`fits`], and ends as near to a closed page as its alignment allows.
    pub(super) fn alloc(&self, size: usize, align: usize, stack: &Stack) -> Option<Placed> {
        let (stack_hash, most_live) = (stack.hash(), LIVE_BYTES / MOST_BYTES.max(page_size()));
        let index = self.states.claim(stack_hash, most_live, most_live / LEAST_STACKS)?;
        let (record, end) = (&self.records[index], self.base + index * 2 * room() + room() / 2 * 3);
        let start = (end - size) / align * align;
        if !faults::open(start - start % page_size()..end) {
            self.states.0[index].give_up();
            return None;
        }
        let forgotten = Some(record.start.swap(start, Relaxed)).filter(|&start| start != 0);
        record.size.store(size, Relaxed);
        record.allocated.set(stack);
        let pages = record.pages();
        // SAFETY: the pages are open, and ours.
        unsafe { ptr::with_exposed_provenance_mut::<u8>(pages.start).write_bytes(PATTERN, pages.len()) };
        self.states.0[index].publish(stack_hash);
        Some(Placed { block: NonNull::new(ptr::with_exposed_provenance_mut(start))?, forgotten })
    }
}

impl Slot {
    pub(super) fn is_live(self) -> bool {
        self.state.is_live()
    }

    /// Begins to free the block, unless it is not live.
    pub(super) fn seize(self) -> bool {
        self.state.seize()
    }

    /// A byte beside the block that the program has changed: the first after it, or else the last before it.
    ///
    /// # Safety
    /// The caller has seized the slot.
    pub(super) unsafe fn stray_write(self) -> Option<usize> {
        let (bytes, pages) = (self.record.bytes(), self.record.pages());
        // SAFETY: the caller's promise, so the pages are open.
        let read = |part: Range<usize>| unsafe {
            core::slice::from_raw_parts(ptr::with_exposed_provenance::<u8>(part.start), part.len())
        };
        let after = read(bytes.end..pages.end).iter().position(|&byte| byte != PATTERN).map(|at| bytes.end + at);
        after.or_else(|| Some(pages.start + read(pages.start..bytes.start).iter().rposition(|&byte| byte != PATTERN)?))
    }

    /// # Safety
    /// The caller has seized the slot, and gives up its block.
    pub(super) unsafe fn free(self, stack: &Stack) {
        self.record.freed.set(stack);
        // SAFETY: the caller's promise.
        unsafe { faults::close(self.record.pages()) };
        self.state.close();
    }
}
