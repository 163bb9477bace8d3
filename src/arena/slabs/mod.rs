//! An arena's slabs, by class.

mod bits;
mod fullest;
mod holes;
mod mixed;
mod slab;
mod spares;

use core::ptr::{self, NonNull};

pub(super) use mixed::Mixed;
pub(super) use slab::{Place, Slab};

use super::Arena;
use super::class::{Class, SLAB_CLASSES};
use super::front::Slot;
use crate::fault::key;
use crate::region::{self, Entry, GRANULE, Granule, Span, SpanList};
use holes::Holes;
use spares::Spares;

/// The slabs that a class fills before it counts as busy: trades page faults against the memory of
/// a small program.
const SLABS_BEFORE_BUSY: u32 = 2;

/// One class's slabs. `slabs` counts those on either list, and the full and withdrawn ones.
pub(super) struct Bin {
    pub(super) changed: SpanList,
    /// The hollow ones are in front, and requests take from the back.
    pub(super) settled: SpanList,
    pub(super) slabs: u32,
    /// The blocks that are out of these slabs.
    pub(super) used: usize,
    /// What the class has given back, as slabs or to mixed ones, and may take again as slabs of its own.
    churn: usize,
}

impl Bin {
    /// The bytes in the slabs that hold no block.
    pub(super) fn room(&self, class: Class) -> usize {
        self.slabs as usize * GRANULE - self.used * class.size()
    }

    /// The list that a slab with room is on.
    fn list_of(&mut self, slab: Slab) -> &mut SpanList {
        if slab.place() == Place::Changed { &mut self.changed } else { &mut self.settled }
    }
}

/// A list of slabs that have changed since a sweep last saw them.
#[derive(Clone, Copy)]
pub(super) enum SlabList {
    Mixed(usize),
    Plain(Class),
}

impl SlabList {
    /// From the largest blocks down, since retiring a slab frees a bitmap.
    pub(super) fn at(index: usize) -> Option<Self> {
        match index.checked_sub(holes::BINS) {
            None => Some(Self::Mixed(holes::BINS - 1 - index)),
            Some(index) => (index < SLAB_CLASSES).then(|| Self::Plain(Class::of_slab_index(SLAB_CLASSES - 1 - index))),
        }
    }
}

/// Valid when all zeroes.
#[repr(C)]
pub(super) struct Slabs {
    /// The blocks that are out.
    pub(super) used_bytes: usize,
    /// The sum of each slab's `freed`, in bytes.
    pub(super) freed_bytes: usize,
    pub(super) holes: Holes,
    pub(super) spares: Spares,
    /// Last, since a thread with few blocks only reads them.
    bins: [Bin; SLAB_CLASSES],
}

/// What a class got when its slabs were full.
enum Growth {
    Slab,
    /// This many blocks, or none if memory has run out.
    Holes(usize),
}

impl Slabs {
    #[inline]
    pub(super) fn bin(&mut self, class: Class) -> &mut Bin {
        &mut self.bins[class.slab_index()]
    }

    /// Whether the class has no slab of its own, and mixed ones can serve it.
    #[inline]
    pub(super) fn is_cold(&self, class: Class) -> bool {
        self.bins[class.slab_index()].slabs == 0 && holes::can_start_cold(class)
    }

    pub(super) fn forget_churn(&mut self, class: Class) {
        self.bin(class).churn = 0;
    }

    /// Moves free blocks into `slots` from its end down, and returns the slots that it filled:
    /// some, unless memory has run out.
    pub(super) fn fill<'a>(&mut self, owner: &'static Arena, class: Class, slots: &'a [Slot]) -> &'a [Slot] {
        let mut empty = slots.len();
        while empty > 0 {
            let Some(slab) = self.with_room(class) else {
                if empty * 2 <= slots.len() {
                    break;
                }
                match self.grow(owner, class, &slots[..empty]) {
                    Growth::Slab => continue,
                    Growth::Holes(taken) => return &slots[empty - taken..],
                }
            };
            let taken = slab.take(&slots[..empty]);
            empty -= taken;
            if !self.note_taken(slab, taken) {
                // At the limit. No walk would come for a slab that never had a block.
                if slab.used() == 0 {
                    self.relist(slab);
                }
                break;
            }
        }
        if empty == slots.len() {
            empty -= self.fill_at_limit(class, slots);
        }
        &slots[empty..]
    }

    /// Counts blocks that have left the front slab of a class. Returns whether it is full.
    #[inline]
    fn note_taken(&mut self, slab: Slab, taken: usize) -> bool {
        let (class, reused) = (slab.class(), taken.min(slab.freed()));
        slab.set_freed(slab.freed() - reused);
        self.freed_bytes -= reused * class.size();
        self.used_bytes += taken * class.size();
        let bin = self.bin(class);
        bin.used += taken;
        let is_full = slab.is_full();
        if is_full {
            bin.changed.remove(slab.span());
            slab.set_place(Place::Full);
        }
        is_full
    }

    /// As `fill`, from any free blocks whose pages can be had. A slab that has none is not searched again until it changes.
    #[cold]
    fn fill_at_limit(&mut self, class: Class, slots: &[Slot]) -> usize {
        // SAFETY: a bin lists only slabs.
        let is_hollow = |span| unsafe { Slab::from_span(span) }.place() == Place::Hollow;
        while let Some(slab) = self.with_room(class) {
            let taken = slab.take_any(slots);
            if taken > 0 {
                self.note_taken(slab, taken);
                return taken;
            }
            self.bin(class).changed.remove(slab.span());
            self.enlist(slab, Place::Hollow);
            let bin = self.bin(class);
            if bin.changed.len() == 0 && bin.settled.back().is_none_or(is_hollow) {
                break;
            }
        }
        0
    }

    pub(super) fn take_one(&mut self, owner: &'static Arena, class: Class) -> Option<NonNull<u8>> {
        NonNull::new(self.fill(owner, class, &[Slot::new(ptr::null_mut())]).first()?.get())
    }

    /// A slab that has a free block, at the front of the changed ones.
    #[inline]
    fn with_room(&mut self, class: Class) -> Option<Slab> {
        let bin = self.bin(class);
        let span =
            bin.changed.front().or_else(|| bin.settled.pop_back().inspect(|&span| bin.changed.push_front(span)))?;
        // SAFETY: a bin lists only slabs.
        let slab = unsafe { Slab::from_span(span) };
        slab.set_place(Place::Changed);
        Some(slab)
    }

    /// Finds memory for a class whose slabs are full: holes, then what is resident, then the slabs of other classes.
    ///
    /// A block in a hole costs several times a plain one. So a class that gives memory back and asks for it again gets
    /// that much as slabs of its own. At worst, that much more is resident than the holes would have needed.
    #[inline(never)]
    fn grow(&mut self, owner: &'static Arena, class: Class, slots: &[Slot]) -> Growth {
        let bin = self.bin(class);
        let (is_busy, is_churning) = (bin.slabs >= SLABS_BEFORE_BUSY, bin.churn >= GRANULE);
        bin.churn -= if is_churning { GRANULE } else { 0 };
        let (size, align) = (class.size(), class.alignment());
        let takes_holes = !is_churning && holes::can_serve(class);
        let mut taken = if takes_holes && self.holes.are_many() { self.fill_from_holes(size, align, slots) } else { 0 };
        let mut span = (taken == 0).then(|| self.spares.take_dirty(is_busy)).flatten();
        if taken == 0 && span.is_none() {
            taken = if takes_holes { self.fill_by_mixing(owner, size, align, slots, false) } else { 0 };
            span = (taken == 0).then(|| self.spares.take_new(class, is_busy)).flatten();
        }
        span.and_then(|span| self.add_slab(owner, class, span)).map_or(Growth::Holes(taken), |()| Growth::Slab)
    }

    fn add_slab(&mut self, owner: &'static Arena, class: Class, span: Span) -> Option<()> {
        key::make();
        let bitmap = Slab::bitmap_class(class).map(|class| self.take_one(owner, class));
        if bitmap == Some(None) {
            self.spares.put(span);
            return None;
        }
        // SAFETY: we hold the granule, and the bitmap if it needs one.
        let slab = unsafe { Slab::new(span, class, bitmap.flatten()) };
        self.note_freed(slab, region::pages_of(span).dirty_bytes() / class.size());
        span.first().entry().publish(Entry::owned(class.kind(), NonNull::from(owner)));
        let bin = self.bin(class);
        bin.slabs += 1;
        bin.changed.push_front(span);
        Some(())
    }

    /// Counts blocks of a slab, or units of a mixed one, that are free and may be resident.
    #[inline(always)]
    fn note_freed(&mut self, slab: Slab, count: usize) {
        slab.set_freed(slab.freed() + count);
        self.freed_bytes += count * slab.step();
    }

    /// Stops counting what was freed in a slab.
    fn forget_freed(&mut self, slab: Slab) {
        self.freed_bytes -= slab.freed() * slab.step();
        slab.set_freed(0);
    }

    /// Frees the blocks at the front of `slots` that lie in `slab`, and returns how many.
    #[inline(always)]
    pub(super) fn put(&mut self, slab: Slab, slots: &[Slot]) -> usize {
        let (count, class) = (slab.put(slots), slab.class());
        self.bin(class).used -= count;
        self.used_bytes -= count * class.size();
        self.freed_bytes += count * class.size();
        if slab.place() != Place::Changed || slab.used() == 0 {
            self.relist(slab);
        }
        count
    }

    /// Moves a slab that has gained free blocks to the changed ones, or retires it if it is empty.
    fn relist(&mut self, slab: Slab) {
        match slab.place() {
            Place::Withdrawn => return,
            Place::Full => return self.enlist(slab, Place::Changed),
            Place::Changed | Place::Settled | Place::Hollow => self.bin(slab.class()).list_of(slab).remove(slab.span()),
        }
        if slab.used() == 0 {
            return self.retire(slab);
        }
        // Behind the slab that is being filled, since its other holes may have been purged.
        slab.set_place(Place::Changed);
        self.bin(slab.class()).changed.push_back(slab.span());
    }

    pub(super) fn len(&mut self, list: SlabList) -> usize {
        match list {
            SlabList::Mixed(bin) => self.holes.changed(bin),
            SlabList::Plain(class) => self.bin(class).changed.len(),
        }
    }

    /// Takes the slab at the back of a list off it, for a sweep.
    pub(super) fn withdraw(&mut self, list: SlabList) -> Option<Slab> {
        let span = match list {
            SlabList::Mixed(bin) => self.holes.take_oldest_changed(bin).map(Slab::span),
            SlabList::Plain(class) => self.bin(class).changed.pop_back(),
        };
        // SAFETY: the lists hold only slabs.
        let slab = unsafe { Slab::from_span(span?) };
        slab.set_place(Place::Withdrawn);
        Some(slab)
    }

    /// Undoes `withdraw`. `is_settled` says that a sweep has nothing more to do there.
    pub(super) fn put_back(&mut self, slab: Slab, is_settled: bool) {
        self.enlist(slab, if is_settled { Place::Settled } else { Place::Changed });
    }

    /// Puts a slab that is on no list, and has a free block, in `place`. An empty one is retired.
    #[inline]
    fn enlist(&mut self, slab: Slab, place: Place) {
        if slab.used() == 0 {
            return self.retire(slab);
        }
        if place != Place::Changed {
            self.forget_freed(slab);
        }
        slab.set_place(place);
        if slab.mixed_bitmaps().is_some() {
            return self.holes.file(slab);
        }
        let list = self.bin(slab.class()).list_of(slab);
        if place == Place::Settled { list.push_back(slab.span()) } else { list.push_front(slab.span()) }
    }

    #[inline(never)]
    fn retire(&mut self, slab: Slab) {
        self.forget_freed(slab);
        if slab.mixed_bitmaps().is_some() {
            self.holes.slabs -= 1
        } else {
            let bin = self.bin(slab.class());
            (bin.slabs, bin.churn) = (bin.slabs - 1, bin.churn + GRANULE);
        }
        let storage = slab.storage();
        self.spares.put(slab.span());
        for bitmap in storage.into_iter().flatten() {
            // SAFETY: the bitmap is from one of our slabs.
            let home = unsafe { Slab::in_granule(Granule::of(bitmap.addr().get())) };
            self.put(home, &[Slot::new(bitmap.as_ptr())]);
        }
    }
}
