//! An arena's mixed slabs, by their widest gap. They let the holes of one size serve another before the heap grows,
//! and the first few blocks of every class share pages.

use core::ptr::{self, NonNull};

use super::mixed::{GRAIN, Mixed};
use super::{Place, Slab, Slabs};
use crate::arena::Arena;
use crate::arena::class::{Class, MOST_ALIGNED, MOST_SMALL, SLAB_CLASSES};
use crate::arena::front::Slot;
use crate::arena::seal::Seal;
use crate::fault::{HARDENED, key};
use crate::region::{self, Entry, GRANULE, Kind, SpanList};

/// Smaller blocks are too many to be worth finding holes for, one by one.
const LEAST_MIXED: usize = 32;
/// A class gives up slabs while this share of them is empty, and that is at least this much. Less comes and goes. Once
/// the holes are as much, a slab's worth is enough, or every class could keep that floor.
const ROOM_SHARE: usize = 16;
const LEAST_ROOM: usize = 256 << 10;
/// The mixed slabs that one request may look at, and the slabs that it may convert.
const TRIES: usize = 8;
const CONVERSIONS: usize = 32;

pub(super) const BINS: usize = u64::BITS as usize;

/// Eight bins to a doubling. The last has the gaps from about 15 KiB up.
fn bin_of(gap: usize) -> usize {
    let grains = gap / GRAIN;
    let doublings = (grains | 8).ilog2() as usize - 3;
    (doublings * 8 + (grains >> doublings)).min(BINS - 1)
}

/// Whether a class's first blocks may share a slab. Never if hardened: a freed block's seal would go unchecked.
#[inline]
pub(super) fn can_start_cold(class: Class) -> bool {
    !HARDENED && class.has_list() && class.size() <= MOST_SMALL
}

/// Whether holes may serve any number of a class's blocks.
#[inline]
pub(super) fn can_serve(class: Class) -> bool {
    can_start_cold(class) && class.size() >= LEAST_MIXED && class.size() % GRAIN == 0
}

/// Valid when all zeroes.
#[repr(C)]
pub(in crate::arena) struct Holes {
    occupied: u64,
    pub(in crate::arena) slabs: usize,
    /// The bytes in all their blocks, and in those that are too large for a class.
    pub(in crate::arena) used_bytes: usize,
    pub(in crate::arena) large_bytes: usize,
    /// All that requests have looked at. It wraps.
    pub(in crate::arena) gaps_searched: u32,
    /// The blocks of each class.
    blocks: [u32; SLAB_CLASSES],
    /// The changed and the settled slabs. A slab's bin is never below that of its widest gap, and is that one after a
    /// request has found too little there.
    bins: [[SpanList; 2]; BINS],
}

impl Holes {
    pub(in crate::arena) fn blocks(&self, class: Class) -> usize {
        self.blocks[class.slab_index()] as usize
    }

    pub(in crate::arena) fn free_bytes(&self) -> usize {
        self.slabs * GRANULE - self.used_bytes
    }

    /// Whether there are more than the cold starts have left.
    pub(super) fn are_many(&self) -> bool {
        self.free_bytes() > LEAST_ROOM
    }

    pub(in crate::arena) fn listed(&self) -> usize {
        self.bins.as_flattened().iter().map(SpanList::len).sum()
    }

    pub(super) fn changed(&self, bin: usize) -> usize {
        self.bins[bin][0].len()
    }

    fn list_of(&mut self, slab: Slab) -> &mut SpanList {
        &mut self.bins[slab.bin()][usize::from(slab.place() != Place::Changed)]
    }

    pub(super) fn file(&mut self, slab: Slab) {
        self.list_of(slab).push_front(slab.span());
        self.occupied |= 1 << slab.bin();
    }

    fn remove(&mut self, slab: Slab) {
        self.list_of(slab).remove(slab.span());
        let is_empty = self.bins[slab.bin()].iter().all(|list| list.len() == 0);
        self.occupied &= !(u64::from(is_empty) << slab.bin());
    }

    /// Takes the slab that has been on a list longest off it.
    fn take_oldest(&mut self, bin: usize, lists: usize) -> Option<Slab> {
        // SAFETY: a bin lists only slabs.
        let slab = unsafe { Slab::from_span(self.bins.get(bin)?[..lists].iter().find_map(SpanList::back)?) };
        self.remove(slab);
        Some(slab)
    }

    pub(super) fn take_oldest_changed(&mut self, bin: usize) -> Option<Slab> {
        self.take_oldest(bin, 1)
    }
}

impl Slabs {
    /// Cuts blocks from mixed slabs, into `slots` from its end down, and returns how many.
    #[inline]
    pub(super) fn fill_from_holes(&mut self, size: usize, align: usize, slots: &[Slot]) -> usize {
        if self.holes.occupied >> bin_of(size) == 0 { 0 } else { self.search_holes(size, align, slots) }
    }

    #[inline(never)]
    fn search_holes(&mut self, size: usize, align: usize, slots: &[Slot]) -> usize {
        let (mut empty, mut least) = (slots.len(), bin_of(size));
        for _ in 0..TRIES {
            let bin = least + (self.holes.occupied >> least).trailing_zeros() as usize;
            let Some(mixed) = self.holes.take_oldest(bin, 2).and_then(Mixed::of) else { break };
            let taken = self.cut(mixed, size, align, &slots[..empty]);
            self.holes.file(mixed.slab());
            empty -= taken;
            // After a gap that was too narrow or out of line, only those that are sure to fit.
            least =
                if taken == 0 { (bin_of((size + align).max(2 * GRAIN) - 2 * GRAIN) + 1).min(BINS - 1) } else { least };
            if empty == 0 {
                break;
            }
        }
        slots.len() - empty
    }

    /// As `fill_from_holes`, from a slab that is on no list.
    fn cut(&mut self, mixed: Mixed, size: usize, align: usize, slots: &[Slot]) -> usize {
        let (slab, (taken, widest)) = (mixed.slab(), mixed.take(size, align, slots, &mut self.holes.gaps_searched));
        let reused = (taken * size / GRAIN).min(slab.freed());
        slab.set_bin(widest.map_or(slab.bin(), bin_of));
        slab.set_freed(slab.freed() - reused);
        self.freed_bytes -= reused * GRAIN;
        self.used_bytes += taken * size;
        self.count_mixed(size, taken as i32);
        taken
    }

    fn count_mixed(&mut self, size: usize, change: i32) {
        let bytes = change as isize * size as isize;
        self.holes.used_bytes = self.holes.used_bytes.wrapping_add_signed(bytes);
        match Class::for_malloc(size).map(|class| &mut self.holes.blocks[class.slab_index()]) {
            Some(blocks) => *blocks = blocks.wrapping_add_signed(change),
            None => self.holes.large_bytes = self.holes.large_bytes.wrapping_add_signed(bytes),
        }
    }

    /// As `fill_from_holes`, after mixing slabs of the class that has the most room, if any has enough.
    /// `at_limit`, any room is.
    #[cold]
    pub(super) fn fill_by_mixing(
        &mut self,
        owner: &'static Arena,
        size: usize,
        align: usize,
        slots: &[Slot],
        at_limit: bool,
    ) -> usize {
        let may_mix = |class: &Class| can_start_cold(*class) && class.size() % GRAIN == 0;
        let floor = if self.holes.are_many() { GRANULE } else { LEAST_ROOM };
        let roomy = Class::with_slabs().filter(may_mix).filter_map(|class| {
            let bin = self.bin(class);
            let least = if at_limit { class.size() } else { floor.max(bin.slabs as usize * GRANULE / ROOM_SHARE) };
            (bin.room(class) > least && bin.changed.len() + bin.settled.len() > 0).then(|| (bin.room(class), class))
        });
        let Some((_, class)) = roomy.max() else { return 0 };
        let mut try_one = || self.mix_one(owner, class).map(|()| self.fill_from_holes(size, align, slots));
        (0..CONVERSIONS).map_while(|_| try_one()).find(|&taken| taken > 0).unwrap_or(0)
    }

    fn mix_one(&mut self, owner: &'static Arena, class: Class) -> Option<()> {
        let bin = self.bin(class);
        let span = bin.settled.back().or(bin.changed.back())?;
        let storage = self.take_one(owner, Class::INTERNAL_WIDE)?;
        // SAFETY: a bin lists only slabs.
        let slab = unsafe { Slab::from_span(span) };
        let bin = self.bin(class);
        bin.list_of(slab).remove(span);
        (bin.slabs, bin.used) = (bin.slabs - 1, bin.used - slab.used());
        self.count_mixed(class.size(), slab.used() as i32);
        slab.set_freed(slab.freed() * class.size() / GRAIN);
        // SAFETY: the slab is ours and on no list, and the storage has room for the bitmaps.
        let mixed = unsafe { Mixed::convert(slab, storage) };
        self.adopt(owner, mixed);
        self.holes.file(slab);
        Some(())
    }

    fn adopt(&mut self, owner: &'static Arena, mixed: Mixed) {
        mixed.slab().span().first().entry().publish(Entry::owned(Kind::MIXED, NonNull::from(owner)));
        mixed.slab().set_bin(bin_of(mixed.widest_gap()));
        self.holes.slabs += 1;
    }

    /// Takes one block of a class that [`can_start_cold`], from a hole or from a slab that is mixed from the start.
    #[inline(never)]
    pub(in crate::arena) fn take_cold(&mut self, owner: &'static Arena, class: Class) -> Option<NonNull<u8>> {
        let (class, slot) = (class.padded(), [Slot::new(ptr::null_mut())]);
        if self.fill_from_holes(class.size(), class.alignment(), &slot) == 0 {
            key::make();
            let span = self.spares.take_dirty(false).or_else(|| self.spares.take_new(class, false))?;
            // SAFETY: we hold the granule.
            let Some(mixed) = (unsafe { Mixed::new(span) }) else {
                self.spares.put(span);
                return None;
            };
            self.adopt(owner, mixed);
            self.note_freed(
                mixed.slab(),
                region::pages_of(span).dirty_bytes().saturating_sub(region::pages::UNIT) / GRAIN,
            );
            self.cut(mixed, class.size(), class.alignment(), &slot);
            self.enlist(mixed.slab(), Place::Changed);
        }
        NonNull::new(slot[0].get())
    }

    /// Takes a block that is too large for a class. Slabs are mixed for it only on behalf of `mix_for`.
    pub(in crate::arena) fn take_large(&mut self, mix_for: Option<&'static Arena>, size: usize) -> Option<NonNull<u8>> {
        let (size, slot) = (size.next_multiple_of(GRAIN), [Slot::new(ptr::null_mut())]);
        (!HARDENED && (MOST_SMALL + 1..=MOST_ALIGNED).contains(&size)).then_some(())?;
        if !self.holes.are_many() || self.fill_from_holes(size, GRAIN, &slot) == 0 {
            self.fill_by_mixing(mix_for?, size, GRAIN, &slot, false);
        }
        // SAFETY: the block is ours.
        NonNull::new(slot[0].get()).inspect(|&block| unsafe { Seal::of(block) }.clear())
    }

    /// Takes a block from any hole of any class, when no new page can be had.
    pub(in crate::arena) fn take_at_limit(&mut self, owner: &'static Arena, class: Class) -> Option<NonNull<u8>> {
        let (slot, padded) = ([Slot::new(ptr::null_mut())], class.padded());
        let (size, align) = (padded.size(), padded.alignment());
        let from_holes = |slabs: &mut Self| {
            slabs.fill_from_holes(size, align, &slot) > 0 || slabs.fill_by_mixing(owner, size, align, &slot, true) > 0
        };
        // A refused block may be left in the slot.
        let is_found = self.fill_at_limit(class, &slot) > 0 || (can_start_cold(class) && from_holes(self));
        NonNull::new(slot[0].get()).filter(|_| is_found)
    }

    /// Frees a block.
    ///
    /// # Safety
    /// The caller gives up the block, which lies in `mixed`.
    #[inline(never)]
    pub(in crate::arena) unsafe fn put_mixed(&mut self, mixed: Mixed, block: NonNull<u8>) {
        let (slab, (size, gap)) = (mixed.slab(), mixed.put(block.addr().get()));
        match Class::for_malloc(size) {
            Some(class) if !self.is_cold(class) || self.holes.are_many() => self.bin(class).churn += size,
            Some(_) => {}
            // The address may start a small block one day, which a stale seal would call free.
            // SAFETY: the block is given up, and has room for a seal.
            None => unsafe { Seal::of(block) }.clear(),
        }
        self.count_mixed(size, -1);
        self.used_bytes -= size;
        self.note_freed(slab, size / GRAIN);
        let bin = slab.bin().max(bin_of(gap));
        if slab.place() == Place::Withdrawn {
            slab.set_bin(bin);
        } else if bin > slab.bin() || slab.place() != Place::Changed || slab.used() == 0 {
            self.holes.remove(slab);
            slab.set_bin(bin);
            self.enlist(slab, Place::Changed);
        }
    }
}
