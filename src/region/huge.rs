//! Huge blocks: each is a span, or a mapping once it has outgrown its place.

use core::ops::Range;
use core::ptr::NonNull;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::entry::{Entry, Kind};
use super::kernel::{System, huge_pages_allowed, pointer};
use super::mapping::MOST_MAPPINGS;
use super::span::Span;
use super::{GRANULE, Pages, mapping, pages, pages_of};
use crate::os::memory::{self, HUGE_PAGE};
use crate::policy::huge_pages::{self, Evidence, Kernel, Verdict};
use crate::sync::{self, Mutex, Reach};

/// From this size, moving pages by `mremap` is cheaper than copying them.
const LEAST_REMAPPED: usize = 8 << 20;

// Relaxed: statistics and a soft bound.
static BYTES: AtomicUsize = AtomicUsize::new(0);
static ADVISED: AtomicUsize = AtomicUsize::new(0);

/// Only ever tried, so a fork need not hold it: a child that finds it locked does without.
static EVIDENCE: Mutex<Evidence> = sync::mutex(Reach::OneThread, Evidence::new());

/// What the caller wants of a new block.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Purpose {
    Plain,
    Zeroed,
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
    if dirty.is_none() && purpose != Purpose::Zeroed && len >= HUGE_PAGE && huge_pages_allowed() {
        advise(span, worth_advising(span.address()..span.address() + size));
    }
    BYTES.fetch_add(len, Relaxed);
    span.first().entry().publish(Entry::unowned(Kind::HUGE));
    Some(span.start())
}

/// The part of a fresh block in which faults should take huge pages.
fn worth_advising(block: Range<usize>) -> Range<usize> {
    let Some(mut evidence) = EVIDENCE.try_lock() else { return 0..0 };
    let verdict = evidence.judge(&System, block.len(), block.len());
    if verdict != Verdict::Huge {
        evidence.watch(block.clone(), block.len());
    }
    match verdict {
        Verdict::Small => 0..0,
        Verdict::Sample => block.start..block.end - HUGE_PAGE / 8,
        Verdict::Huge => block,
    }
}

fn is_advised(span: Span) -> bool {
    // SAFETY: `alloc` wrote the notes, and the caller holds the span.
    unsafe { span.notes::<Notes>().read() }.advised
}

/// Lets faults in a part of the span take huge pages, unless too many spans do.
fn advise(span: Span, part: Range<usize>) {
    let part = huge_pages::within(part);
    if part.is_empty() || (!is_advised(span) && ADVISED.load(Relaxed) >= MOST_MAPPINGS) {
        return;
    }
    ADVISED.fetch_add(usize::from(!is_advised(span)), Relaxed);
    // SAFETY: the caller holds the span.
    unsafe { span.notes().write(Notes { advised: true }) };
    huge_pages::note_huge(&System, part.clone());
    memory::allow_huge_pages(pointer(part.start), part.len(), true);
}

/// Gives back all or the end of a block.
fn release(span: Span, advised: bool) {
    if let Some(mut evidence) = EVIDENCE.try_lock() {
        evidence.before_free(&System, span.addresses());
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
    super::reserve(block.len());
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
    let dense = huge_pages_allowed() && System.is_filled(block.address()..block.address() + old_len / 2);
    // SAFETY: the caller's promise.
    unsafe {
        if kind == Kind::HUGE && extend(block, len) {
            if is_advised(block) || dense {
                advise(block, block.addresses());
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
            if !memory::CAN_REMAP || len < LEAST_REMAPPED || align > memory::page_size() || copying_pays {
                return None;
            }
            let advised = is_advised(block);
            // `mremap` takes one mapping, and advice on a part has made several.
            if advised {
                memory::allow_huge_pages(block.start(), old_len, false);
            }
            let moved = mapping::from_span(block, len).or_else(|| {
                block.notes().write(Notes { advised });
                None
            })?;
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
