//! When an account is stopped for a budget's limit, and when any stop ends.
//!
//! A stop ends when the account has let go of its memory, or when somebody looks and finds its reason gone.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::shedding::{Review, winnable};
use super::{ROSTER, Ref, Verdict, pressure, waiters};
use crate::os;

/// An account that stays over its limit has its children reviewed again when its use has changed by this share of the
/// limit: trades how soon the next is stopped against passes over the roster.
const REVIEW_SHARE: usize = 64;
/// A stopped account has let go of its memory once it is down to this share of what it held.
const RELEASED_SHARE: usize = 16;

/// Whether some account may be over its limit and not stopped. Relaxed: a hint for the watcher.
static IS_UNSETTLED: AtomicBool = AtomicBool::new(false);

/// Whether code under this account may simply go on.
#[inline]
pub(crate) fn is_calm(account: Ref) -> bool {
    account.chain().all(|account| !account.is_stopped() && !account.is_over())
}

/// Stops what must stop, for each account from this one up that is over its limit. The caller holds no lock.
#[cold]
pub(crate) fn enforce_limits(account: Ref) {
    for account in account.chain().filter(|account| account.is_over() && !account.is_stopped()) {
        if !account.notes.has_children.load(Relaxed) {
            // SAFETY: that is the account's lock.
            ROSTER.with_value(account.key(), |_| unsafe { stop(account, over_limit(account)) });
        } else if is_due_a_review(account) {
            review(&Review::begin(), account);
        }
    }
}

fn is_due_a_review(account: Ref) -> bool {
    let before = account.notes.reviewed_at.load(Relaxed);
    before == 0 || before.abs_diff(account.used()) > account.limit / REVIEW_SHARE
}

/// # Safety
/// The caller holds the account's lock.
pub(super) unsafe fn stop(account: Ref, verdict: Verdict) {
    // SAFETY: both ask the same.
    if unsafe { account.stop(verdict) } {
        account.notes.released_at.store(verdict.held / RELEASED_SHARE, Relaxed);
        waiters::announce_stop();
    }
}

/// Some of the account's memory has been freed. The caller holds no lock.
#[inline]
pub(super) fn note_lowered(account: Ref, before: usize, after: usize) {
    if before > account.limit && after <= account.limit {
        ask_for_review(account);
    }
    // A stop that outlived its memory would hide the next reason for one.
    if account.is_stopped() && after <= account.notes.released_at.load(Relaxed) {
        lock_and_reconsider(account);
    }
}

/// As soon as it is next found over its limit.
fn ask_for_review(account: Ref) {
    account.notes.reviewed_at.store(0, Relaxed);
}

#[cold]
fn lock_and_reconsider(account: Ref) -> Option<Verdict> {
    // SAFETY: that is the account's lock.
    ROSTER.with_value(account.key(), |_| unsafe { reconsider(account) })
}

/// The verdict on an account for its own limit.
pub(crate) fn over_limit(account: Ref) -> Verdict {
    // It was seen over, though a free may have come since.
    let (used, limit) = (account.used().max(account.limit.saturating_add(1)), account.limit);
    Verdict { exceeded: Some(account), used, limit, enough: limit, held: used, time: os::coarse_now() }
}

/// Stops the largest parts of an account until the rest would fit, or else the whole.
fn review(review: &Review, account: Ref) {
    loop {
        // First: what a stopped part frees meanwhile must not seem to be another's.
        let leaving = review.count(Some(account), false);
        let (used, limit) = (account.used(), account.limit);
        account.notes.reviewed_at.store(if used > limit { used } else { 0 }, Relaxed);
        if used <= limit || account.is_stopped() {
            return;
        }
        IS_UNSETTLED.store(true, Relaxed);
        // And again: neither must what it allocates.
        let excess = (used - limit).saturating_sub(leaving.max(review.count(Some(account), false)));
        if excess == 0 {
            return;
        }
        let needed = |part: Ref| if part == account { excess } else { winnable(part) / 2 };
        review.stop(review.choose(account, needed), over_limit(account));
    }
}

/// Reviews every account that is still over its limit, since the parts that were stopped may not have freed enough.
/// Returns whether there was one.
pub(crate) fn settle() -> bool {
    IS_UNSETTLED.swap(false, Relaxed) && {
        let all = Review::begin();
        all.accounts().filter(|account| account.is_over()).for_each(|account| review(&all, account));
        true
    }
}

/// Ends the account's stop if its reason is gone, and otherwise returns the verdict.
///
/// # Safety
/// The caller holds the account's lock.
pub(super) unsafe fn reconsider(account: Ref) -> Option<Verdict> {
    // SAFETY: the caller's promise.
    let verdict = account.is_stopped().then(|| unsafe { account.verdict() })?;
    let is_released = verdict.exceeded != Some(account) && account.used() <= verdict.held / RELEASED_SHARE;
    if verdict.exceeded.map_or_else(pressure::last_used, |exceeded| exceeded.used()) > verdict.enough && !is_released {
        return Some(verdict);
    }
    account.resume();
    account.chain().for_each(ask_for_review);
    None
}

/// The nearest account from this one up that is stopped now, and why. The caller holds no lock.
pub(crate) fn standing_verdict(account: Ref) -> Option<(Ref, Verdict)> {
    let find = || account.chain().filter(|it| it.is_stopped()).find_map(|it| Some((it, lock_and_reconsider(it)?)));
    find().or_else(|| {
        // An old stop may have hidden a new reason.
        enforce_limits(account);
        find()
    })
}

/// The account from this one up that was stopped last, and why, even if that is over. The caller holds no lock.
pub(crate) fn latest_verdict(account: Ref) -> Option<(Ref, Verdict)> {
    // SAFETY: that is the account's lock.
    let verdicts = account.chain().map(|it| (it, ROSTER.with_value(it.key(), |_| unsafe { it.verdict() })));
    verdicts.filter(|(_, verdict)| verdict.used > 0).min_by_key(|(_, verdict)| core::cmp::Reverse(verdict.time))
}
