//! Huge blocks: each is a span, or a mapping once it has outgrown its place.

use core::ptr::NonNull;
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use super::entry::{Entry, Kind};
use super::span::Span;
use super::{GRANULE, Pages, mapping, pages, pages_of};
use crate::os::memory::{self, HUGE_PAGE};

/// From this size, moving pages by `mremap` is cheaper than copying them.
const LEAST_REMAPPED: usize = 8 << 20;
/// Each block that may take huge pages costs the process up to two of its mappings.
const MOST_ADVISED: usize = 256;

// All Relaxed: statistics, a soft bound and hints.
static BYTES: AtomicUsize = AtomicUsize::new(0);
static ADVISED: AtomicUsize = AtomicUsize::new(0);
/// Whether the program filled the last new block that was looked at.
static FILLS: AtomicBool = AtomicBool::new(false);
/// The end of the newest block that started with no page resident, or zero once it was looked at.
static SAMPLE_END: AtomicUsize = AtomicUsize::new(0);

/// What the caller wants of a new block.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Purpose {
    Plain,
    Zeroed,
    /// It replaces a block that was outgrown.
    Growth,
}

/// A huge span's notes.
#[derive(Clone, Copy)]
struct Notes {
    advised: bool,
}

/// The bytes in huge blocks.
pub(crate) fn bytes() -> usize {
    BYTES.load(Relaxed) + mapping::bytes()
}

/// `size` and `align` are less than `ADDRESS_LIMIT`.
pub(crate) fn alloc(size: usize, align: usize, purpose: Purpose) -> Option<NonNull<u8>> {
    let (len, align) = (size.next_multiple_of(GRANULE), align.max(GRANULE));
    let dirty = super::take_dirty(len, len, align);
    let span = dirty.or_else(|| super::take_fresh(len, align))?;
    let all = pages_of(span);
    if purpose == Purpose::Zeroed {
        // SAFETY: we hold the span.
        all.stretches(false).for_each(|stretch| unsafe { pages::zero(stretch.addresses()) });
    }
    if !all.try_touch() {
        super::release(span);
        return None;
    }
    // SAFETY: we hold the span.
    unsafe { span.notes().write(Notes { advised: false }) };
    if dirty.is_none() && len > HUGE_PAGE && super::huge_pages_allowed() {
        look_at_sample(SAMPLE_END.swap(span.address() + size, Relaxed));
        if purpose == Purpose::Growth || FILLS.load(Relaxed) {
            advise(span);
        }
    }
    BYTES.fetch_add(len, Relaxed);
    span.first().entry().publish(Entry::unowned(Kind::HUGE));
    Some(span.start())
}

fn look_at_sample(end: usize) {
    if end != 0 {
        FILLS.store(memory::ends_resident(end - HUGE_PAGE, HUGE_PAGE), Relaxed);
    }
}

fn is_advised(span: Span) -> bool {
    // SAFETY: `alloc` wrote the notes, and the caller holds the span.
    unsafe { span.notes::<Notes>().read() }.advised
}

/// Lets faults anywhere in the span take huge pages, unless too many spans do.
fn advise(span: Span) {
    if !is_advised(span) {
        if ADVISED.load(Relaxed) >= MOST_ADVISED {
            return;
        }
        ADVISED.fetch_add(1, Relaxed);
        // SAFETY: the caller holds the span.
        unsafe { span.notes().write(Notes { advised: true }) };
    }
    memory::allow_huge_pages(span.start(), span.len(), true);
}

/// Gives back all or the end of a block.
fn release(span: Span, advised: bool) {
    let sample = SAMPLE_END.load(Relaxed);
    if span.address() < sample && sample <= span.end() {
        look_at_sample(SAMPLE_END.swap(0, Relaxed));
    }
    if advised {
        memory::allow_huge_pages(span.start(), span.len(), false);
    }
    BYTES.fetch_sub(span.len(), Relaxed);
    super::release(span);
}

/// # Safety
/// The caller gives up the block, which is of this kind.
pub(crate) unsafe fn free(block: Span, kind: Kind) {
    if kind == Kind::MAPPING {
        // SAFETY: the caller's promise.
        return unsafe { mapping::free(block) };
    }
    let advised = is_advised(block);
    if advised {
        ADVISED.fetch_sub(1, Relaxed);
    }
    super::decay::note_huge_free(block.len());
    release(block, advised);
}

/// Shrinks a block where it is. Returns false if the kernel refused.
///
/// # Safety
/// The caller owns the block, which is of this kind and holds `size` bytes, more than none.
pub(crate) unsafe fn shrink(block: Span, kind: Kind, size: usize) -> bool {
    let len = size.next_multiple_of(GRANULE);
    if len >= block.len() {
        return true;
    }
    // SAFETY: the caller's promise. `mremap` does not move what shrinks.
    unsafe {
        if kind == Kind::MAPPING {
            mapping::resize(block, len).is_some()
        } else {
            release(block.split_off(len), is_advised(block));
            true
        }
    }
}

/// Grows a block to `size` bytes without copying it, if that pays. A failure changes nothing.
///
/// # Safety
/// The caller owns the block, which is of this kind and shorter, and uses only the result on success.
pub(crate) unsafe fn grow(block: Span, kind: Kind, size: usize, align: usize) -> Option<NonNull<u8>> {
    let (old_len, len) = (block.len(), size.next_multiple_of(GRANULE));
    // The end may be slack that its user has yet to reach.
    let dense = super::huge_pages_allowed() && memory::ends_resident(block.address(), old_len / 2);
    // SAFETY: the caller's promise.
    unsafe {
        if kind == Kind::HUGE && extend(block, len) {
            if is_advised(block) || (dense && len > HUGE_PAGE) {
                advise(block);
            }
            return Some(block.start());
        }
        // Whole huge pages, so that the kernel places the mapping where it can use them.
        let len = if dense { len.next_multiple_of(HUGE_PAGE) } else { len };
        let moved = if kind == Kind::MAPPING {
            mapping::resize(block, len)?
        } else {
            // Copying to dirty pages beats faulting in new ones, if there would be many of those.
            let copying_pays = len - old_len >= old_len / 2 && super::dirty_bytes() >= len;
            if len < LEAST_REMAPPED || align > memory::page_size() || copying_pays {
                return None;
            }
            let advised = is_advised(block);
            let moved = mapping::from_span(block, len)?;
            ADVISED.fetch_sub(advised.into(), Relaxed);
            BYTES.fetch_sub(old_len, Relaxed);
            moved
        };
        if dense {
            memory::allow_huge_pages(moved.start(), len, true);
        }
        Some(moved.start())
    }
}

/// # Safety
/// The caller holds the span, which is shorter than `len`.
unsafe fn extend(span: Span, len: usize) -> bool {
    let (old_len, old_end) = (span.len(), span.end());
    if !super::extend(span, len) {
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
