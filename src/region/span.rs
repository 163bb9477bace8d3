//! A span: whole granules with one holder, and the lists that spans are kept on.

use core::cell::{Cell, UnsafeCell};
use core::ptr::NonNull;

use super::GRANULE;
use super::entry::Entry;
use super::map::Granule;

/// A span's record, kept apart from its memory. Only the span's holder writes it. Others read only
/// what stays fixed while they own a block in the span.
#[repr(C, align(64))]
pub(super) struct Descriptor {
    start: Cell<*mut u8>,
    len: Cell<usize>,
    next: Cell<Option<Span>>,
    previous: Cell<Option<Span>>,
    notes: UnsafeCell<[u64; 12]>,
}

// SAFETY: see above; a span changes hands only through a lock or a published entry.
unsafe impl Sync for Descriptor {}

/// A handle on a span's record. Its first and last granule have entries other than `NONE`.
#[derive(Clone, Copy)]
pub(crate) struct Span(&'static Descriptor);

impl PartialEq for Span {
    fn eq(&self, other: &Self) -> bool {
        core::ptr::eq(self.0, other.0)
    }
}

impl Span {
    /// Records the range as a span, with both ends marked `TAKEN`.
    ///
    /// # Safety
    /// The caller holds the range, which is whole granules, covered by the map.
    pub(super) unsafe fn new(start: NonNull<u8>, len: usize) -> Self {
        // SAFETY: the caller's promise.
        let span = unsafe { Self::describe(start, len) };
        span.mark_ends(Entry::TAKEN);
        span
    }

    /// Writes the record alone.
    ///
    /// # Safety
    /// The caller holds the range, whose start is covered by the map.
    pub(super) unsafe fn describe(start: NonNull<u8>, len: usize) -> Self {
        // SAFETY: the caller's promise.
        let record = &unsafe { Granule::of(start.addr().get()).descriptors() }[0];
        record.start.set(start.as_ptr());
        record.len.set(len);
        Self(record)
    }

    /// # Safety
    /// A span starts in `granule`, and stays while the handle is used.
    #[inline(always)]
    pub(crate) unsafe fn starting_in(granule: Granule) -> Self {
        // SAFETY: the caller's promise.
        Self(&unsafe { granule.descriptors() }[0])
    }

    #[inline(always)]
    pub(crate) fn start(self) -> NonNull<u8> {
        // SAFETY: `describe` stored a non-null pointer.
        unsafe { NonNull::new_unchecked(self.0.start.get()) }
    }

    #[inline(always)]
    pub(crate) fn address(self) -> usize {
        self.start().addr().get()
    }

    #[inline]
    pub(crate) fn len(self) -> usize {
        self.0.len.get()
    }

    pub(crate) fn end(self) -> usize {
        self.address() + self.len()
    }

    pub(crate) fn addresses(self) -> core::ops::Range<usize> {
        self.address()..self.end()
    }

    #[inline]
    pub(crate) fn first(self) -> Granule {
        // SAFETY: the address is in this span.
        unsafe { Granule::of(self.address()) }
    }

    pub(super) fn last(self) -> Granule {
        // SAFETY: the address is in this span.
        unsafe { Granule::of(self.end() - GRANULE) }
    }

    /// Room for the holder's own state. Its contents are arbitrary until the holder writes them.
    #[inline(always)]
    pub(crate) fn notes<T>(self) -> NonNull<T> {
        const { assert!(size_of::<T>() <= size_of::<[u64; 12]>() && align_of::<T>() <= 8) };
        NonNull::from(&self.0.notes).cast()
    }

    pub(super) fn mark_ends(self, entry: Entry) {
        self.first().entry().publish(entry);
        self.last().entry().publish(entry);
    }

    /// Publishes `entry` for every granule after the first.
    pub(crate) fn mark_rest(self, entry: Entry) {
        for address in (self.address() + GRANULE..self.end()).step_by(GRANULE) {
            // SAFETY: the address is in this span.
            unsafe { Granule::of(address) }.entry().publish(entry);
        }
    }

    /// Undoes what the holder has published, so that the span can be released.
    pub(crate) fn clear_entries(self) {
        self.mark_rest(Entry::NONE);
        self.mark_ends(Entry::TAKEN);
    }

    /// Keeps the first `len` bytes, and returns the rest as a new span.
    ///
    /// # Safety
    /// The caller holds the span, and `len` is whole granules, more than none and less than all.
    pub(crate) unsafe fn split_off(self, len: usize) -> Self {
        // SAFETY: the caller's promise.
        let rest = unsafe { Self::new(self.start().add(len), self.len() - len) };
        self.0.len.set(len);
        if len > GRANULE {
            self.last().entry().publish(Entry::TAKEN);
        }
        rest
    }

    /// Grows over `next`, which is then no span.
    ///
    /// # Safety
    /// The caller holds both, and `next` starts where this ends.
    pub(crate) unsafe fn absorb(self, next: Self) {
        if self.len() > GRANULE {
            self.last().entry().publish(Entry::NONE);
        }
        // Or a neighbour could take the new end for the edge of a region.
        if next.len() > GRANULE {
            next.first().entry().publish(Entry::NONE);
        }
        self.0.len.set(self.len() + next.len());
        self.last().entry().publish(Entry::TAKEN);
    }
}

/// A circular list through the spans' records. A span is on one list at most.
pub(crate) struct SpanList {
    front: Option<Span>,
    len: usize,
}

impl SpanList {
    pub(crate) const fn new() -> Self {
        Self { front: None, len: 0 }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn front(&self) -> Option<Span> {
        self.front
    }

    pub(crate) fn back(&self) -> Option<Span> {
        self.front?.0.previous.get()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Span> {
        core::iter::successors(self.front, |span| span.0.next.get()).take(self.len)
    }

    #[inline]
    pub(crate) fn push_back(&mut self, span: Span) {
        let front = *self.front.get_or_insert(span);
        let back = if front == span { span } else { front.0.previous.get().unwrap_or(front) };
        link(back, span);
        link(span, front);
        self.len += 1;
    }

    #[inline]
    pub(crate) fn push_front(&mut self, span: Span) {
        self.push_back(span);
        self.front = Some(span);
    }

    /// Adds a span, merged with its neighbours on the list.
    ///
    /// # Safety
    /// The caller holds it, and all that are listed.
    pub(super) unsafe fn push_merging(&mut self, mut span: Span) {
        let touches = |span: Span, other: Span| other.end() == span.address() || span.end() == other.address();
        while let Some(other) = { self.iter().find(|&other| touches(span, other)) } {
            self.remove(other);
            let (first, second) = if other.address() < span.address() { (other, span) } else { (span, other) };
            // SAFETY: the caller holds both, and they are adjacent.
            unsafe { first.absorb(second) };
            span = first;
        }
        self.push_back(span);
    }

    /// `span` is on this list.
    #[inline]
    pub(crate) fn remove(&mut self, span: Span) {
        if let (Some(previous), Some(next)) = (span.0.previous.get(), span.0.next.get()) {
            link(previous, next);
        }
        self.len -= 1;
        if self.front == Some(span) {
            self.front = span.0.next.get().filter(|_| self.len > 0);
        }
    }

    #[inline]
    pub(crate) fn pop_front(&mut self) -> Option<Span> {
        self.front.inspect(|&span| self.remove(span))
    }

    pub(crate) fn pop_back(&mut self) -> Option<Span> {
        self.back().inspect(|&span| self.remove(span))
    }
}

#[inline]
fn link(first: Span, second: Span) {
    first.0.next.set(Some(second));
    second.0.previous.set(Some(first));
}
