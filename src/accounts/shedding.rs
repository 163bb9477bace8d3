//! Which account to stop, when several share a limit.
//!
//! A review holds every lock of the roster, and takes a few passes over it. There is none until a limit is near.

use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use super::{ROSTER, Ref, Verdict, stops};
use crate::os;
use crate::tables::AllShards;

/// For this long, a stopped account's memory is taken to be on its way out: trades the loss of a second account for
/// nothing against time spent over a limit.
pub(crate) const PATIENCE: Duration = Duration::from_secs(1);

pub(super) struct Review {
    roster: AllShards<'static, Ref>,
    pub(super) now: Duration,
}

impl Review {
    /// The caller holds no lock.
    pub(super) fn begin() -> Self {
        let now = os::coarse_now();
        let review = Self { roster: ROSTER.lock_all(), now };
        // A young stop stays, so that a part that has half unwound is not taken for one that runs.
        for account in review.accounts().filter(|&account| account.is_stopped() && !review.is_young(account)) {
            // SAFETY: we hold every lock.
            unsafe { stops::reconsider(account) };
        }
        review
    }

    pub(super) fn accounts(&self) -> impl Iterator<Item = Ref> {
        self.roster.values().copied()
    }

    fn is_young(&self, stopped: Ref) -> bool {
        // SAFETY: we hold every lock.
        self.now < unsafe { stopped.verdict() }.time + PATIENCE
    }

    /// Sets aside what no new stop below `top`, or anywhere, would win: the use of stopped accounts, and perhaps of
    /// exempt ones. Returns how much is on its way out.
    pub(super) fn count(&self, top: Option<Ref>, spares_exempt: bool) -> usize {
        let is_aside = |it: Ref| it.is_stopped() || (spares_exempt && it.notes.is_exempt.load(Relaxed));
        let is_leaving = |it: Ref| it.is_stopped() && self.is_young(it);
        self.accounts().for_each(|account| account.notes.set_aside.store(0, Relaxed));
        let mut leaving = 0;
        for account in self.accounts().filter(|&account| is_aside(account)) {
            let (used, above) = (account.used(), || account.chain().skip(1));
            account.notes.set_aside.store(usize::MAX, Relaxed);
            if !above().any(is_aside) {
                above().for_each(|it| _ = it.notes.set_aside.fetch_add(used, Relaxed));
            }
            if is_leaving(account) && !above().any(is_leaving) && top.is_none_or(|top| above().any(|it| it == top)) {
                leaving += used;
            }
        }
        leaving
    }

    /// The largest child of `parent`, or the largest account that has none, and what all of these would win together.
    pub(super) fn largest(&self, parent: Option<Ref>) -> Option<(Ref, usize)> {
        let sized = self.accounts().filter(|account| account.parent == parent).map(|it| (it, winnable(it)));
        let mut total = 0;
        let largest = sized.inspect(|(_, size)| total += size).max_by_key(|&(_, size)| size);
        largest.filter(|&(_, size)| size > 0).map(|(account, _)| (account, total))
    }

    /// Goes down from `account` to the largest child, for as long as the children hold what is `needed` of their parent.
    pub(super) fn choose(&self, mut account: Ref, needed: impl Fn(Ref) -> usize) -> Ref {
        while account.notes.has_children.load(Relaxed) {
            match self.largest(Some(account)) {
                Some((child, total)) if total >= needed(account) => account = child,
                _ => break,
            }
        }
        account
    }

    pub(super) fn stop(&self, account: Ref, verdict: Verdict) {
        // SAFETY: we hold every lock.
        unsafe { stops::stop(account, Verdict { held: account.used(), time: self.now, ..verdict }) };
    }
}

/// What stopping the account could free, as of the last [`Review::count`].
pub(super) fn winnable(account: Ref) -> usize {
    account.used().saturating_sub(account.notes.set_aside.load(Relaxed))
}
