//! Huge blocks: each is a span, or a mapping once it has outgrown its place.

use core::ops::Range;
use core::ptr::NonNull;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::entry::{Entry, Kind};
use super::pages::UNIT;
use super::span::Span;
use super::{
    GRANULE, Granule, Pages, Trial, colour, frontier, gather, huge_pages, ledger, mapping, pages_of, with_manager, zero,
};
use crate::os::memory::{self, HUGE_PAGE};
use crate::policy::Fill;

/// From this size, moving pages by `mremap` is cheaper than copying them.
const LEAST_REMAPPED: usize = 8 << 20;

// Relaxed: statistics, and a hint for the policy.
static BYTES: AtomicUsize = AtomicUsize::new(0);
static OFFSETS: AtomicUsize = AtomicUsize::new(0);
static REUSED: AtomicUsize = AtomicUsize::new(0);

/// A huge span's notes.
#[derive(Clone, Copy)]
struct Notes {
    /// Where in the span the block starts.
    offset: usize,
    /// What it adds to `REUSED`.
    reused: usize,
}

/// A huge block that the caller owns.
#[derive(Clone, Copy)]
pub(crate) struct Huge {
    span: Span,
    is_mapping: bool,
}

/// The bytes in the spans and mappings of huge blocks.
pub(crate) fn bytes() -> usize {
    BYTES.load(Relaxed) + mapping::bytes()
}

/// The part of those that the blocks' users have.
pub(crate) fn usable_bytes() -> usize {
    bytes().saturating_sub(OFFSETS.load(Relaxed))
}

/// A new block, which the caller has yet to zero.
pub(crate) struct New {
    pub(crate) block: NonNull<u8>,
    /// The part that may not be zero, if it was asked to be.
    pub(crate) dirty: Range<usize>,
    /// Whether that is long, and the thread filled its last such block.
    pub(crate) is_to_be_filled: bool,
}

/// `size` and `align` are less than `ADDRESS_LIMIT`.
pub(crate) fn alloc(size: usize, align: usize, zeroed: bool, trial: &mut Trial) -> Option<New> {
    let offset = colour() & !(align - 1);
    let (len, align) = ((offset + size).next_multiple_of(GRANULE), align.max(GRANULE));
    // New pages are zero already.
    let gathered = || (!zeroed && align <= HUGE_PAGE).then(|| gather::take(len)).flatten();
    let used_before = super::take_dirty(len, len, align).or_else(gathered);
    let may_be_dense = used_before.is_none() && align == GRANULE && huge_pages::are_allowed(len);
    let fill = may_be_dense.then(|| trial.fill(zeroed));
    // A plain block is likely to be filled, and the credit bounds the cost if it is not.
    let is_dense = fill == Some(Fill::Filled) || (fill == Some(Fill::Unknown) && !zeroed);
    let dense = is_dense.then(|| trial.take_dense(len, offset + size, zeroed)).flatten();
    let span = used_before.or(dense).or_else(|| super::take_fresh(len, align))?;
    let dirty = if zeroed && dense.is_none() { pages_of(span).dirty_hull() } else { 0..0 };
    if !pages_of(span).try_touch() {
        super::release(span);
        return None;
    }
    match (dense, fill) {
        // SAFETY: we hold the span, whose pages are marked.
        (None, _) if is_dense && !zeroed => unsafe { trial.advise(span.addresses()) },
        (None, Some(_)) => trial.watch(span.addresses(), zeroed),
        _ => {}
    }
    let is_to_be_filled = dirty.len() > zero::MOST_CLEARED && trial.watch_rezeroed(span.addresses()) == Fill::Filled;
    let reused = if used_before.is_some() { len } else { 0 };
    let block = Huge { span, is_mapping: false };
    block.set_notes(Notes { offset, reused });
    REUSED.fetch_add(reused, Relaxed);
    BYTES.fetch_add(len, Relaxed);
    OFFSETS.fetch_add(offset, Relaxed);
    span.first().entry().publish(Entry::unowned(Kind::HUGE));
    Some(New { block: block.start(), dirty, is_to_be_filled })
}

/// The live huge blocks that were cut from dirty runs.
pub(super) fn reused_bytes() -> usize {
    REUSED.load(Relaxed)
}

impl Huge {
    /// # Safety
    /// A huge block of this kind starts in `granule`, and stays while the handle is used.
    #[inline]
    pub(crate) unsafe fn starting_in(granule: Granule, kind: Kind) -> Self {
        // SAFETY: such a block has a span's record.
        Self { span: unsafe { Span::starting_in(granule) }, is_mapping: kind == Kind::MAPPING }
    }

    fn notes(self) -> Notes {
        // SAFETY: they are written before the block is handed out.
        unsafe { self.span.notes().read() }
    }

    fn set_notes(self, notes: Notes) {
        // SAFETY: the caller holds the span.
        unsafe { self.span.notes().write(notes) }
    }

    pub(crate) fn start(self) -> NonNull<u8> {
        // SAFETY: the offset is less than a page.
        unsafe { self.span.start().add(self.notes().offset) }
    }

    pub(crate) fn usable_size(self) -> usize {
        self.span.len() - self.notes().offset
    }

    pub(crate) fn addresses(self) -> Range<usize> {
        self.span.addresses()
    }

    /// Stops counting it as reused, and returns its notes from then on.
    fn forget_reuse(self) -> Notes {
        let notes = self.notes();
        REUSED.fetch_sub(notes.reused, Relaxed);
        self.set_notes(Notes { reused: 0, ..notes });
        self.notes()
    }

    /// # Safety
    /// The caller gives up the block.
    pub(crate) unsafe fn free(self) {
        OFFSETS.fetch_sub(self.forget_reuse().offset, Relaxed);
        if self.is_mapping {
            // SAFETY: the block is given up, and is a mapping.
            return unsafe { mapping::free(self.span) };
        }
        release(self.span);
    }

    /// Shrinks the block where it is, to `size` bytes, more than none. Returns false if the kernel refused.
    ///
    /// # Safety
    /// Nothing uses the bytes beyond that size.
    pub(crate) unsafe fn shrink(self, size: usize) -> bool {
        let len = (self.notes().offset + size).next_multiple_of(GRANULE);
        if len >= self.span.len() {
            return true;
        }
        self.forget_reuse();
        // SAFETY: we hold the span, and `len` lies inside it. `mremap` does not move what shrinks.
        unsafe {
            if self.is_mapping {
                return mapping::resize(self.span, len).is_some();
            }
            release(self.span.split_off(len));
        }
        true
    }

    /// Grows the block to `size` bytes without room for a second copy, if that pays. A failure changes nothing.
    ///
    /// # Safety
    /// The block is shorter, has this alignment, and only the result is used on success.
    pub(crate) unsafe fn grow(self, size: usize, align: usize) -> Option<Self> {
        let (notes, old_len) = (self.forget_reuse(), self.span.len());
        let len = (notes.offset + size).next_multiple_of(GRANULE);
        // SAFETY: we hold the span, which is shorter than `len`, and all its pages are marked dirty.
        let grown = unsafe {
            if self.is_mapping {
                Self { span: mapping::resize(self.span, len)?, is_mapping: true }
            } else if extend(self.span, len) {
                self
            } else {
                // Copying to dirty pages beats faulting in new ones, if there would be many of those.
                let copying_pays = len - old_len >= old_len / 2 && ledger::dirty_bytes() >= len;
                if !memory::CAN_REMAP || len < LEAST_REMAPPED || copying_pays {
                    return None;
                }
                self.remap(len, align).or_else(|| self.copy_in_pieces(len, align))?
            }
        };
        grown.set_notes(notes);
        Some(grown)
    }

    /// Backs what the block has gained since it had `old_len` bytes, as `fill` suggests.
    ///
    /// # Safety
    /// The caller has just grown the block, and has not written there.
    pub(crate) unsafe fn back_growth(self, old_len: usize, fill: Fill, trial: &mut Trial) {
        let added = self.span.address() + old_len..self.span.end();
        // SAFETY: the part is new to the block.
        if fill == Fill::Sparse { trial.watch(added, false) } else { unsafe { trial.advise(added) } }
    }

    /// Has the kernel move the pages. It refuses a span that lies across two of its mappings.
    ///
    /// # Safety
    /// As for `grow`, and the block is a span. The result has no notes yet.
    unsafe fn remap(self, len: usize, align: usize) -> Option<Self> {
        if align > memory::page_size() || with_manager(|manager| manager.program_break.overlaps(self.span)) {
            return None;
        }
        let (notes, old_len) = (self.notes(), self.span.len());
        // SAFETY: we hold the span, which is not in the break, and all its pages are marked dirty.
        let Some(span) = (unsafe { mapping::from_span(self.span, len) }) else {
            self.set_notes(notes);
            return None;
        };
        BYTES.fetch_sub(old_len, Relaxed);
        Some(Self { span, is_mapping: true })
    }

    /// Copies a piece at a time and purges it, so that only the growth needs room. What was untouched stays so.
    ///
    /// # Safety
    /// As for `remap`.
    unsafe fn copy_in_pieces(self, len: usize, align: usize) -> Option<Self> {
        // A piece that could not be committed would leave the block in two places.
        let (old, new) = (self.span, (!memory::COMMITS).then(|| super::take_fresh(len, align.max(GRANULE)))??);
        let is_zero = pages_of(new).dirty_hull().is_empty();
        // SAFETY: we hold both spans, and each piece of the old one is purged only once it has been copied.
        unsafe {
            let pages =
                |span: Span, part: Range<usize>| Pages::around(span.address() + part.start..span.address() + part.end);
            if !pages(new, old.len()..len).try_touch() {
                super::release(new);
                return None;
            }
            // One piece is resident twice.
            let step = if ledger::is_tight() { GRANULE } else { HUGE_PAGE };
            let is_blank = |offset: usize| zero::is_blank(old.address() + offset / UNIT * UNIT);
            if huge_pages::are_allowed(0) {
                let is_filled = |page: &usize| !is_blank(page * HUGE_PAGE + super::scatter(page + 1, HUGE_PAGE));
                let filled = (0..old.len() / HUGE_PAGE).take_while(is_filled).count() * HUGE_PAGE;
                frontier::advise_block(new.address()..new.address() + filled);
            }
            for piece in (0..old.len()).step_by(step).map(|start| start..old.len().min(start + step)) {
                pages(new, piece.clone()).touch();
                for page in piece.clone().step_by(UNIT).filter(|&page| !is_zero || !is_blank(page)) {
                    old.start().add(page).copy_to_nonoverlapping(new.start().add(page), UNIT);
                }
                pages(old, piece).purge();
            }
        }
        BYTES.fetch_add(len - old.len(), Relaxed);
        super::release(old);
        new.first().entry().publish(Entry::unowned(Kind::HUGE));
        Some(Self { span: new, is_mapping: false })
    }
}

/// Gives back all or the end of a block.
fn release(span: Span) {
    BYTES.fetch_sub(span.len(), Relaxed);
    super::release(span);
}

/// # Safety
/// The caller holds the span, which is shorter than `len`.
unsafe fn extend(span: Span, len: usize) -> bool {
    let (old_len, old_end) = (span.len(), span.end());
    if !with_manager(|manager| manager.extend(span, len)) {
        return false;
    }
    // SAFETY: we hold the span, which now has both parts.
    unsafe {
        if !Pages::around(old_end..span.end()).try_touch() {
            super::release(span.split_off(old_len));
            return false;
        }
    }
    BYTES.fetch_add(len - old_len, Relaxed);
    true
}
