//! The free spans of one state, merged with their neighbours and binned by length.

use core::ops::Range;

use super::entry::{Entry, Kind};
use super::map::{Granule, lookup};
use super::span::{Span, SpanList};
use super::{GRANULE, huge_pages};
use crate::os::memory::HUGE_PAGE;

const BINS: usize = 128;
/// Runs shorter than this many granules have a bin for each length; then four for each doubling.
const EXACT_BINS: usize = 16;
/// Runs tried in a bin before the next: trades the fit against the time under the lock.
const TRIES_PER_BIN: usize = 4;
/// A run this long is offered in whole huge pages: trades what stays unoffered at its ends against splitting them.
const LONG_RUN: usize = 4 * HUGE_PAGE;

fn bin_of(len: usize) -> usize {
    let granules = len / GRANULE;
    if granules < EXACT_BINS {
        return granules;
    }
    let doubling = granules.ilog2() as usize;
    (EXACT_BINS + (doubling - EXACT_BINS.ilog2() as usize) * 4 + (granules >> (doubling - 2)) % 4).min(BINS - 1)
}

/// Both ends of a run carry `kind`, and the last granule's record repeats the run's start. Each
/// bin has its newest run in front, and those that the kernel was offered at the back. `bytes` is the
/// sum of the runs' lengths, and `offered` that of their offered parts.
pub(super) struct Runs {
    kind: Kind,
    bins: [SpanList; BINS],
    occupied: u128,
    bytes: usize,
    offered: usize,
    /// Counts changes. A run's notes hold the value from its last one.
    clock: u64,
    /// The clock at the last `next_epoch`.
    epoch: u64,
}

impl Runs {
    pub(super) const fn new(kind: Kind) -> Self {
        Self { kind, bins: [const { SpanList::new() }; BINS], occupied: 0, bytes: 0, offered: 0, clock: 0, epoch: 0 }
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn unoffered_bytes(&self) -> usize {
        self.bytes - self.offered
    }

    /// Adds a span that the caller holds, and returns the run that it became part of.
    pub(super) fn insert(&mut self, span: Span) -> Span {
        self.insert_offered(span, 0..0)
    }

    /// As `insert`, for a span of which the kernel was offered a part.
    pub(super) fn insert_offered(&mut self, mut span: Span, mut offered: Range<usize>) -> Span {
        if let Some(before) = self.ending_at(span.address()) {
            offered = join(self.remove(before), offered);
            // SAFETY: we hold both, and they are adjacent.
            unsafe { before.absorb(span) };
            span = before;
        }
        if let Some(after) = self.starting_at(span.end()) {
            offered = join(offered, self.remove(after));
            // SAFETY: as above.
            unsafe { span.absorb(after) };
        }
        self.link(span, &offered);
        span
    }

    /// Adds a span that has no neighbour in this set.
    fn link(&mut self, run: Span, offered: &Range<usize>) {
        if run.len() > GRANULE {
            // SAFETY: the last granule is ours. Its record is only read for the way back to the start.
            unsafe { Span::starting_in(run.last()).notes::<Span>().write(run) };
        }
        let offered = offered.start.max(run.address())..offered.end.min(run.end());
        // Or the next offer would end inside a huge page, and split it.
        let offered = offerable(run, offered);
        let bin = bin_of(run.len());
        if !offered.is_empty() && next_offer(run, &offered).is_empty() {
            self.bins[bin].push_back(run);
        } else {
            self.bins[bin].push_front(run);
        }
        self.occupied |= 1 << bin;
        (self.bytes, self.offered, self.clock) = (self.bytes + run.len(), self.offered + offered.len(), self.clock + 1);
        // SAFETY: the run's notes are ours while it is free.
        unsafe { run.notes::<Notes>().write(Notes { run, changed: self.clock, offered }) };
        run.mark_ends(Entry::unowned(self.kind));
    }

    /// Takes a run of this set out, for the caller to hold. Returns its offered part.
    pub(super) fn remove(&mut self, run: Span) -> Range<usize> {
        let (bin, offered) = (bin_of(run.len()), notes(run).offered);
        self.bins[bin].remove(run);
        if self.bins[bin].len() == 0 {
            self.occupied &= !(1 << bin);
        }
        (self.bytes, self.offered) = (self.bytes - run.len(), self.offered - offered.len());
        run.mark_ends(Entry::TAKEN);
        offered
    }

    /// `address` is the end of a span that the caller holds.
    pub(super) fn starting_at(&self, address: usize) -> Option<Span> {
        // SAFETY: the kind, which changes only under our lock, says that a run starts there.
        (lookup(address).kind() == self.kind).then(|| unsafe { Span::starting_in(Granule::of(address)) })
    }

    pub(super) fn ending_at(&self, address: usize) -> Option<Span> {
        let last = address - GRANULE;
        // SAFETY: the kind says that a run ends there, so `link` wrote these notes.
        (lookup(last).kind() == self.kind)
            .then(|| unsafe { Span::starting_in(Granule::of(last)).notes::<Span>().read() })
    }

    fn bins_from(&self, first: usize) -> impl Iterator<Item = &SpanList> {
        let mut left = self.occupied >> first << first;
        core::iter::from_fn(move || {
            let bin = self.bins.get(left.trailing_zeros() as usize)?;
            left &= left - 1;
            Some(bin)
        })
    }

    /// Takes between `least` and `most` bytes at a multiple of `align`, from a short run that has them.
    pub(super) fn take(&mut self, least: usize, most: usize, align: usize) -> Option<Span> {
        let padding = |run: Span| run.address().wrapping_neg() & (align - 1);
        let room = |run: Span| run.len().saturating_sub(padding(run));
        let run = self.at_least(least).find(|&run| least <= room(run))?;
        Some(self.cut(run, padding(run), most.min(room(run))))
    }

    /// The newest of the runs that have at least `least` bytes, a few from each bin.
    pub(super) fn at_least(&self, least: usize) -> impl Iterator<Item = Span> {
        self.bins_from(bin_of(least))
            .flat_map(|bin| bin.iter().take(TRIES_PER_BIN))
            .filter(move |run| run.len() >= least)
    }

    /// Takes up to `most` bytes of `run`, from `offset` on. Both are whole granules.
    pub(super) fn cut(&mut self, mut run: Span, offset: usize, most: usize) -> Span {
        let offered = self.remove(run);
        if offset > 0 {
            // SAFETY: we hold the run, and `offset` lies inside it.
            let rest = unsafe { run.split_off(offset) };
            self.link(run, &offered);
            run = rest;
        }
        if run.len() > most {
            // SAFETY: we hold the run, and `most` lies inside it.
            self.link(unsafe { run.split_off(most) }, &offered);
        }
        run
    }

    /// Takes up to `most` bytes of the run that changed least recently. They come from its end, which
    /// allocation reaches last, and are whole huge pages if it has any.
    pub(super) fn take_coldest(&mut self, most: usize) -> Option<Span> {
        let oldest = self.bins_from(0).flat_map(|bin| bin.back().into_iter().chain(bin.front()));
        let run = oldest.min_by_key(|&run| notes(run).changed)?;
        let (room, changed) = (run.addresses(), notes(run).changed);
        let (from, most) = match huge_pages::within(room.clone()) {
            whole if !whole.is_empty() && most >= HUGE_PAGE => (whole, most / HUGE_PAGE * HUGE_PAGE),
            _ => (room, most),
        };
        let len = from.len().min(most);
        let taken = self.cut(run, from.end - len - run.address(), len);
        // What is left is as cold as it was, and in front of its bin. Or each call would nibble at another run.
        for rest in self.ending_at(taken.address()).into_iter().chain(self.starting_at(taken.end())) {
            // SAFETY: the run's notes are ours while it is free.
            unsafe { rest.notes::<Notes>().write(Notes { changed, ..notes(rest) }) };
        }
        Some(taken)
    }

    /// Takes a long run that has more to offer. Returns it, up to `most` bytes to offer next, and its
    /// offered part after that.
    pub(super) fn take_unoffered(&mut self, most: usize) -> Option<(Span, Range<usize>, Range<usize>)> {
        let mut newest = self.bins.iter().rev().filter_map(SpanList::front);
        let run = newest.find(|&run| !next_offer(run, &notes(run).offered).is_empty())?;
        let offered = self.remove(run);
        let next = next_offer(run, &offered);
        let (piece, offered) = if next.end == offered.start {
            let start = next.start.max((next.end - 1) / most * most);
            (start..next.end, start..offered.end)
        } else {
            let piece = next.start..next.end.min((next.start + 1).next_multiple_of(most));
            (piece.clone(), join(offered, piece))
        };
        Some((run, piece, offered))
    }

    /// Takes a run that has not changed since the last `next_epoch`.
    pub(super) fn take_unchanged(&mut self) -> Option<Span> {
        let run = self.bins_from(0).filter_map(SpanList::back).find(|&run| notes(run).changed <= self.epoch)?;
        self.remove(run);
        Some(run)
    }

    pub(super) fn next_epoch(&mut self) {
        self.epoch = self.clock;
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Span> {
        self.bins_from(0).flat_map(SpanList::iter)
    }
}

/// `run` comes first, so that a run of one granule is its own last granule.
#[repr(C)]
struct Notes {
    run: Span,
    changed: u64,
    /// Pages that the kernel may take whenever it likes.
    offered: Range<usize>,
}

/// `run` is in a bin.
fn notes(run: Span) -> Notes {
    // SAFETY: `link` wrote the notes.
    unsafe { run.notes::<Notes>().read() }
}

/// Both ranges if they touch, and otherwise the longer. The other is offered again in time.
fn join(first: Range<usize>, second: Range<usize>) -> Range<usize> {
    match first.end == second.start && !first.is_empty() {
        true => first.start..second.end,
        false if first.len() > second.len() => first,
        false => second,
    }
}

/// A long run is probably still growing, so it is offered in whole huge pages.
fn offerable(run: Span, part: Range<usize>) -> Range<usize> {
    if run.len() >= LONG_RUN { huge_pages::within(part) } else { part }
}

/// What is still to offer on one side of a run's offered part.
fn next_offer(run: Span, offered: &Range<usize>) -> Range<usize> {
    let all = offerable(run, run.addresses());
    match offered.is_empty() {
        true => all,
        false if offered.end < all.end => offered.end..all.end,
        false => all.start..offered.start,
    }
}
