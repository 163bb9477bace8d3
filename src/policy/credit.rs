//! How far huge pages may run ahead of what the program is known to write.
//!
//! Blocks of up to a page count as written. For larger ones, huge pages are bought on credit, and a sample of each
//! purchase is read at the next. One that was filled is refunded, with a bonus, and one that was not is lost. So
//! `unwritten bytes in huge pages <= FLOOR + written / SHARE`, whatever the program does.

use crate::os::memory::HUGE_PAGE;

/// A smaller heap takes no huge pages: trades its page faults against the unused end of the last one.
pub(crate) const LEAST_DENSE_HEAP: usize = 4 * HUGE_PAGE;
/// Both trade the page faults of a program that fills large blocks against the memory of one that only seemed to.
const FLOOR: usize = 16 << 20;
const SHARE: usize = 8;

/// Whether a heap of this size takes huge pages.
pub(crate) fn is_fit_for_huge_pages(resident: usize, limit: Option<usize>) -> bool {
    resident >= LEAST_DENSE_HEAP && !super::runs::is_tight(resident, limit)
}

/// What a sample showed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Fill {
    /// There was none, or its memory has gone back since.
    Unknown = 0,
    Filled,
    Sparse,
}

pub(crate) struct Credit {
    balance: usize,
}

impl Credit {
    pub(crate) const fn new() -> Self {
        Self { balance: FLOOR }
    }

    /// Buys up to `most` bytes, or none if there are fewer than `least`, in a heap that has `written` at the most.
    pub(crate) fn buy(&mut self, least: usize, most: usize, written: usize) -> usize {
        self.balance = self.balance.min(FLOOR + written / SHARE);
        let bought = if self.balance < least { 0 } else { self.balance.min(most) };
        self.balance -= bought;
        bought
    }

    /// A sample of `len` bytes, of which `bought` were on credit, has been read.
    pub(crate) fn settle(&mut self, bought: usize, len: usize, fill: Fill) {
        self.balance += match fill {
            Fill::Unknown => bought,
            Fill::Filled => bought + len / SHARE,
            Fill::Sparse => 0,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waste_stays_bounded_however_filled_and_sparse_blocks_alternate() {
        for (period, len) in [2, 3, 5, 17, 400].into_iter().flat_map(|period| [(period, 1 << 20), (period, 300 << 20)])
        {
            let (mut credit, mut written, mut wasted) = (Credit::new(), 0, 0);
            for block in 0..2000 {
                let bought = credit.buy(1, len, usize::MAX);
                let fill = if block % period == 0 { Fill::Sparse } else { Fill::Filled };
                *(if fill == Fill::Filled { &mut written } else { &mut wasted }) +=
                    if fill == Fill::Filled { len } else { bought };
                assert!(wasted <= FLOOR + written / SHARE, "{wasted} for {written}");
                credit.settle(bought, len, fill);
            }
        }
    }

    #[test]
    fn a_program_that_fills_its_blocks_earns_larger_ones_until_its_heap_shrinks() {
        let (mut credit, len) = (Credit::new(), 64 << 20);
        let bought = [(); 8].map(|()| {
            let bought = credit.buy(1, len, 1 << 30);
            credit.settle(bought, len, Fill::Filled);
            bought
        });
        assert_eq!((bought[0], bought[7]), (FLOOR, len));
        assert_eq!(credit.buy(1, len, 0), FLOOR);
    }
}
