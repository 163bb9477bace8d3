//! What budgets have used, and which of them must stop. `sampling` charges them, and `budget` is their public face.
//!
//! All of it may run inside the allocator, so it takes no memory from the heap. A charge takes no lock until a limit
//! is passed.

mod account;
pub(crate) mod doubling;
pub(crate) mod pressure;
mod shedding;
pub(crate) mod stops;
pub(crate) mod waiters;

use core::alloc::Layout;
use core::ptr::NonNull;
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use account::Account;
pub(crate) use account::{Ref, Verdict};

use crate::tables::Shards;

/// Every account that has a handle, by its address.
static ROSTER: Shards<Ref> = Shards::new();

/// Frees a block that an account lived in. Its caller holds no lock.
pub(crate) type Free = unsafe fn(NonNull<u8>, Layout);

/// What an account keeps for the rest of this layer. All Relaxed: they are hints, or change under the roster's locks.
#[derive(Default)]
pub(crate) struct Notes {
    /// The name follows the account, in the same block.
    name_len: usize,
    /// Whether it has ever had any.
    has_children: AtomicBool,
    /// Whether it is never stopped for the process's sake.
    is_exempt: AtomicBool,
    /// What it used when it last had its children's use reviewed, or zero if it has been within its limit since.
    reviewed_at: AtomicUsize,
    /// While it is stopped, the use at which it has let go of what it held.
    released_at: AtomicUsize,
    /// During a review, the part of its use that stopping it is not meant to win.
    set_aside: AtomicUsize,
    pub(crate) series: doubling::Series,
    #[cfg(feature = "profile")]
    pub(crate) label: crate::profiler::labels::LazyLabel,
}

/// Of the block that holds an account with a name of this length.
pub(crate) fn layout(name_len: usize) -> Layout {
    const CACHE_LINE: usize = 64;
    // SAFETY: a name is in memory, so it is far shorter than the address space.
    unsafe { Layout::from_size_align_unchecked(size_of::<Account>() + name_len, CACHE_LINE) }
}

impl Ref {
    /// Makes an account, with one handle for the caller. Returns `Err` with it if the kernel has no memory to list it.
    ///
    /// # Safety
    /// The caller gives up `block`, which has the [`layout`] for this name, and has a handle on `parent`.
    pub(crate) unsafe fn open(
        block: NonNull<u8>,
        name: &str,
        limit: usize,
        parent: Option<Self>,
    ) -> Result<Self, Self> {
        if let Some(parent) = parent.filter(|parent| !parent.notes.has_children.load(Relaxed)) {
            parent.notes.has_children.store(true, Relaxed);
        }
        // SAFETY: the caller's promise.
        let account = unsafe {
            block.add(size_of::<Account>()).as_ptr().copy_from_nonoverlapping(name.as_ptr(), name.len());
            Self::new(block.cast(), parent, limit, Notes { name_len: name.len(), ..Notes::default() })
        };
        ROSTER.insert(account.key(), account).map(|_| account)
    }

    /// Gives a handle up.
    ///
    /// # Safety
    /// The caller has that handle, and holds no lock.
    #[inline]
    pub(crate) unsafe fn close(self, free: Free) {
        let unlist = |account: Self| _ = ROSTER.remove_if(account.key(), |_| true);
        // SAFETY: the caller's promise, and nobody needs an account that is handed to the last closure.
        unsafe { self.drop_handle(unlist, |account| account.free_with(free)) }
    }

    /// # Safety
    /// Nobody needs the account any more.
    unsafe fn free_with(self, free: Free) {
        // SAFETY: the caller's promise, and `open` was given such a block.
        unsafe { free(self.place().cast(), layout(self.notes.name_len)) }
    }

    fn key(self) -> usize {
        self.place().addr().get()
    }

    pub(crate) fn name(&self) -> &str {
        // SAFETY: `open` copied a `str` there, and it lives as long as the account.
        unsafe {
            let bytes = core::slice::from_raw_parts(self.place().add(1).as_ptr().cast(), self.notes.name_len);
            core::str::from_utf8_unchecked(bytes)
        }
    }

    pub(crate) fn exempt(self) {
        self.notes.is_exempt.store(true, Relaxed);
    }

    pub(crate) fn is_exempt(self) -> bool {
        self.chain().any(|account| account.notes.is_exempt.load(Relaxed))
    }

    /// The label of a sample that is drawn under this account.
    #[cfg(feature = "profile")]
    pub(crate) fn label(self) -> crate::profiler::labels::LabelId {
        let own = |account: Self| account.notes.label.get(account.name(), account.parent.is_some());
        self.chain().find_map(own).unwrap_or(crate::profiler::labels::LabelId::NONE)
    }
}

/// What one sampled block counts for in an account. It has a hold on that, until it is [ended](Self::end).
pub(crate) struct Charge {
    account: Ref,
    weight: usize,
}

impl Charge {
    /// Stops whatever must stop for it. The caller has a handle on the account, and holds no lock.
    #[inline]
    pub(crate) fn new(account: Ref, weight: usize) -> Self {
        if account.charge(weight) {
            stops::enforce_limits(account);
        }
        Self { account, weight }
    }

    /// Its block has shrunk from `size` bytes. The caller holds no lock.
    pub(crate) fn shrink(&mut self, size: usize, new_size: usize) {
        let weight = (self.weight as u128 * new_size.min(size) as u128).div_ceil(size.max(1) as u128) as usize;
        self.account.refund(self.weight - weight, stops::note_lowered);
        self.weight = weight;
    }

    /// The caller holds no lock.
    #[inline]
    pub(crate) fn end(self, free: Free) {
        // SAFETY: a charge has a hold, and nobody needs an account that is handed to the last closure.
        unsafe { self.account.discharge(self.weight, stops::note_lowered, |account| account.free_with(free)) }
    }

    /// Its block, of `size` bytes, is being freed.
    #[inline]
    pub(crate) fn note_freed(&self, size: usize) {
        self.account.notes.series.note_freed(size);
    }
}

/// Holds the locks across a fork.
pub(crate) fn freeze() {
    ROSTER.freeze();
    waiters::table().freeze();
}

/// # Safety
/// This thread called [`freeze`].
pub(crate) unsafe fn thaw() {
    // SAFETY: the caller's promise.
    unsafe {
        waiters::table().thaw();
        ROSTER.thaw();
    }
}
