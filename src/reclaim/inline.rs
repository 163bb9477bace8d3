//! What a slow path does for the whole heap before it returns, with no lock held.

use core::time::Duration;

use super::{reclaimer, step, timer};
use crate::arena::Arena;
use crate::policy::{Deadline, Depth};
use crate::region::{self, ledger, purge};
use crate::thread::current;
use crate::{config, os};

/// How long the reclaimer may be overdue before slow paths do its work.
const GRACE: Duration = Duration::from_millis(250);

/// Whether the caller can safely create a thread.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Caller {
    Unlocked,
    /// glibc calls `free` while it holds the lock that `pthread_create` needs.
    MaybeLibc,
}

#[inline]
pub(crate) fn upkeep(caller: Caller) {
    upkeep_after(caller, 0);
}

/// As [`upkeep`], for a call that has just taken or freed `bytes` outside the lists.
#[inline(never)]
pub(crate) fn upkeep_after(caller: Caller, bytes: usize) {
    let (mut is_due, mut is_overfull, mut with_holes) = (false, false, None);
    if let Some(delay) = config::purge_delay() {
        if !reclaimer::is_running() && caller == Caller::Unlocked && current().is_some() {
            reclaimer::consider_starting();
        }
        let is_attended = reclaimer::is_running() && !timer::reclaimer_is_late();
        let now = os::coarse_now();
        match timer::next_look() {
            Some(due) => is_due = now >= if is_attended { due + GRACE } else { due },
            None => {
                timer::set_next_look(Some(now + step::tick(delay)));
                // Or a reclaimer that sleeps would seem late.
                region::WORK.raise();
            }
        }
        is_overfull = !is_attended && region::is_overfull();
        with_holes = if is_attended { None } else { current().filter(|mine| mine.has_new_holes()) };
    }
    if is_due || is_overfull || with_holes.is_some() || ledger::has_grown() {
        reclaim(is_due, is_overfull, with_holes, bytes);
    }
}

/// Does nothing while another thread takes a step, unless the container is about to be full.
#[cold]
#[inline(never)]
fn reclaim(is_due: bool, is_overfull: bool, with_holes: Option<&Arena>, bytes: usize) {
    let Some(mut maintenance) = (!reclaimer::is_nested_request()).then(step::try_lock).flatten() else { return };
    let mut deadline = step::deadline();
    if is_due && !maintenance.is_sweeping() {
        timer::set_reclaimer_is_late(reclaimer::is_running());
        reclaimer::STATE.allow_another_try();
        maintenance.begin_if_due();
    }
    let has_grown = ledger::take_growth();
    if has_grown && maintenance.begin_for_growth() {
        return step::free_all(&mut maintenance);
    }
    let looks_at_holes = with_holes.is_some() && maintenance.begin_for_holes();
    let mut is_bounded = !(is_overfull || is_due && !reclaimer::is_running());
    let (mut is_below_peak, mut is_swept) = (!has_grown, !(is_due || has_grown || with_holes.is_some()));
    for steps_taken in 0..Deadline::steps_for(bytes) {
        // Not after the last step: that would wait for the lock only to drop it.
        if steps_taken > 0 {
            crate::sync::give_way(&mut maintenance);
            deadline = step::deadline();
        }
        is_bounded = is_bounded || maintenance.bound_runs(&deadline);
        is_below_peak = is_below_peak || (is_bounded && step::bound_peak(&deadline));
        is_swept = is_swept || (is_bounded && is_below_peak && maintenance.step(&deadline));
        if is_bounded && is_below_peak && is_swept {
            with_holes.inspect(|mine| mine.set_new_holes(!looks_at_holes));
            return;
        }
    }
    if !is_swept && is_due {
        // The program has the time until the clock's next tick to itself.
        timer::set_next_look(Some(os::coarse_now()));
    }
    if maintenance.is_sweeping_at(Depth::Growth) {
        // Or how far the peak is bounded would depend on how much a step gets done on this machine.
        ledger::note_growth_again();
    }
    drop(maintenance);
    if let Some(mine) = current().filter(|_| !is_bounded || with_holes.is_some()) {
        // This may be among its last slow paths, unless it is made to come back.
        // SAFETY: the arena is this thread's.
        unsafe { mine.close_front() };
    }
}

/// Makes a changed setting take effect. The caller holds no lock.
pub(crate) fn settings_changed() {
    timer::set_next_look(None);
    purge::watch_for(0, false);
    reclaimer::interrupt();
    reclaimer::STATE.note_wanted();
    if config::purge_delay().is_some() && current().is_some() {
        reclaimer::consider_starting();
    }
}
