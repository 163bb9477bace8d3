//! Whether one thread fills the large blocks that it takes, and so whether its next new memory is huge pages.
//!
//! New memory is zero, so a page that is not has been written. That holds in a huge page too, after `fork` and
//! `setuid`, and for memory that was only read.

use core::ops::Range;

use super::pages::{self, UNIT};
use super::span::Span;
use super::{frontier, huge_pages, with_manager};
use crate::os::memory::HUGE_PAGE;
use crate::os::paging;
use crate::policy::Fill;

/// The pages that are read of one sample, all of which must be written: trades system calls against taking a
/// block that is mostly empty for a full one.
const SAMPLED_PAGES: usize = 4;

/// The blocks that are judged apart, since a program uses them differently.
#[derive(Clone, Copy)]
#[repr(u8)]
enum Sort {
    Plain = 0,
    Zeroed,
    /// Used before, and zeroed.
    Rezeroed,
}

impl Sort {
    fn of_new(zeroed: bool) -> Self {
        if zeroed { Self::Zeroed } else { Self::Plain }
    }
}

/// Valid when all zeroes.
#[repr(C)]
pub(crate) struct Trial {
    /// The new memory that was taken last, and how much of it is huge pages on credit.
    sample: Range<usize>,
    bought: usize,
    sort: Sort,
    /// Whether its pages were marked dirty from the start, so that a clean one has been purged.
    was_marked: bool,
    /// What the last samples showed, for each sort of block.
    fills: [Fill; Sort::Rezeroed as usize + 1],
    /// Too large for the stack of an arbitrary thread.
    page: [u64; UNIT / size_of::<u64>()],
}

impl Trial {
    /// Reads the sample, if there is one, and returns what the last one for such blocks has shown.
    pub(crate) fn fill(&mut self, zeroed: bool) -> Fill {
        if !self.sample.is_empty() {
            let (sample, bought) = (core::mem::take(&mut self.sample), core::mem::take(&mut self.bought));
            let fill = self.read(sample.clone());
            if bought > 0 || fill == Fill::Filled {
                with_manager(|manager| manager.credit.settle(bought, sample.len(), fill));
            }
            if fill != Fill::Unknown {
                self.fills[self.sort as usize] = fill;
            }
        }
        self.fills[Sort::of_new(zeroed) as usize]
    }

    /// As `fill`, for a block that grows by `bytes`, unless those could not be huge pages.
    pub(crate) fn fill_for_growth(&mut self, bytes: usize) -> Option<Fill> {
        huge_pages::are_allowed(bytes).then(|| self.fill(false))
    }

    /// Reads the sample now, if it lies in a block that is about to be freed or moved.
    pub(crate) fn before_free(&mut self, block: Range<usize>) {
        if block.contains(&self.sample.start) {
            self.fill(false);
        }
    }

    fn read(&mut self, sample: Range<usize>) -> Fill {
        let part = sample.len() / SAMPLED_PAGES;
        // From the top, which a block that is filled from its start reaches last. Unevenly, for blocks of any size.
        for index in (0..SAMPLED_PAGES).rev() {
            let address = sample.start + index * part + super::scatter(sample.start + index * UNIT, part - part / 8);
            if !paging::copy_page(address / UNIT * UNIT, &mut self.page) || self.page.iter().all(|&word| word == 0) {
                return if self.was_marked && pages::was_purged(address) { Fill::Unknown } else { Fill::Sparse };
            }
        }
        Fill::Filled
    }

    /// Makes new memory the next sample, after a call of `fill`.
    pub(crate) fn watch(&mut self, sample: Range<usize>, zeroed: bool) {
        (self.sample, self.sort, self.was_marked) = (sample, Sort::of_new(zeroed), false);
    }

    /// Makes a used block that is about to be zeroed the next sample, and returns what the last such one has shown.
    pub(super) fn watch_rezeroed(&mut self, block: Range<usize>) -> Fill {
        self.fill(true);
        (self.sample, self.sort, self.was_marked) = (block, Sort::Rezeroed, false);
        self.fills[Sort::Rezeroed as usize]
    }

    /// Takes `len` bytes of huge pages, if the credit reaches, and watches the first `sampled` of them.
    pub(crate) fn take_dense(&mut self, len: usize, sampled: usize, zeroed: bool) -> Option<Span> {
        let bought = Some(super::buy_huge_pages(len, len)).filter(|&bought| bought > 0)?;
        let Some(span) = frontier::take(len) else {
            with_manager(|manager| manager.credit.settle(bought, 0, Fill::Unknown));
            return None;
        };
        self.watch(span.address()..span.address() + sampled, zeroed);
        (self.bought, self.was_marked) = (bought, true);
        Some(span)
    }

    /// Watches the new part of a block, and has its start backed by huge pages as far as the credit reaches.
    ///
    /// # Safety
    /// The caller holds the part, which is marked dirty and whose contents nobody needs.
    pub(super) unsafe fn advise(&mut self, part: Range<usize>) {
        let whole = huge_pages::within(part.start + UNIT..part.end);
        self.watch(part.clone(), false);
        self.bought = if whole.is_empty() { 0 } else { super::buy_huge_pages(HUGE_PAGE, whole.len()) };
        if self.bought > 0 {
            // SAFETY: the caller's promise.
            unsafe { frontier::advise_block(part.start..whole.start + self.bought) };
        }
    }
}
