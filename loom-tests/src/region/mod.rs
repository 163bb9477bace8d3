//! The shipped entries, spans and page records, under a manager that uses no address twice.
//!
//! It has no lock, so it orders nothing for the arenas.

#[path = "../../../src/region/entry.rs"]
mod entry;
mod map;
#[path = "../../../src/region/pages.rs"]
pub(crate) mod pages;
mod small_pages;
#[path = "../../../src/region/span.rs"]
mod span;

use std::cell::Cell;

pub(crate) use entry::{Entry, EntryCell, Kind};
pub(crate) use map::{Granule, entries, lookup};
pub(crate) use pages::Pages;
pub(crate) use small_pages::{Trial, frontier, huge, huge_pages};
pub(crate) use span::{Span, SpanList};

use crate::os::memory;
use crate::sync::{Signal, statics};

pub(crate) const GRANULE: usize = 64 << 10;
pub(crate) const ADDRESS_LIMIT: usize = 1 << 48;

pub(crate) static WORK: Signal = Signal::new();

statics! {
    /// The bytes in the spans that arenas hold.
    pub(crate) static TAKEN: Cell<usize> = Cell::new(0);
}

pub(crate) fn take_fresh(len: usize, _: usize) -> Option<Span> {
    TAKEN.set(TAKEN.get() + len);
    // SAFETY: the range is new.
    let span = unsafe { Span::new(memory::reserve(len), len) };
    memory::zero(span.addresses());
    Some(span)
}

pub(crate) fn take_fresh_up_to(len: usize) -> Option<Span> {
    take_fresh(len, GRANULE)
}

pub(crate) fn take_for_metadata() -> Option<Span> {
    take_fresh(GRANULE, GRANULE)
}

pub(crate) fn take_dirty(_: usize, _: usize, _: usize) -> Option<Span> {
    None
}

/// Purges the span, which conflicts with any late use of it, as its next holder would.
pub(crate) fn release(span: Span) {
    TAKEN.set(TAKEN.get() - span.len());
    span.mark_ends(Entry::unowned(Kind::CLEAN_RUN));
    // SAFETY: the caller gives the span up.
    unsafe { pages_of(span).purge() };
}

pub(crate) fn release_all(spans: impl Iterator<Item = Span>) {
    spans.for_each(release);
}

pub(crate) fn pages_of(span: Span) -> Pages {
    // SAFETY: the range is a span.
    unsafe { Pages::around(span.addresses()) }
}

pub(crate) fn prefault(_: Span) {}

pub(crate) fn colour() -> usize {
    0
}

pub(crate) unsafe fn zero(range: std::ops::Range<usize>) {
    assert!(range.is_empty(), "no model asks for zeroes");
}

pub(crate) use zero as zero_for_filling;

pub(crate) mod ledger {
    use super::{Cell, statics};

    statics! {
        static RESIDENT: Cell<usize> = Cell::new(0);
    }

    pub(crate) fn resident() -> usize {
        RESIDENT.get()
    }

    pub(crate) fn charge(bytes: usize) {
        RESIDENT.set(resident() + bytes);
    }

    pub(crate) fn try_charge(bytes: usize) -> bool {
        charge(bytes);
        true
    }

    pub(crate) fn refund(bytes: usize) {
        RESIDENT.set(resident() - bytes);
    }

    pub(crate) use refund as note_purge;

    pub(crate) fn may_round_up() -> bool {
        true
    }

    pub(crate) fn note_mapped(_: usize) {}

    pub(crate) fn is_tight() -> bool {
        false
    }

    pub(crate) fn dirty_bytes() -> usize {
        0
    }
}
