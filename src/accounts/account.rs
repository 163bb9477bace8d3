//! One budget's counts, and how long they live.
//!
//! 1. A *handle* lets its owner run code under the account. A `Budget` has one, and so have a thread that runs
//!    under it and each child that still has a handle itself.
//! 2. A *hold* keeps the account's memory. Each charged block has one, each child has one, and all the handles
//!    together have one. Whoever gives up the last frees the account, which may be a late `free` on any thread.
//! 3. `used` = the weights of the charged blocks of the account and of all below it. A block takes off just what it
//!    added, so that comes back to zero.
//! 4. `verdict` is guarded by the account's lock in the roster, and `state` changes under it too.

use core::ops::Deref;
use core::ptr::NonNull;
use core::time::Duration;

use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{AtomicUsize, Cell};

/// Relaxed unless it says otherwise: the figures publish nothing.
///
/// The counts that threads write come first, and the verdict keeps what they only read off that cache line.
#[repr(C)]
pub(crate) struct Account {
    used: AtomicUsize,
    peak: AtomicUsize,
    /// AcqRel on lowering either, so that the last to do so has seen every use.
    handles: AtomicUsize,
    holds: AtomicUsize,
    verdict: Cell<Verdict>,
    /// Counts each stop and each end of one, so it is odd while the account is stopped. Release on a change, which
    /// pairs with every load.
    state: AtomicUsize,
    pub(crate) limit: usize,
    /// The least limit of this account and those above it.
    pub(crate) tightest_limit: usize,
    pub(crate) parent: Option<Ref>,
    pub(crate) notes: super::Notes,
}

/// Why an account was last stopped.
#[derive(Clone, Copy, Default)]
pub(crate) struct Verdict {
    /// The account that was over its limit: this one, or one above it. `None` if the process was near its own.
    pub(crate) exceeded: Option<Ref>,
    /// Of that account, or of the process.
    pub(crate) used: usize,
    pub(crate) limit: usize,
    /// The reason is gone once the same figure is no more than this.
    pub(crate) enough: usize,
    /// What the stopped account itself used.
    pub(crate) held: usize,
    pub(crate) time: Duration,
}

/// An account's address. It counts for nothing itself: whoever uses it has a handle or a hold, on the account or on
/// one below it, or has found it in the roster and keeps that locked.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub(crate) struct Ref(NonNull<Account>);

// SAFETY: an account is atomics and constants, but for its verdict, which rule 4 guards.
unsafe impl Send for Ref {}
// SAFETY: as above.
unsafe impl Sync for Ref {}

impl Deref for Ref {
    type Target = Account;

    #[inline]
    fn deref(&self) -> &Account {
        // SAFETY: see the type.
        unsafe { self.0.as_ref() }
    }
}

impl Ref {
    /// Makes an account, with one handle for the caller.
    ///
    /// # Safety
    /// `place` can hold an account until `free` is called for it. The caller has a handle on `parent`.
    pub(crate) unsafe fn new(place: NonNull<Account>, parent: Option<Self>, limit: usize, notes: super::Notes) -> Self {
        if let Some(parent) = parent {
            parent.add_handle();
            parent.holds.fetch_add(1, Relaxed);
        }
        let account = Account {
            limit,
            tightest_limit: parent.map_or(limit, |parent| parent.tightest_limit.min(limit)),
            parent,
            state: AtomicUsize::new(0),
            verdict: Cell::new(Verdict::default()),
            used: AtomicUsize::new(0),
            peak: AtomicUsize::new(0),
            handles: AtomicUsize::new(1),
            holds: AtomicUsize::new(1),
            notes,
        };
        // SAFETY: the caller's promise.
        unsafe { place.write(account) };
        Self(place)
    }

    pub(crate) fn place(self) -> NonNull<Account> {
        self.0
    }

    /// This account, and then each above it.
    #[inline]
    pub(crate) fn chain(self) -> impl Iterator<Item = Self> {
        core::iter::successors(Some(self), |account| account.parent)
    }

    /// Gives a handle up. `close` gets each account that so loses its last, and `free` each that nobody needs now.
    ///
    /// # Safety
    /// The caller has that handle.
    #[inline]
    pub(crate) unsafe fn drop_handle(self, close: impl Fn(Self), free: impl Fn(Self)) {
        let mut next = Some(self);
        while let Some(account) = next.filter(|account| account.handles.fetch_sub(1, AcqRel) == 1) {
            // Its handle on its parent is ours now.
            next = account.parent;
            close(account);
            // SAFETY: the handles had one hold.
            unsafe { account.drop_hold(&free) };
        }
    }

    /// # Safety
    /// The caller has that hold.
    unsafe fn drop_hold(self, free: impl Fn(Self)) {
        let mut next = Some(self);
        while let Some(account) = next.filter(|account| account.holds.fetch_sub(1, AcqRel) == 1) {
            next = account.parent;
            free(account);
        }
    }

    /// Counts a block, which gets a hold. Returns whether some account is now over its limit.
    #[inline]
    pub(crate) fn charge(self, weight: usize) -> bool {
        self.holds.fetch_add(1, Relaxed);
        self.chain().fold(false, |is_over, account| {
            let used = account.used.fetch_add(weight, Relaxed) + weight;
            if used > account.peak.load(Relaxed) {
                account.peak.fetch_max(used, Relaxed);
            }
            is_over | (used > account.limit)
        })
    }

    /// Takes off some of a charged block's weight. `lowered` gets each account, with its use before and after.
    #[inline]
    pub(crate) fn refund(self, weight: usize, lowered: impl Fn(Self, usize, usize)) {
        for account in self.chain() {
            let before = account.used.fetch_sub(weight, Relaxed);
            lowered(account, before, before - weight);
        }
    }

    /// Takes off all that is left of a block's weight.
    ///
    /// # Safety
    /// The caller has that block's hold.
    #[inline]
    pub(crate) unsafe fn discharge(self, weight: usize, lowered: impl Fn(Self, usize, usize), free: impl Fn(Self)) {
        self.refund(weight, lowered);
        // SAFETY: the caller's promise.
        unsafe { self.drop_hold(free) };
    }

    /// How often this account and those above it have been stopped.
    #[inline]
    pub(crate) fn stops(self) -> usize {
        self.chain().map(|account| account.state.load(Acquire).div_ceil(2)).sum()
    }
}

impl Account {
    /// The caller has one already.
    #[inline]
    pub(crate) fn add_handle(&self) {
        self.handles.fetch_add(1, Relaxed);
    }

    #[inline]
    pub(crate) fn used(&self) -> usize {
        self.used.load(Relaxed)
    }

    pub(crate) fn peak(&self) -> usize {
        self.peak.load(Relaxed).max(self.used())
    }

    #[inline]
    pub(crate) fn is_over(&self) -> bool {
        self.used() > self.limit
    }

    #[inline]
    pub(crate) fn is_stopped(&self) -> bool {
        self.state.load(Acquire) % 2 == 1
    }

    /// # Safety
    /// The caller holds the account's lock.
    pub(crate) unsafe fn verdict(&self) -> Verdict {
        self.verdict.get()
    }

    /// Stops the account, unless it is stopped, and returns whether it did.
    ///
    /// # Safety
    /// The caller holds the account's lock.
    pub(crate) unsafe fn stop(&self, verdict: Verdict) -> bool {
        !self.is_stopped() && {
            self.verdict.set(verdict);
            self.state.fetch_add(1, Release);
            true
        }
    }

    /// Ends a stop. The caller holds the account's lock, and has seen it stopped.
    pub(crate) fn resume(&self) {
        self.state.fetch_add(1, Release);
    }
}
