//! When a thread's small blocks go past its lists.
//!
//! A list hands a freed block out again where it lies, so the holes of mixed slabs never grow into ones that larger
//! blocks fit. An arena that has many holes therefore serves its first requests after a timed sweep one by one.
//!
//! At worst that costs a slow path for each of those requests. A thread that makes more pays once in `BUSY_SWEEPS`.

/// Fewer bytes in holes are left as they are: trades them against slow paths, and remote frees that are not batched.
const LEAST_HOLES: usize = 2 << 20;
/// Trades what a busy thread pays against how soon one that has calmed down is noticed.
const BUSY_SWEEPS: u8 = 8;
/// Passing over this many gaps takes about as long as a slow path.
const GAPS_PER_REQUEST: u32 = 16;

/// Valid when all zeroes.
pub(super) struct Bypass {
    requests_left: u32,
    /// The timed sweeps to sit out once those are used up.
    sweeps_to_skip: u8,
}

impl Bypass {
    /// Whether this request goes past its list.
    #[inline]
    pub(super) fn take(&mut self) -> bool {
        self.requests_left.checked_sub(1).map(|left| self.requests_left = left).is_some()
    }

    /// Counts a long search as the requests that would have taken as long.
    pub(super) fn charge(&mut self, gaps_searched: u32) {
        self.requests_left = self.requests_left.saturating_sub(gaps_searched / GAPS_PER_REQUEST);
    }

    /// At a timed sweep, which has closed every list, beside that many bytes in `holes`.
    pub(super) fn renew(&mut self, requests: u32, holes: usize) {
        let requests = if holes >= LEAST_HOLES { requests } else { 0 };
        if self.requests_left == 0 && self.sweeps_to_skip > 0 {
            self.sweeps_to_skip -= 1;
        } else {
            *self = Self { requests_left: requests, sweeps_to_skip: if requests > 0 { BUSY_SWEEPS - 1 } else { 0 } };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The requests that go past the lists after each sweep, of so many that are made.
    fn bypassed(made: impl IntoIterator<Item = usize>) -> Vec<usize> {
        let mut bypass = Bypass { requests_left: 0, sweeps_to_skip: 0 };
        let after_a_sweep = |made| {
            bypass.renew(100, LEAST_HOLES);
            (0..made).filter(|_| bypass.take()).count()
        };
        made.into_iter().map(after_a_sweep).collect()
    }

    #[test]
    fn a_calm_thread_always_goes_past_its_lists_and_a_busy_one_seldom() {
        assert_eq!(bypassed([99; 20]), [99; 20]);
        assert_eq!(bypassed([5000; 80]).iter().sum::<usize>(), 10 * 100);
        assert_eq!(bypassed([5000].into_iter().chain([50; 9])), [100, 0, 0, 0, 0, 0, 0, 0, 50, 50]);
    }
}
