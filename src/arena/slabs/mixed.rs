//! A mixed slab: one that holds blocks of any size. Two bitmaps, with a bit for each grain of 16 bytes, say what is
//! free and where blocks end.
//!
//! A new one starts with its bitmaps. In one whose class has fallen out of use, the survivors stay where they are, and
//! so does the old bitmap, for threads that have not seen the change.

use core::ops::Range;
use core::ptr::NonNull;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::bits::{self, WORD_BITS};
use super::slab::Slab;
use crate::arena::class::Class;
use crate::arena::front::Slot;
use crate::fault::Fault;
use crate::heap::MIN_ALIGN;
use crate::region::{GRANULE, Pages, Span};

pub(super) const GRAIN: usize = MIN_ALIGN;
const GRAINS: usize = GRANULE / GRAIN;

/// The arena's lock guards changes. Relaxed atomics, since a block's user reads its bits, which then stay as they are.
#[repr(C)]
pub(super) struct Bitmaps {
    free: [AtomicU64; GRAINS / WORD_BITS],
    /// Set for a block's last grain and for the one before it, and for none between. In a gap it means nothing.
    ends: [AtomicU64; GRAINS / WORD_BITS],
}

/// A handle on a mixed slab. All but `live_size` needs the lock of the arena that owns it.
#[derive(Clone, Copy)]
pub(in crate::arena) struct Mixed {
    slab: Slab,
    bitmaps: &'static Bitmaps,
}

impl Mixed {
    /// Makes an empty one, unless the limit refuses its first page.
    ///
    /// # Safety
    /// The caller holds the span, which is one granule.
    pub(super) unsafe fn new(span: Span) -> Option<Self> {
        // SAFETY: the caller holds the granule, and this class needs no bitmap of its own.
        let mixed = unsafe {
            Pages::around(span.address()..span.address() + size_of::<Bitmaps>()).try_touch().then_some(())?;
            Self::convert(Slab::new(span, Class::INTERNAL_WIDE, None), span.start())
        };
        mixed.mark_used(0..mixed.own_grains());
        Some(mixed)
    }

    /// The grains that hold the bitmaps, which count as neither used nor free.
    fn own_grains(self) -> usize {
        if NonNull::from(self.bitmaps).cast() == self.slab.span().start() { size_of::<Bitmaps>() / GRAIN } else { 0 }
    }

    /// Describes a slab's blocks in `storage`. Its blocks are whole grains.
    ///
    /// # Safety
    /// The caller holds the slab, and gives it `storage`, which has room for the bitmaps.
    pub(super) unsafe fn convert(slab: Slab, storage: NonNull<u8>) -> Self {
        let storage = storage.cast::<Bitmaps>();
        // SAFETY: the caller's promise.
        let mixed = unsafe {
            storage.write_bytes(0, 1);
            Self { slab, bitmaps: storage.as_ref() }
        };
        bits::assign(&mixed.bitmaps.free, 0..GRAINS, true);
        let grains = slab.block_size() / GRAIN;
        slab.used_blocks().for_each(|index| mixed.mark_used(index * grains..(index + 1) * grains));
        slab.become_mixed(storage, slab.used() * grains);
        mixed
    }

    pub(in crate::arena) fn of(slab: Slab) -> Option<Self> {
        // SAFETY: the bitmaps stay for as long as the slab.
        slab.mixed_bitmaps().map(|bitmaps| Self { slab, bitmaps: unsafe { bitmaps.as_ref() } })
    }

    pub(super) fn slab(self) -> Slab {
        self.slab
    }

    pub(super) fn free_bits(self) -> &'static [AtomicU64] {
        &self.bitmaps.free
    }

    fn mark_used(self, grains: Range<usize>) {
        let Bitmaps { free, ends } = self.bitmaps;
        bits::assign(free, grains.clone(), false);
        bits::assign(ends, grains.start..grains.end - 1, false);
        for end in [grains.start.saturating_sub(1)..grains.start, grains.end - 1..grains.end] {
            bits::assign(ends, end, true);
        }
    }

    /// The size of the block at `address`. Aborts unless one starts there and has left the slab.
    #[inline]
    pub(in crate::arena) fn live_size(self, address: usize) -> usize {
        let (first, Bitmaps { free, ends }) = (address % GRANULE / GRAIN, self.bitmaps);
        if bits::is_set(free, first) {
            Fault::DoubleFree.abort(address);
        }
        if address % GRAIN != 0 || first < self.own_grains() || (first > 0 && !bits::is_set(ends, first - 1)) {
            Fault::InteriorPointer.abort(address);
        }
        (bits::next(ends, first, true) + 1 - first) * GRAIN
    }

    fn gaps(self) -> impl Iterator<Item = Range<usize>> {
        let mut end = 0;
        core::iter::from_fn(move || {
            let start = Some(bits::next(&self.bitmaps.free, end, true)).filter(|&start| start < GRAINS)?;
            end = bits::next(&self.bitmaps.free, start, false);
            Some(start..end)
        })
    }

    pub(super) fn widest_gap(self) -> usize {
        self.gaps().map(|gap| gap.len() * GRAIN).max().unwrap_or(0)
    }

    /// Cuts blocks from the lowest gaps that hold them, into `slots` from its end down. Both `size` and `align`
    /// are whole grains. Returns how many, and if those are too few, the widest gap that is left. It adds the gaps that
    /// it looks at to `searched`.
    pub(super) fn take(self, size: usize, align: usize, slots: &[Slot], searched: &mut u32) -> (usize, Option<usize>) {
        let (grains, mut empty, mut widest) = (size / GRAIN, slots.len(), 0);
        for gap in self.gaps() {
            *searched = searched.wrapping_add(1);
            let first = (gap.start + align / GRAIN - 1) & !(align / GRAIN - 1);
            let mut next = first;
            while empty > 0 && next + grains <= gap.end {
                // SAFETY: the block is free, and in this slab.
                unsafe {
                    let block = self.slab.span().start().add(next * GRAIN);
                    if !Pages::around(block.addr().get()..block.addr().get() + size).try_touch() {
                        break;
                    }
                    slots[empty - 1].set(block.as_ptr());
                }
                self.mark_used(next..next + grains);
                (next, empty) = (next + grains, empty - 1);
            }
            if empty == 0 {
                break;
            }
            widest = widest.max(if next == first { gap.len() } else { (first - gap.start).max(gap.end - next) });
        }
        self.slab.set_used(self.slab.used() + (slots.len() - empty) * grains);
        (slots.len() - empty, (empty > 0).then_some(widest * GRAIN))
    }

    /// Frees a block. Returns its size, and that of the gap that it becomes part of.
    pub(super) fn put(self, address: usize) -> (usize, usize) {
        let (first, size, free) = (address % GRANULE / GRAIN, self.live_size(address), &self.bitmaps.free);
        bits::assign(free, first..first + size / GRAIN, true);
        self.slab.set_used(self.slab.used() - size / GRAIN);
        (size, (bits::next(free, first, false) - bits::start_of_run(free, first)) * GRAIN)
    }

    /// Whether the count agrees with the bitmaps, and a block ends before each gap.
    pub(in crate::arena) fn is_consistent(self) -> bool {
        let free = self.bitmaps.free.iter().map(|word| word.load(Relaxed).count_ones() as usize).sum::<usize>();
        free + self.slab.used() + self.own_grains() == GRAINS
            && self.gaps().all(|gap| gap.start == 0 || bits::is_set(&self.bitmaps.ends, gap.start - 1))
    }
}
