//! The free spans of one state, merged with their neighbours and binned by length.

use super::GRANULE;
use super::entry::{Entry, Kind};
use super::map::{Granule, lookup};
use super::span::{Span, SpanList};

const BINS: usize = 128;
/// Runs shorter than this many granules have a bin for each length; then four for each doubling.
const EXACT_BINS: usize = 16;
/// Runs tried in a bin before the next: trades the fit against the time under the lock.
const TRIES_PER_BIN: usize = 4;

fn bin_of(len: usize) -> usize {
    let granules = len / GRANULE;
    if granules < EXACT_BINS {
        return granules;
    }
    let doubling = granules.ilog2() as usize;
    (EXACT_BINS + (doubling - EXACT_BINS.ilog2() as usize) * 4 + (granules >> (doubling - 2)) % 4).min(BINS - 1)
}

/// Both ends of a run carry `kind`, and the last granule's record repeats the run's start. Each
/// bin has its newest run in front. `bytes` is the sum of the runs' lengths.
pub(super) struct Runs {
    kind: Kind,
    bins: [SpanList; BINS],
    occupied: u128,
    bytes: usize,
    /// Counts changes. A run's notes hold the value from its last one.
    clock: u64,
    /// The clock at the last `next_epoch`.
    epoch: u64,
}

impl Runs {
    pub(super) const fn new(kind: Kind) -> Self {
        Self { kind, bins: [const { SpanList::new() }; BINS], occupied: 0, bytes: 0, clock: 0, epoch: 0 }
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    /// Adds a span that the caller holds, and returns the run that it became part of.
    pub(super) fn insert(&mut self, mut span: Span) -> Span {
        if let Some(before) = self.ending_at(span.address()) {
            self.remove(before);
            // SAFETY: we hold both, and they are adjacent.
            unsafe { before.absorb(span) };
            span = before;
        }
        if let Some(after) = self.starting_at(span.end()) {
            self.remove(after);
            // SAFETY: as above.
            unsafe { span.absorb(after) };
        }
        self.link(span);
        span
    }

    /// Adds a span that has no neighbour in this set.
    fn link(&mut self, run: Span) {
        if run.len() > GRANULE {
            // SAFETY: the last granule is ours. Its record is only read for the way back to the start.
            unsafe { Span::starting_in(run.last()).notes::<Span>().write(run) };
        }
        self.clock += 1;
        // SAFETY: the run's notes are ours while it is free.
        unsafe { run.notes::<Notes>().write(Notes { run, changed: self.clock }) };
        run.mark_ends(Entry::unowned(self.kind));
        let bin = bin_of(run.len());
        self.bins[bin].push_front(run);
        self.occupied |= 1 << bin;
        self.bytes += run.len();
    }

    /// Takes a run of this set out, for the caller to hold.
    pub(super) fn remove(&mut self, run: Span) {
        let bin = bin_of(run.len());
        self.bins[bin].remove(run);
        if self.bins[bin].len() == 0 {
            self.occupied &= !(1 << bin);
        }
        self.bytes -= run.len();
        run.mark_ends(Entry::TAKEN);
    }

    /// `address` is the end of a span that the caller holds.
    pub(super) fn starting_at(&self, address: usize) -> Option<Span> {
        // SAFETY: the kind, which changes only under our lock, says that a run starts there.
        (lookup(address).kind() == self.kind).then(|| unsafe { Span::starting_in(Granule::of(address)) })
    }

    fn ending_at(&self, address: usize) -> Option<Span> {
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
    /// A run that has `reserved` bytes keeps them.
    pub(super) fn take(&mut self, least: usize, most: usize, align: usize, reserved: usize) -> Option<Span> {
        let padding = |run: Span| run.address().wrapping_neg() & (align - 1);
        let room = |run: Span| run.len().checked_sub(reserved).unwrap_or(run.len()).saturating_sub(padding(run));
        let mut candidates = self.bins_from(bin_of(least)).flat_map(|bin| bin.iter().take(TRIES_PER_BIN));
        let run = candidates.find(|&run| least <= room(run))?;
        drop(candidates);
        Some(self.cut(run, padding(run), most.min(room(run))))
    }

    /// Takes up to `most` bytes of `run`, from `offset` on. Both are whole granules.
    pub(super) fn cut(&mut self, mut run: Span, offset: usize, most: usize) -> Span {
        self.remove(run);
        if offset > 0 {
            // SAFETY: we hold the run, and `offset` lies inside it.
            let rest = unsafe { run.split_off(offset) };
            self.link(run);
            run = rest;
        }
        if run.len() > most {
            // SAFETY: we hold the run, and `most` lies inside it.
            self.link(unsafe { run.split_off(most) });
        }
        run
    }

    /// Takes up to `most` bytes of the run that changed least recently, among those no longer than
    /// `longest`. They come from its end, which allocation reaches last.
    pub(super) fn take_coldest(&mut self, most: usize, longest: usize) -> Option<Span> {
        let oldest = self.bins_from(0).filter_map(SpanList::back);
        let run = oldest.filter(|run| run.len() <= longest).min_by_key(|&run| last_change(run))?;
        Some(self.cut(run, run.len().saturating_sub(most), most))
    }

    /// Takes a run that has not changed since the last `next_epoch`.
    pub(super) fn take_unchanged(&mut self) -> Option<Span> {
        let run = self.bins_from(0).filter_map(SpanList::back).find(|&run| last_change(run) <= self.epoch)?;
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
}

/// `run` is in a bin.
fn last_change(run: Span) -> u64 {
    // SAFETY: `link` wrote the notes.
    unsafe { run.notes::<Notes>().read() }.changed
}
