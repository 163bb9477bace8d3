//! Other arenas' blocks that wait, sorted by owner, until there are enough for each to be worth an atomic operation.
//!
//! It lasts from one flush to the next, so batches stay long when the blocks have hundreds of owners. A sweep sends
//! what is left.

use core::ptr::{self, NonNull};

use super::{Batch, capacity_in};
use crate::arena::class::Class;
use crate::arena::front::Slot;
use crate::arena::{Arena, table};
use crate::region::GRANULE;

/// Owners whose numbers are this far apart share a place, and then each sends the other's chain early.
const PLACES: usize = 512;
/// All is sent once the owners have this many blocks or bytes on average, or this many bytes in all. They trade what
/// waits here against atomic operations.
const BLOCKS_PER_OWNER: usize = 32;
const BYTES_PER_OWNER: usize = 32 << 10;
const MOST_BYTES: usize = 2 << 20;
/// Blocks that carry fewer addresses than this are worth a buffer.
const FEW_ENTRIES: u8 = 14;

const WORD_BITS: usize = u64::BITS as usize;

/// The batches for one owner. There are none while `newest` is `None`.
struct Chain {
    newest: Option<Batch>,
    /// With its entries, once there is a newer one.
    oldest: Option<Batch>,
    /// The batch that the newest is to point at, or null.
    previous: *mut u8,
    owner: u32,
    oldest_entries: u8,
    entries: u8,
    capacity: u8,
}

impl Chain {
    /// Makes `batch` the newest, with room for `capacity` entries.
    fn extend(&mut self, batch: Batch, capacity: u8) {
        if let Some(newest) = self.newest {
            newest.link(self.previous, self.entries);
            if self.oldest.is_none() {
                (self.oldest, self.oldest_entries) = (Some(newest), self.entries);
            }
            self.previous = newest.block().as_ptr();
        }
        (self.newest, self.entries, self.capacity) = (Some(batch), 0, capacity);
    }

    /// Adds the blocks from the first of `blocks` on that lie in its granule, and returns how many.
    #[inline]
    fn add(&mut self, blocks: &[Slot], capacity: u8, mut buffer: impl FnMut(usize) -> Option<NonNull<u8>>) -> usize {
        let (first, mut next) = (blocks[0].get().addr(), 0);
        let neighbour = |index: usize| blocks.get(index).map(Slot::get).filter(|block| block.addr() ^ first < GRANULE);
        loop {
            if let Some(newest) = self.newest {
                let mut entries = usize::from(self.entries);
                for block in (next..next + usize::from(self.capacity) - entries).map_while(neighbour) {
                    // SAFETY: the batch is ours, and has that many slots.
                    unsafe { newest.slots().add(entries).write(Slot::new(block)) };
                    (entries, next) = (entries + 1, next + 1);
                }
                self.entries = entries as u8;
            }
            let Some(block) = neighbour(next).and_then(NonNull::new) else { return next };
            // A chain that has got this long is likely to get longer.
            let wraps = capacity < FEW_ENTRIES && self.oldest.is_some();
            if let Some(buffer) = wraps.then(|| buffer(blocks.len() - next)).flatten() {
                self.extend(Batch(buffer), capacity_in(Class::INTERNAL));
            } else {
                self.extend(Batch(block), capacity);
                next += 1;
            }
        }
    }

    fn send(&mut self) {
        let Some(newest) = self.newest.take() else { return };
        newest.link(core::mem::replace(&mut self.previous, ptr::null_mut()), self.entries);
        let (oldest, entries) =
            self.oldest.take().map_or((newest, self.entries), |oldest| (oldest, self.oldest_entries));
        table::get(self.owner as usize).deliver(newest, oldest, entries);
    }
}

/// `owners` bits are set in `occupied`, one for each chain that has a batch. Valid when all zeroes, and only the
/// places in use are ever touched.
#[repr(C)]
pub(in crate::arena) struct Outbox {
    owners: usize,
    blocks: usize,
    bytes: usize,
    occupied: [u64; PLACES / WORD_BITS],
    chains: [Chain; PLACES],
}

impl Outbox {
    pub(in crate::arena) fn is_empty(&self) -> bool {
        self.owners == 0
    }

    /// Takes the first of `blocks` and those after it in the same granule, and returns how many.
    /// `buffer` is told how many blocks are left.
    ///
    /// # Safety
    /// The caller gives up those blocks, which are `owner`'s and can serve `class`, and any block that `buffer`
    /// returns, which is of `Class::INTERNAL`.
    #[inline]
    pub(in crate::arena) unsafe fn add(
        &mut self,
        owner: &'static Arena,
        class: Class,
        blocks: &[Slot],
        buffer: impl FnMut(usize) -> Option<NonNull<u8>>,
    ) -> usize {
        let (number, place) = (owner.number() as u32, owner.number() % PLACES);
        let chain = &mut self.chains[place];
        if chain.newest.is_none() {
            self.owners += 1;
            self.occupied[place / WORD_BITS] |= 1 << (place % WORD_BITS);
        } else if chain.owner != number {
            chain.send();
        }
        chain.owner = number;
        let count = chain.add(blocks, capacity_in(class), buffer);
        (self.blocks, self.bytes) = (self.blocks + count, self.bytes + count * class.size());
        count
    }

    #[inline]
    pub(in crate::arena) fn send_if_due(&mut self) {
        let is_due = || {
            self.blocks >= self.owners * BLOCKS_PER_OWNER || self.bytes >= MOST_BYTES.min(self.owners * BYTES_PER_OWNER)
        };
        if !self.is_empty() && is_due() {
            self.send();
        }
    }

    #[inline(never)]
    pub(in crate::arena) fn send(&mut self) {
        if self.is_empty() {
            return;
        }
        for (index, word) in self.occupied.iter_mut().enumerate() {
            while *word != 0 {
                self.chains[index * WORD_BITS + word.trailing_zeros() as usize].send();
                *word &= *word - 1;
            }
        }
        (self.owners, self.blocks, self.bytes) = (0, 0, 0);
    }
}
