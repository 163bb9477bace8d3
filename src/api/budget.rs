//! What `budget` asks of the allocator. `forward::budget` stands in elsewhere.

use std::alloc::handle_alloc_error;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::Waker;
use std::time::Duration;

use crate::accounts::{self, Ref, Verdict, stops, waiters};
use crate::budget::{Budget, Exceeded};
use crate::config::{self, Reclaimer};
use crate::engine::limits::relieve_pressure;
use crate::engine::sampling::{alloc_unseen, free_unseen};
use crate::per_thread::{Zeroable, per_thread};
use crate::sampling::{Owner, Sampler, switch};
use crate::{Headroom, lifecycle, os, thread};

/// Between the watcher's looks at a limit: trades its wake-ups against how late it sees memory that was only touched.
const WATCH_PAUSE: Duration = Duration::from_millis(100);
/// The watcher ends at most this long after the last future has stopped waiting, and a start that failed is tried again
/// after as long: trades a thread that stays against starting another.
const WATCHER_LINGERS: Duration = Duration::from_secs(1);

/// Counts as a handle on its account.
pub(crate) struct Handle(Ref);

impl Clone for Handle {
    #[inline]
    fn clone(&self) -> Self {
        Self::another(self.0)
    }
}

impl Drop for Handle {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is a handle, and the program's code holds none of our locks.
        unsafe { self.0.close(free_unseen) }
    }
}

impl Handle {
    pub(crate) fn new(name: &str, limit: usize, parent: Option<&Self>) -> Self {
        lifecycle::ensure_started();
        let layout = accounts::layout(name.len());
        let block = switch::start_budgets(thread::samplers).then(|| alloc_unseen(layout)).flatten();
        // SAFETY: the block is new, and `parent` is a handle.
        let opened = block.and_then(|block| unsafe { Ref::open(block, name, limit, parent.map(|it| it.0)) }.ok());
        opened.map_or_else(|| handle_alloc_error(layout), Self)
    }

    /// The caller has a handle on the account, or on one below it.
    #[inline]
    fn another(account: Ref) -> Self {
        account.add_handle();
        Self(account)
    }

    pub(crate) fn current() -> Option<Self> {
        thread::sampler().map_or_else(|| UNCHARGED_ACCOUNT.get().0, Sampler::account).map(Self::another)
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        self.0 == other.0
    }

    pub(crate) fn name(&self) -> &str {
        self.0.name()
    }

    pub(crate) fn limit(&self) -> usize {
        self.0.limit
    }

    pub(crate) fn used(&self) -> usize {
        self.0.used()
    }

    pub(crate) fn peak(&self) -> usize {
        self.0.peak()
    }

    pub(crate) fn exempt(&self) {
        self.0.exempt();
    }

    pub(crate) fn would_fit(&self, bytes: usize) -> bool {
        let has_room = |account: Ref| account.used().checked_add(bytes).is_some_and(|sum| sum <= account.limit);
        let process_has_room =
            || relieve_pressure(Some(self.0)).is_none_or(|look| look.has_room_for(bytes, self.0.is_exempt()));
        self.0.chain().all(has_room) && process_has_room() && self.standing_error().is_none()
    }

    /// How often this budget and those above it have been stopped.
    #[inline]
    pub(crate) fn stops(&self) -> usize {
        self.0.stops()
    }

    /// Why it is stopped now, if it is.
    #[inline]
    pub(crate) fn standing_error(&self) -> Option<Exceeded> {
        (!stops::is_calm(self.0)).then(|| standing_error(self.0))?
    }

    /// Why it was stopped last.
    #[cold]
    pub(crate) fn latest_error(&self) -> Option<Exceeded> {
        let latest = stops::latest_verdict(self.0)?;
        Some(error(latest.0, latest.1))
    }

    /// Has `waker` woken once there have been more than these `stops`.
    ///
    /// # Safety
    /// No other waiter has this `key`, and the caller keeps the handle until it has called [`leave`].
    pub(crate) unsafe fn wait(&self, key: usize, stops: usize, waker: &Waker) -> bool {
        // SAFETY: the caller's promise.
        unsafe { waiters::wait(key, self.0, stops, waker.clone()) }
    }
}

pub(crate) use waiters::{deliver, leave};

/// The caller has a handle on `stopped`, or on an account below it.
fn error(stopped: Ref, verdict: Verdict) -> Exceeded {
    let budget = |account| Budget::from_handle(Handle::another(account));
    match verdict.exceeded {
        Some(exceeded) if exceeded == stopped => Exceeded::by_itself(budget(stopped), verdict.used),
        Some(exceeded) => Exceeded::by_part(budget(exceeded), verdict.used, budget(stopped), verdict.held),
        None => {
            let process = Headroom { limit_bytes: verdict.limit, used_bytes: verdict.used };
            Exceeded::for_process(budget(stopped), verdict.held, process)
        }
    }
}

#[cold]
fn standing_error(account: Ref) -> Option<Exceeded> {
    // The process may have room again.
    relieve_pressure(Some(account));
    let error = stops::standing_verdict(account).map(|(stopped, verdict)| error(stopped, verdict));
    deliver();
    error
}

pub(crate) fn check() -> Result<(), Exceeded> {
    let Some((sampler, account)) = thread::sampler().and_then(|it| Some((it, it.account()?))) else { return Ok(()) };
    if sampler.is_due_a_look() {
        relieve_pressure(Some(account));
    }
    if stops::is_calm(account) { Ok(()) } else { check_slow(account) }
}

#[cold]
fn check_slow(account: Ref) -> Result<(), Exceeded> {
    // The thread's own handle may go, if a waker runs other code on it.
    let handle = Handle::another(account);
    // A budget whose largest part was stopped in its place is still over its limit.
    let is_over = || handle.0.is_over().then(|| error(account, stops::over_limit(account)));
    standing_error(account).or_else(is_over).map_or(Ok(()), Err)
}

/// What a thread ran under before it entered a budget, with the handle on that.
pub(crate) struct Outer(Owner);

/// The account of a thread that has no arena, as none has when the system's allocator stands in. It is charged nothing.
#[derive(Clone, Copy)]
struct Uncharged(Option<Ref>);

// SAFETY: a `Ref` is a pointer that is never null, so zeroes are `None`.
unsafe impl Zeroable for Uncharged {}

per_thread!(static UNCHARGED_ACCOUNT: Uncharged);

#[inline]
fn replace_owner(owner: Owner) -> Owner {
    match lifecycle::arena() {
        Some(mine) => mine.front.sampler.replace_owner(owner),
        None => Owner { account: UNCHARGED_ACCOUNT.replace(Uncharged(owner.account)).0, ..Owner::NOBODY },
    }
}

/// Has the thread run under `handle`, which it keeps until [`exit`].
pub(crate) fn enter(handle: Handle) -> Outer {
    Outer(replace_owner(Owner { account: Some(std::mem::ManuallyDrop::new(handle).0), ..Owner::NOBODY }))
}

/// Returns the handle that the thread had. A fiber may have moved meanwhile, and then gets another thread's.
pub(crate) fn exit(outer: Outer) -> Option<Handle> {
    replace_owner(outer.0).account.map(Handle)
}

/// A future waits, so there must be a watcher, unless background threads are forbidden.
#[inline]
pub(crate) fn ensure_watcher() {
    if config::reclaimer() != Reclaimer::Off && waiters::must_start_watcher() {
        start_watcher();
    }
}

#[cold]
fn start_watcher() {
    /// In milliseconds. Relaxed: it only paces.
    static NEXT_TRY: AtomicU64 = AtomicU64::new(0);

    let now = os::coarse_now();
    if now.as_millis() as u64 >= NEXT_TRY.load(Relaxed) {
        if thread::unsampled(|| os::spawn::spawn_watcher(watch)) {
            return;
        }
        NEXT_TRY.store((now + WATCHER_LINGERS).as_millis() as u64, Relaxed);
    }
    waiters::forget_watcher();
}

fn watch() {
    os::thread::set_name(c"avalloc-budgets");
    let (mut next_look, mut next_chance_to_end) = (Duration::ZERO, os::coarse_now() + WATCHER_LINGERS);
    loop {
        let now = os::coarse_now();
        if now >= next_chance_to_end {
            if waiters::retire() {
                return;
            }
            next_chance_to_end = now + WATCHER_LINGERS;
        }
        if now >= next_look {
            let needs_watching = stops::settle() | relieve_pressure(None).is_some();
            next_look = now + if needs_watching { WATCH_PAUSE } else { WATCHER_LINGERS };
        }
        waiters::deliver_as_watcher();
        waiters::sleep(Some(next_look.min(next_chance_to_end) - now));
    }
}
