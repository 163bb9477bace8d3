//! A slab: one granule of equal blocks, with a bitmap of the free ones kept outside it.
//!
//! So freeing touches no block, free pages can be purged, and blocks come out in address order.

use core::cell::Cell;
use core::ptr::NonNull;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::bits::{self, WORD_BITS};
use super::mixed::{self, Bitmaps, Mixed};
use crate::arena::class::Class;
use crate::arena::front::Slot;
use crate::arena::seal::Seal;
use crate::fault::{Fault, HARDENED};
use crate::region::pages::{self, UNIT};
use crate::region::{GRANULE, Granule, Pages, Span};

const INLINE_WORDS: usize = 8;

/// Which of its class's lists a slab is on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::arena) enum Place {
    /// On none: it has no free block.
    Full,
    /// It may have free pages that are dirty.
    Changed,
    /// No block was freed since a sweep found nothing more to purge.
    Settled,
    /// As `Settled`, and each of its free blocks needs a page that the limit has refused.
    Hollow,
    /// On none: a sweep holds it, and no block may leave it.
    Withdrawn,
}

/// `capacity - used` bits are set, and none in the words before `first_word`. The arena's lock guards the
/// cells. The words are Relaxed atomics, since a block's user may read its bit.
///
/// Once the slab is `mixed`, `used` and `freed` count its grains, and `first_word` is its bin.
#[repr(C)]
struct Header {
    words: NonNull<AtomicU64>,
    /// Set before the slab's entry says that it is mixed.
    mixed: Cell<Option<NonNull<Bitmaps>>>,
    /// Divides an offset by the size of a block, in 32-bit fixed point.
    reciprocal: u32,
    /// The free blocks that may be resident: those that were freed since it was last settled, less those taken.
    freed: Cell<u16>,
    used: Cell<u16>,
    capacity: u16,
    /// The blocks from here up were never handed out.
    virgin: Cell<u16>,
    class: Class,
    first_word: Cell<u8>,
    place: Cell<Place>,
}

#[repr(C)]
struct Notes {
    header: Header,
    inline_words: [AtomicU64; INLINE_WORDS],
}

/// A handle on a slab. All but `live_size` needs the lock of the arena that owns it.
#[derive(Clone, Copy)]
pub(in crate::arena) struct Slab(Span);

impl Slab {
    /// The class of the bitmap for a slab of `class`, unless that fits its descriptor.
    pub(super) fn bitmap_class(class: Class) -> Option<Class> {
        match (GRANULE / class.size()).div_ceil(WORD_BITS) {
            ..=INLINE_WORDS => None,
            words if words * size_of::<u64>() <= Class::INTERNAL.size() => Some(Class::INTERNAL),
            _ => Some(Class::INTERNAL_WIDE),
        }
    }

    /// # Safety
    /// The caller holds the span, which is one granule, and `bitmap` if the class needs one.
    pub(in crate::arena) unsafe fn new(span: Span, class: Class, bitmap: Option<NonNull<u8>>) -> Self {
        let notes = span.notes::<Notes>();
        let size = class.size() as u32;
        let capacity = GRANULE as u32 / size;
        let word_count = (capacity as usize).div_ceil(WORD_BITS);
        // SAFETY: the notes and the bitmap are the caller's, and have room for all the words.
        unsafe {
            let words = bitmap.map_or(notes.byte_add(core::mem::offset_of!(Notes, inline_words)).cast(), NonNull::cast);
            words.write_bytes(0xFF, word_count - 1);
            words.add(word_count - 1).write(AtomicU64::new(u64::MAX >> (word_count * WORD_BITS - capacity as usize)));
            notes.cast().write(Header {
                words,
                mixed: Cell::new(None),
                reciprocal: u32::MAX / size + 1,
                freed: Cell::new(0),
                used: Cell::new(0),
                capacity: capacity as u16,
                virgin: Cell::new(0),
                class,
                first_word: Cell::new(0),
                place: Cell::new(Place::Changed),
            });
        }
        Self(span)
    }

    /// # Safety
    /// The span is a slab, and stays one while the handle is used.
    #[inline(always)]
    pub(in crate::arena) unsafe fn from_span(span: Span) -> Self {
        Self(span)
    }

    /// # Safety
    /// As for `from_span`.
    #[inline(always)]
    pub(in crate::arena) unsafe fn in_granule(granule: Granule) -> Self {
        // SAFETY: a slab is a span.
        Self(unsafe { Span::starting_in(granule) })
    }

    #[inline(always)]
    fn header(&self) -> &Header {
        // SAFETY: `new` wrote it.
        unsafe { self.0.notes().as_ref() }
    }

    /// `index` is that of a word that has blocks, or of the offset of a byte in the granule.
    #[inline(always)]
    fn word(&self, index: usize) -> &AtomicU64 {
        // SAFETY: either kind of bitmap has room for one bit more than the slab has blocks, or the
        // blocks fill the granule.
        unsafe { self.header().words.add(index).as_ref() }
    }

    #[inline(always)]
    fn index_of(self, address: usize) -> usize {
        (((address % GRANULE) as u64 * u64::from(self.header().reciprocal)) >> 32) as usize
    }

    pub(in crate::arena) fn span(self) -> Span {
        self.0
    }

    #[inline]
    pub(in crate::arena) fn class(self) -> Class {
        self.header().class
    }

    #[inline]
    pub(super) fn block_size(self) -> usize {
        self.class().size()
    }

    /// The bytes that `used` and `freed` count in.
    #[inline]
    pub(in crate::arena) fn step(self) -> usize {
        if self.mixed_bitmaps().is_some() { mixed::GRAIN } else { self.block_size() }
    }

    #[inline]
    pub(in crate::arena) fn freed(self) -> usize {
        self.header().freed.get().into()
    }

    #[inline]
    pub(super) fn set_freed(self, freed: usize) {
        self.header().freed.set(freed as u16);
    }

    /// The blocks of other slabs that hold its bitmaps.
    pub(super) fn storage(self) -> [Option<NonNull<u8>>; 2] {
        [
            Self::bitmap_class(self.class()).map(|_| self.header().words.cast()),
            self.mixed_bitmaps().map(NonNull::cast).filter(|&bitmaps| bitmaps != self.0.start()),
        ]
    }

    #[inline]
    pub(in crate::arena) fn place(self) -> Place {
        self.header().place.get()
    }

    #[inline]
    pub(in crate::arena) fn set_place(self, place: Place) {
        self.header().place.set(place);
    }

    #[inline]
    pub(in crate::arena) fn is_full(self) -> bool {
        self.header().used.get() == self.header().capacity
    }

    #[inline]
    pub(in crate::arena) fn used(self) -> usize {
        self.header().used.get().into()
    }

    /// Whether a quarter of it or more is empty.
    pub(in crate::arena) fn is_thin(self) -> bool {
        self.used() * self.step() < GRANULE / 4 * 3
    }

    #[inline]
    pub(super) fn set_used(self, used: usize) {
        self.header().used.set(used as u16);
    }

    fn words(&self) -> &[AtomicU64] {
        let count = usize::from(self.header().capacity).div_ceil(WORD_BITS);
        // SAFETY: `new` wrote that many.
        unsafe { NonNull::slice_from_raw_parts(self.header().words, count).as_ref() }
    }

    pub(super) fn used_blocks(self) -> impl Iterator<Item = usize> {
        (0..self.header().capacity.into()).filter(move |&index| !bits::is_set(self.words(), index))
    }

    pub(super) fn become_mixed(self, bitmaps: NonNull<Bitmaps>, used_grains: usize) {
        self.header().mixed.set(Some(bitmaps));
        self.set_used(used_grains);
    }

    #[inline]
    pub(super) fn mixed_bitmaps(self) -> Option<NonNull<Bitmaps>> {
        self.header().mixed.get()
    }

    pub(super) fn bin(self) -> usize {
        self.header().first_word.get().into()
    }

    pub(super) fn set_bin(self, bin: usize) {
        self.header().first_word.set(bin as u8);
    }

    /// The size of the block at `address`. Aborts unless one starts there and has left the slab.
    #[inline(always)]
    pub(in crate::arena) fn live_size(self, address: usize) -> usize {
        let index = self.index_of(address);
        if !self.class().starts_block(address) {
            Fault::InteriorPointer.abort(address);
        }
        if self.word(index / WORD_BITS).load(Relaxed) & 1 << (index % WORD_BITS) != 0 {
            Fault::DoubleFree.abort(address);
        }
        self.block_size()
    }

    /// Moves the lowest free blocks into `slots`, from its end down, and returns how many. Stops
    /// early only when the slab is full, or at the memory limit.
    #[inline]
    pub(in crate::arena) fn take(self, slots: &[Slot]) -> usize {
        let header = self.header();
        let size = header.class.size();
        let resident = pages::all_in_use(self.0.first());
        // So that a bit is sure to be found for each slot.
        let slots = &slots[slots.len().saturating_sub(usize::from(header.capacity) - self.used())..];
        let (mut index, mut empty) = (usize::from(header.first_word.get()), slots.len());
        while empty > 0 {
            while self.word(index).load(Relaxed) == 0 {
                index += 1;
            }
            let base = self.0.start().as_ptr().wrapping_add(index * WORD_BITS * size);
            let (mut word, mut next) = (self.word(index).load(Relaxed), empty);
            if word == u64::MAX && next >= WORD_BITS {
                (word, next) = (0, next - WORD_BITS);
                let mut block = base.wrapping_add(WORD_BITS * size);
                for slot in &slots[next..next + WORD_BITS] {
                    block = block.wrapping_sub(size);
                    slot.set(block);
                }
            }
            while word != 0 && next > 0 {
                next -= 1;
                slots[next].set(base.wrapping_add(word.trailing_zeros() as usize * size));
                word &= word - 1;
            }
            if (!resident || HARDENED) && !self.prepare(&slots[next..empty]) {
                break;
            }
            self.word(index).store(word, Relaxed);
            empty = next;
        }
        header.first_word.set(index as u8);
        self.set_used(self.used() + slots.len() - empty);
        slots.len() - empty
    }

    /// As `take`, of the first free blocks in a row whose own pages can be had.
    pub(super) fn take_any(self, slots: &[Slot]) -> usize {
        let (capacity, mut empty) = (usize::from(self.header().capacity), slots.len());
        let (mut index, size) = (bits::next(self.words(), 0, true), self.block_size());
        while index < capacity && empty > 0 {
            slots[empty - 1].set(self.0.start().as_ptr().wrapping_add(index * size));
            if self.prepare(&slots[empty - 1..empty]) {
                bits::assign(self.words(), index..index + 1, false);
                empty -= 1;
            } else if empty < slots.len() || (HARDENED && index >= self.header().virgin.get().into()) {
                // Blocks that were never handed out get their first seal in order.
                break;
            } else {
                // If it lies in one page, no block that ends there can be had either.
                index = index.max(((index * size + 1).next_multiple_of(pages::UNIT) / size).saturating_sub(1));
            }
            index = bits::next(self.words(), index + 1, true);
        }
        self.set_used(self.used() + slots.len() - empty);
        slots.len() - empty
    }

    /// Marks the pages of blocks that are about to leave, highest first in `slots`, as in use.
    fn prepare(self, slots: &[Slot]) -> bool {
        let (Some(highest), Some(lowest)) = (slots.first(), slots.last()) else { return true };
        let header = self.header();
        // SAFETY: the range is in this slab.
        if !unsafe { Pages::around(lowest.get().addr()..highest.get().addr() + header.class.size()) }.try_touch() {
            return false;
        }
        if HARDENED {
            // A block that was freed keeps its seal, for the front to check, unless it was purged.
            let virgin = self.0.address() + usize::from(header.virgin.get()) * header.class.size();
            for block in slots.iter().filter_map(|slot| NonNull::new(slot.get())) {
                // SAFETY: the block is free.
                let seal = unsafe { Seal::of(block) };
                if block.addr().get() >= virgin || seal.is_wiped() {
                    seal.set(0);
                }
            }
            header.virgin.set(header.virgin.get().max(self.index_of(highest.get().addr()) as u16 + 1));
        }
        true
    }

    /// Frees the blocks at the front of `slots` that lie in this slab, and returns how many. The
    /// first one does.
    #[inline(always)]
    pub(in crate::arena) fn put(self, slots: &[Slot]) -> usize {
        let header = self.header();
        let (start, words, reciprocal) = (self.0.address(), header.words, u64::from(header.reciprocal));
        let (mut first_word, mut count) = (usize::from(header.first_word.get()), 0);
        for address in slots.iter().map(|slot| slot.get().addr()) {
            let offset = address ^ start;
            if offset >= GRANULE {
                break;
            }
            let index = ((offset as u64 * reciprocal) >> 32) as usize;
            // SAFETY: as in `word`.
            let word = unsafe { words.add(index / WORD_BITS).as_ref() };
            let before = word.load(Relaxed);
            let after = before | 1 << (index % WORD_BITS);
            if after == before {
                Fault::DoubleFree.abort(address);
            }
            word.store(after, Relaxed);
            first_word = first_word.min(index / WORD_BITS);
            count += 1;
        }
        header.first_word.set(first_word as u8);
        self.set_used(self.used().wrapping_sub(count));
        self.set_freed(self.freed() + count);
        count
    }

    /// The stretches of pages that hold no block in use now.
    pub(in crate::arena) fn free_pages(self) -> impl Iterator<Item = Pages> {
        let capacity = usize::from(self.header().capacity);
        let is_free = |unit: &usize| match Mixed::of(self) {
            Some(mixed) => {
                bits::all_set(mixed.free_bits(), unit * UNIT / mixed::GRAIN..(unit + 1) * UNIT / mixed::GRAIN)
            }
            None => {
                let blocks = self.index_of(unit * UNIT)..capacity.min(self.index_of((unit + 1) * UNIT - 1) + 1);
                bits::all_set(self.words(), blocks)
            }
        };
        let mut units = (0..GRANULE / UNIT).filter(is_free).fold(0_u32, |units, unit| units | 1 << unit);
        let start = self.0.address();
        core::iter::from_fn(move || {
            let first = (units != 0).then(|| units.trailing_zeros())?;
            let end = first + (units >> first).trailing_ones();
            units &= u32::MAX << end;
            // SAFETY: the range is in this slab.
            Some(unsafe { Pages::within(start + first as usize * UNIT..start + end as usize * UNIT) })
        })
    }

    /// Whether the counts agree with the bitmap.
    pub(in crate::arena) fn is_consistent(self) -> bool {
        let first_free = bits::next(self.words(), 0, true) / WORD_BITS;
        self.used_blocks().count() == self.used() && first_free >= self.header().first_word.get().into()
    }
}
