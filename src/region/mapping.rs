//! Blocks that have left the regions to grow by `mremap`.
//!
//! `mremap` keeps only page alignment, so such a block is no span: only the granule that it starts
//! in has a record. It counts as resident in full. When freed, its whole granules become a dirty run.

use core::ptr::NonNull;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::entry::{Entry, Kind};
use super::map::{self, SpareRecords};
use super::span::Span;
use super::{GRANULE, frontier, huge_pages, ledger, pages_of, source};
use crate::os::memory;

/// Each block that is mapped apart costs the process up to two of its mappings, so there are at most this many.
const MOST_MAPPINGS: usize = 256;

/// Relaxed: statistics and a soft bound.
static COUNT: AtomicUsize = AtomicUsize::new(0);
static BYTES: AtomicUsize = AtomicUsize::new(0);

/// The bytes in mapped blocks.
pub(crate) fn bytes() -> usize {
    BYTES.load(Relaxed)
}

/// Moves a span's pages to a mapping of `len` bytes, which is longer. A failure changes nothing.
///
/// # Safety
/// The caller holds the span, which is not in the break and whose pages are all marked dirty, and uses it no more on success.
pub(crate) unsafe fn from_span(span: Span, len: usize) -> Option<Span> {
    if COUNT.load(Relaxed) >= MOST_MAPPINGS {
        return None;
    }
    let (entry, old_len, pages) = (span.first().entry().get(), span.len(), pages_of(span));
    // `mremap` takes one mapping, and advice on a part would make several.
    frontier::withdraw(span.addresses());
    huge_pages::separate(span.addresses());
    let mut moved = None;
    // The charge for these pages moves with them.
    pages.mark_clean();
    // SAFETY: the caller's promise, and no page is marked.
    unsafe {
        source::disown(span, |start, _| {
            moved = remap(start, old_len, len);
            moved.is_some()
        });
    }
    if moved.is_some() {
        COUNT.fetch_add(1, Relaxed);
        BYTES.fetch_add(len, Relaxed);
        ledger::note_mapped(len);
    } else {
        pages.mark_dirty();
        span.first().entry().publish(entry);
    }
    moved
}

/// Resizes a mapped block to `len` bytes, at least a granule. A failure changes nothing.
///
/// # Safety
/// The caller owns the block, and uses only the result on success.
pub(crate) unsafe fn resize(block: Span, len: usize) -> Option<Span> {
    let (old_len, cell) = (block.len(), block.first().entry());
    frontier::withdraw(block.addresses());
    if len < old_len {
        huge_pages::split(block.address() + len);
    }
    // First: once the block has moved, another thread may map its old address.
    cell.publish(Entry::NONE);
    // SAFETY: the caller's promise.
    let resized = unsafe { remap(block.start(), old_len, len) };
    if resized.is_some() {
        BYTES.fetch_add(len.wrapping_sub(old_len), Relaxed);
        ledger::note_mapped(len);
        ledger::note_unmapped(old_len);
    } else {
        cell.publish(Entry::unowned(Kind::MAPPING));
    }
    resized
}

/// # Safety
/// The caller holds the range, which has no entries.
unsafe fn remap(start: NonNull<u8>, old_len: usize, len: usize) -> Option<Span> {
    let growth = len.saturating_sub(old_len);
    // A block that grows may land anywhere, and by then it is too late to fail.
    let leaf = if growth > 0 { Some(SpareRecords::new()?) } else { None };
    if growth > 0 && !ledger::try_charge(growth) {
        return None;
    }
    // SAFETY: the caller's promise.
    let Some(start) = (unsafe { memory::remap(start, old_len, len) }) else {
        ledger::refund(growth);
        return None;
    };
    if let Some(leaf) = leaf {
        leaf.cover(start.addr().get());
    } else {
        ledger::note_purge(old_len - len);
    }
    // SAFETY: the range is ours, and its start is covered. Whoever else has part of that granule
    // has the end of a mapping there, which has no record.
    let block = unsafe { Span::describe(start, len) };
    block.first().entry().publish(Entry::unowned(Kind::MAPPING));
    Some(block)
}

/// # Safety
/// The caller owns the block, and uses it no more.
pub(crate) unsafe fn free(block: Span) {
    let (start, len) = (block.start(), block.len());
    block.first().entry().publish(Entry::NONE);
    COUNT.fetch_sub(1, Relaxed);
    BYTES.fetch_sub(len, Relaxed);
    frontier::withdraw(block.addresses());
    // Its ends are cut off below.
    [block.address(), block.end() - 1].into_iter().for_each(huge_pages::split);

    let before = start.addr().get().wrapping_neg() % GRANULE;
    let whole = (len - before) / GRANULE * GRANULE;
    let kept = if whole > 0 && map::cover(start.addr().get() + before, whole) { whole } else { 0 };
    // SAFETY: the three pieces make up the block, and the middle one is whole, covered granules.
    unsafe {
        for (piece, len) in [(start, before), (start.add(before + kept), len - before - kept)] {
            memory::abandon(piece, len);
        }
        if kept < len {
            ledger::note_purge(len - kept);
            ledger::note_unmapped(len - kept);
        }
        if kept > 0 {
            let span = Span::new(start.add(before), kept);
            pages_of(span).mark_dirty();
            huge_pages::note_huge(span.addresses());
            super::release(span);
        }
    }
}
