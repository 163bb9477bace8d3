//! The two sources of address space, mmap and the program break, and the way back to each.

use core::ops::Range;
use core::ptr::NonNull;

use super::entry::Entry;
use super::span::Span;
use super::{GRANULE, ledger, map};
use crate::os::memory::{self, HUGE_PAGE};
use crate::{config, os};

/// What the break serves by default, and in one span when it was chosen. One live block high up keeps
/// all that is below it mapped, and in a core file.
pub(super) const MOST_FROM_BREAK: usize = 32 << 20;

/// Whether nobody else can be moving the break. glibc's own `malloc` does, without a lock, and stays
/// within reach of a program that has replaced it. Whoever chose the break has promised otherwise.
fn break_is_ours() -> bool {
    break_is_chosen() || os::thread::is_single_threaded()
}

pub(super) fn break_is_chosen() -> bool {
    config::source_is_chosen() && config::source() == config::Source::Sbrk
}

/// Maps a new span of `len` bytes.
pub(super) fn map_span(len: usize, align: usize) -> Option<Span> {
    let roomy = if len % HUGE_PAGE == 0 { HUGE_PAGE } else { GRANULE };
    let start = memory::reserve(len, align.max(roomy))?;
    // SAFETY: the mapping is new, and whole granules.
    unsafe {
        adopt(start, len).or_else(|| {
            memory::abandon(start, len);
            None
        })
    }
}

/// Makes a span of new address space, if the page map can cover it.
///
/// # Safety
/// The range is whole granules that the caller has just got from the kernel.
pub(super) unsafe fn adopt(start: NonNull<u8>, len: usize) -> Option<Span> {
    map::cover(start.addr().get(), len).then(|| {
        ledger::note_mapped(len);
        // SAFETY: the caller's promise, and the range is covered.
        unsafe { Span::new(start, len) }
    })
}

/// Hands a held span to the kernel through `give`. If that fails, the caller still holds it, less its notes.
///
/// # Safety
/// The caller holds the span, and none of its pages is marked dirty.
pub(super) unsafe fn disown(span: Span, give: impl FnOnce(NonNull<u8>, usize) -> bool) -> bool {
    let (start, len) = (span.start(), span.len());
    // First: once the range is gone, another thread may map it and write these records.
    span.mark_ends(Entry::NONE);
    // SAFETY: the caller's promise. The span's record is written again if it is needed.
    unsafe { map::forget_descriptors(span.addresses()) };
    let given = give(start, len);
    if given {
        ledger::note_unmapped(len);
    } else {
        // SAFETY: the caller still holds the range.
        unsafe { Span::new(start, len) };
    }
    given
}

/// What avalloc has taken from the program break. Others may own stretches in between.
pub(super) struct Break {
    taken: Range<usize>,
}

impl Break {
    pub(super) const fn new() -> Self {
        Self { taken: 0..0 }
    }

    /// Raises the break by a span of `len` bytes, if it may.
    pub(super) fn grow(&mut self, len: usize) -> Option<Span> {
        if !break_is_ours() || (!config::source_is_chosen() && self.taken.len() + len > MOST_FROM_BREAK) {
            return None;
        }
        // SAFETY: nobody else moves the break; lowering it again cuts off only what was just added.
        unsafe {
            let padding = memory::move_break(0)?.addr().get().wrapping_neg() % GRANULE;
            let change = isize::try_from(padding + len).ok()?;
            let start = memory::move_break(change)?.add(padding);
            // If the break moved between the two calls, the range is ours but of no use.
            if start.addr().get() % GRANULE != 0 {
                return None;
            }
            let Some(span) = adopt(start, len) else {
                memory::move_break(-change);
                return None;
            };
            memory::allow_huge_pages(start, len, false);
            let lowest = if self.taken.is_empty() { span.address() } else { self.taken.start };
            self.taken = lowest.min(span.address())..span.end();
            Some(span)
        }
    }

    pub(super) fn overlaps(&self, span: Span) -> bool {
        span.address() < self.taken.end && self.taken.start < span.end()
    }

    /// Whether the break may come down over `span`.
    pub(super) fn ends_with(&self, span: Span) -> bool {
        span.end() == self.taken.end && span.address() >= self.taken.start && break_is_ours()
    }

    /// Lowers the break over `span`, unless someone else has raised it further.
    ///
    /// # Safety
    /// As for [`disown`], and `ends_with(span)` holds.
    pub(super) unsafe fn shrink(&mut self, span: Span) -> bool {
        let (address, end) = (span.address(), span.end());
        // SAFETY: the caller's promise; the break is checked to be the span's end.
        let lowered = unsafe {
            disown(span, |_, len| {
                memory::move_break(0).is_some_and(|top| top.addr().get() == end)
                    && memory::move_break(-(len as isize)).is_some()
            })
        };
        if lowered {
            self.taken.end = address;
        }
        lowered
    }
}
