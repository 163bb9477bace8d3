//! Where an arena's slabs and spans come from, and the empty granules that it keeps at hand.

use core::ops::Range;

use crate::os::memory::{self, HUGE_PAGE};
use crate::region::{self, Entry, GRANULE, Span, SpanList, ledger};

/// Granules moved in one hold of the region manager's lock.
const BATCH: usize = 8;
/// The most spare granules, for an arena that keeps giving back what it needs again: trades memory
/// that other arenas cannot use against the shared lock.
const MOST_SPARE: usize = 128;

/// The most that is made resident on the strength of one look at how blocks are used.
const MOST_CREDIT: usize = 64 << 20;
/// Looks at one sample before another is chosen. Its user may not have reached it yet.
const LOOKS_PER_SAMPLE: u8 = 8;

/// A smaller heap takes no huge pages: trades its page faults against the unused end of the last one.
const LEAST_HEAP_FOR_HUGE_PAGES: usize = 8 << 20;

fn huge_pages_pay() -> bool {
    region::huge_pages_allowed() && ledger::resident() >= LEAST_HEAP_FOR_HUGE_PAGES
}

/// Whether the program fills the blocks that it takes. Only then do huge pages pay.
pub(super) struct Appetite {
    /// Memory that was not resident when it was handed out.
    sample: Range<usize>,
    looks: u8,
    grant: usize,
    /// What is left of `grant`.
    credit: usize,
}

impl Appetite {
    pub(super) const fn new() -> Self {
        Self { sample: 0..0, looks: 0, grant: 0, credit: 0 }
    }

    /// Whether `len` more bytes should be made resident ahead of their use.
    pub(super) fn wants(&mut self, len: usize) -> bool {
        if !huge_pages_pay() {
            return false;
        }
        if self.credit == 0 && !self.sample.is_empty() {
            self.looks += 1;
            if memory::ends_resident(self.sample.start, self.sample.len()) {
                self.grant = (self.grant * 4).clamp(HUGE_PAGE, MOST_CREDIT);
                (self.credit, self.sample) = (self.grant, 0..0);
            } else if self.looks == LOOKS_PER_SAMPLE {
                (self.grant, self.sample) = (0, 0..0);
            }
        }
        let wanted = self.credit > 0;
        self.credit = self.credit.saturating_sub(len);
        wanted
    }

    /// Whether the last look said yes, so that memory which is not populated is only a new sample.
    pub(super) fn is_proven(&self) -> bool {
        self.grant > 0
    }

    pub(super) fn watch(&mut self, fresh: Range<usize>) {
        if self.sample.is_empty() {
            (self.sample, self.looks) = (fresh, 0);
        }
    }
}

/// What a class has shown of its demand for slabs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Demand {
    Slight,
    /// It has filled slabs, with blocks too small to leave pages untouched.
    Dense,
    /// It has filled slabs, with blocks of several pages.
    Bulky,
}

pub(super) struct Supply {
    /// Empty granules, the most recently used in front.
    spare: SpanList,
    most_spare: usize,
    /// Granules given back since the last sweep, and not taken again.
    given_back: usize,
    appetite: Appetite,
}

impl Supply {
    pub(super) const fn new() -> Self {
        Self { spare: SpanList::new(), most_spare: 2 * BATCH, given_back: 0, appetite: Appetite::new() }
    }

    pub(super) fn spare_bytes(&self) -> usize {
        self.spare.len() * GRANULE
    }

    #[inline]
    pub(super) fn take(&mut self, demand: Demand) -> Option<Span> {
        self.spare.pop_front().or_else(|| self.take_from_region(demand))
    }

    fn take_from_region(&mut self, demand: Demand) -> Option<Span> {
        let most = if demand == Demand::Slight { GRANULE } else { BATCH * GRANULE };
        // A slight class would waste most of a granule that a busy one is about to need.
        let is_plentiful = demand != Demand::Slight || region::dirty_bytes() > 2 * HUGE_PAGE;
        let dirty = || region::take_dirty(GRANULE, most, GRANULE);
        let span = is_plentiful.then(dirty).flatten().or_else(|| self.take_fresh(demand)).or_else(dirty)?;
        let regretted = self.given_back.min(span.len() / GRANULE);
        self.given_back -= regretted;
        self.most_spare = MOST_SPARE.min(self.most_spare + regretted);
        while span.len() > GRANULE {
            // SAFETY: we hold the span, and it is longer than a granule.
            self.spare.push_front(unsafe { span.split_off(span.len() - GRANULE) });
        }
        Some(span)
    }

    fn take_fresh(&mut self, demand: Demand) -> Option<Span> {
        let populate = match demand {
            Demand::Slight => false,
            Demand::Dense => huge_pages_pay(),
            Demand::Bulky => self.appetite.wants(HUGE_PAGE),
        };
        populate.then(|| region::take_populated(BATCH * GRANULE)).flatten().or_else(|| {
            let span = region::take_fresh(GRANULE, GRANULE)?;
            match demand {
                Demand::Slight => {}
                Demand::Dense => region::prefault(span),
                Demand::Bulky => self.appetite.watch(span.address()..span.end()),
            }
            Some(span)
        })
    }

    /// Takes back a granule that holds nothing.
    pub(super) fn put(&mut self, span: Span) {
        span.first().entry().publish(Entry::TAKEN);
        self.spare.push_front(span);
        if self.spare.len() > self.most_spare {
            self.given_back += BATCH;
            self.release_batch();
        }
    }

    fn release_batch(&mut self) {
        region::release_all(core::iter::from_fn(|| self.spare.pop_back()).take(BATCH));
    }

    pub(super) fn release_all(&mut self) {
        while self.spare.len() > 0 {
            self.release_batch();
        }
        self.most_spare = (self.most_spare / 2).max(2 * BATCH);
        self.given_back = 0;
    }
}
