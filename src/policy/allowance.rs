//! The one allowance of idle memory. It grows by what the program faults in again soon after it was purged,
//! and lapses once the program stops coming back for it.
//!
//! When it is wrong, it keeps at most 5/4 of what the program took twice before, for [`LIFE`].

use core::time::Duration;

/// The longest pause after which the program counts as coming back: trades a periodic job's page faults
/// against how long its memory outstays the last round.
const LIFE: Duration = Duration::from_secs(12);
/// One round is seldom just like the last, so the allowance is larger by this share.
const MARGIN_SHARE: usize = 4;
/// It counts as used, and lives on, when at least this share of it is taken.
const USED_SHARE: usize = 3;

/// Bytes that are forgotten `LIFE` after the last sizeable addition. A trickle does not keep them alive.
struct Recent {
    bytes: usize,
    since: Duration,
}

impl Recent {
    const NONE: Self = Self { bytes: 0, since: Duration::ZERO };

    fn expire(&mut self, now: Duration) {
        if now.saturating_sub(self.since) > LIFE {
            self.bytes = 0;
        }
    }

    fn add(&mut self, now: Duration, bytes: usize) {
        self.expire(now);
        if self.bytes == 0 || bytes >= self.bytes / USED_SHARE {
            self.since = now;
        }
        self.bytes += bytes;
    }

    fn take(&mut self, now: Duration, most: usize) -> usize {
        self.expire(now);
        let taken = self.bytes.min(most);
        self.bytes -= taken;
        taken
    }
}

/// Memory passes through these four in turn. It must come back twice, since once may be chance.
pub(crate) struct Allowance {
    purged: Recent,
    came_back: Recent,
    purged_again: Recent,
    kept: Recent,
    /// The most that was free since `kept` was last used.
    most_free: usize,
    /// Since the last timed sweep.
    grown: usize,
}

impl Allowance {
    pub(crate) const fn new() -> Self {
        Self {
            purged: Recent::NONE,
            came_back: Recent::NONE,
            purged_again: Recent::NONE,
            kept: Recent::NONE,
            most_free: 0,
            grown: 0,
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.kept.bytes
    }

    /// Free memory went back because it was idle, and not to make room.
    pub(crate) fn note_purge(&mut self, now: Duration, bytes: usize) {
        let again = self.came_back.take(now, bytes);
        self.purged_again.add(now, again);
        self.purged.add(now, bytes - again);
    }

    /// The heap has taken new pages.
    pub(crate) fn note_growth(&mut self, now: Duration, bytes: usize) {
        let again = self.purged_again.take(now, bytes);
        self.kept.add(now, again + again / MARGIN_SHARE);
        let first = self.purged.take(now, bytes - again);
        self.came_back.add(now, first);
        self.grown = self.grown.saturating_add(bytes);
    }

    /// These bytes have lain unused between live blocks since the last timed sweep. Growth beside them shows that
    /// keeping does not help, as when sizes drift. Where that is wrong, a job faults in as much again each round.
    pub(crate) fn note_idle_holes(&mut self, now: Duration, bytes: usize) {
        let unserved = core::mem::take(&mut self.grown).min(bytes);
        self.kept.take(now, unserved + unserved / MARGIN_SHARE);
    }

    /// Since the last timed sweep, the free memory has been as little as `least` and as much as `most`.
    pub(crate) fn note_sweep(&mut self, now: Duration, least: usize, most: usize) {
        self.kept.expire(now);
        self.most_free = self.most_free.max(most);
        if self.most_free.saturating_sub(least) >= self.kept.bytes / USED_SHARE {
            (self.kept.since, self.most_free) = (now, least);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const JOB: usize = 200 << 20;

    /// A heap that holds a job's memory or not, swept twice a second.
    struct Heap {
        allowance: Allowance,
        now: Duration,
        free: usize,
    }

    impl Heap {
        fn new() -> Self {
            Self { allowance: Allowance::new(), now: Duration::from_secs(100), free: 0 }
        }

        /// Runs a job and rests. Returns what the job had to fault in.
        fn round(&mut self, job: usize, rest_seconds: u64) -> usize {
            let (faulted, mut least) = (job.saturating_sub(self.free), self.free.saturating_sub(job));
            self.allowance.note_growth(self.now, faulted);
            self.free += faulted;
            for _ in 0..2 * rest_seconds {
                self.now += Duration::from_millis(500);
                self.allowance.note_idle_holes(self.now, 0);
                self.allowance.note_sweep(self.now, least, self.free);
                let purged = least.saturating_sub(self.allowance.bytes());
                self.allowance.note_purge(self.now, purged);
                self.free -= purged;
                least = self.free;
            }
            faulted
        }
    }

    #[test]
    fn a_burst_goes_at_once_and_so_does_a_second() {
        let mut heap = Heap::new();
        for _ in 0..2 {
            heap.round(JOB, 2);
            assert_eq!(heap.free, 0);
        }
    }

    #[test]
    fn a_periodic_job_stops_faulting_and_its_memory_goes_after_the_last_round() {
        for period in [2, 5, 11] {
            let mut heap = Heap::new();
            let faults: Vec<_> = (0..12).map(|round| heap.round(JOB - round % 2 * JOB / 8, period)).collect();
            assert!(faults[5..].iter().all(|&faulted| faulted == 0), "{period} s: {faults:?}");
            heap.round(0, 14 - period);
            assert_eq!(heap.free, 0, "{period} s");
        }
    }

    #[test]
    fn rare_bursts_earn_nothing_though_a_trickle_goes_on_between_them() {
        let mut heap = Heap::new();
        for _ in 0..5 {
            heap.round(JOB, 2);
            assert!(heap.free < JOB / 10, "{}", heap.free);
            (0..10).for_each(|_| _ = heap.round(JOB / 200, 2));
        }
    }

    #[test]
    fn holes_that_are_purged_while_others_are_faulted_in_earn_nothing() {
        let (mut allowance, step) = (Allowance::new(), 1 << 20);
        for now in (200..400).map(|sweep| Duration::from_millis(500 * sweep)) {
            allowance.note_growth(now, step);
            allowance.note_idle_holes(now, 2 * step);
            assert_eq!(allowance.bytes(), 0);
            allowance.note_purge(now, step);
        }
    }

    #[test]
    fn a_job_that_shrinks_gives_up_what_it_no_longer_takes() {
        let mut heap = Heap::new();
        (0..5).for_each(|_| _ = heap.round(JOB, 2));
        (0..12).for_each(|_| _ = heap.round(JOB / 10, 2));
        assert!(heap.free <= JOB / 5, "{}", heap.free);
    }
}
