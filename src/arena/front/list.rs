//! One class's free blocks in a front: a stack that its owner uses without a lock or an atomic
//! read-modify-write, and that another thread can still take over.
//!
//! The sweep closes the list, runs a heavy fence, and takes what lies below `top`. The owner
//! lowers `top` first and looks at `floor` second, with a light fence between. So either the sweep
//! sees the lower `top` and leaves that block, or the owner sees the list closed and backs off. A
//! push that slips in lands above what was taken, and stays.
//!
//! Only the owner stores to `top`, so it reads back what it wrote. The exception is a list that is never
//! opened: threads race on its `top`, but no value there passes its `floor` or its `limit`.

use core::ptr::{self, NonNull};

use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicPtr, AtomicUsize, Cell, const_fn, light_fence};

pub(crate) type Slot = Cell<*mut u8>;

/// A push compares its block with this many of the newest, to catch a double free. So as many null slots come first.
pub(crate) const GUARDS: usize = 2;

const CLOSED: usize = isize::MAX as usize;

/// `floor` and `limit` are Relaxed: the fences and the arena's lock order them. All zeroes is a closed list too.
#[repr(C, align(32))]
pub(crate) struct List {
    /// Past the newest block. Each store made without the lock is Release, and pairs with `held`.
    top: AtomicPtr<Slot>,
    /// The address of the first slot, or `CLOSED` while the list is closed.
    floor: AtomicUsize,
    /// The address past the last slot that a push may fill, or zero while the list is closed.
    limit: AtomicUsize,
}

/// The part of a list that the arena's lock guards.
pub(crate) struct Storage {
    /// Starts with the guards.
    slots: Option<&'static [Slot]>,
    /// The slots from the first whose blocks a sweep has taken.
    taken: usize,
}

impl Storage {
    pub(crate) const NONE: Self = Self { slots: None, taken: 0 };

    /// `slots` has room for the guards, and is this list's alone.
    pub(crate) fn new(slots: &'static [Slot]) -> Self {
        slots[..GUARDS].iter().for_each(|guard| guard.set(ptr::null_mut()));
        Self { slots: Some(slots), taken: 0 }
    }

    /// Has a push refuse `block` as if it were older than all in the list. Only the owner calls this.
    pub(crate) fn set_guard(&self, block: *mut u8) {
        if let Some(slots) = self.slots {
            slots[GUARDS - 1].set(block);
        }
    }

    /// Where the blocks go, oldest first. Only the owner writes here.
    #[inline]
    pub(crate) fn slots(&self) -> &'static [Slot] {
        self.slots.and_then(|slots| slots.get(GUARDS..)).unwrap_or_default()
    }
}

impl List {
    const_fn! {
        /// A closed list.
        pub(crate) fn new() -> Self {
            Self { top: AtomicPtr::new(ptr::null_mut()), floor: AtomicUsize::new(CLOSED), limit: AtomicUsize::new(0) }
        }
    }

    /// Takes the newest block, unless the list is empty or closed.
    ///
    /// # Safety
    /// The caller is the owner, or the list is never opened.
    #[inline(always)]
    pub(crate) unsafe fn pop(&self) -> Option<NonNull<u8>> {
        let top = self.top.load(Relaxed);
        // With a load of its own this is one instruction, which nothing below has to wait for.
        self.top.store(self.top.load(Relaxed).wrapping_sub(1), Release);
        // Pairs with the sweep's heavy fence.
        light_fence();
        // Signed: a fork may have caught another owner here, with a `top` below zero.
        if top.addr() as isize <= self.floor.load(Relaxed) as isize {
            self.top.store(top, Release);
            return None;
        }
        // SAFETY: the slots from `floor` to `top` hold blocks, and no sweep takes this one.
        Some(unsafe { NonNull::new_unchecked((*top.sub(1)).get()) })
    }

    /// Adds a block, unless the list is full or closed, or this is one of its two newest blocks already.
    ///
    /// # Safety
    /// As for `pop`, and the caller gives up the block, which is not null if the list is open.
    #[inline(always)]
    pub(crate) unsafe fn push(&self, block: *mut u8) -> bool {
        let top = self.top.load(Relaxed);
        // SAFETY: below `limit` there is a slot, and before it two others or guards.
        unsafe {
            if top.addr() >= self.limit.load(Relaxed) || (*top.sub(1)).get() == block || (*top.sub(2)).get() == block {
                return false;
            }
            (*top).set(block);
            self.top.store(self.top.load(Relaxed).add(1), Release);
        }
        true
    }

    /// Whether the list is open, and this is one of its two newest blocks.
    ///
    /// # Safety
    /// As for `pop`.
    pub(crate) unsafe fn has_just_taken(&self, block: *mut u8) -> bool {
        let top = self.top.load(Relaxed);
        // SAFETY: before the `top` of an open list there are two slots or guards.
        self.limit.load(Relaxed) != 0 && unsafe { (*top.sub(1)).get() == block || (*top.sub(2)).get() == block }
    }

    /// The slots that hold blocks. For anyone but the owner, only their number means anything.
    #[inline]
    pub(crate) fn held(&self, storage: &Storage) -> &'static [Slot] {
        let slots = storage.slots();
        // Acquire: pairs with the stores to `top`. A failing pop leaves it one too low for a moment.
        let filled = self.top.load(Acquire).addr().saturating_sub(slots.as_ptr().addr()) / size_of::<Slot>();
        slots.get(storage.taken..filled).unwrap_or_default()
    }

    /// Sends the owner to its slow path, from some moment before the next heavy fence ends.
    pub(crate) fn close(&self) {
        self.floor.store(CLOSED, Relaxed);
        self.limit.store(0, Relaxed);
    }

    /// Takes the blocks of a closed list. The slots stay as they are until the lock is released.
    ///
    /// # Safety
    /// A heavy fence has run since the list was closed, or no other thread owns it.
    pub(crate) unsafe fn take(&self, storage: &mut Storage) -> &'static [Slot] {
        let held = self.held(storage);
        storage.taken += held.len();
        held
    }

    /// Opens the list with the blocks of `keep`, and room for `capacity`.
    ///
    /// # Safety
    /// The caller is the owner, and gives up those blocks. `keep` is no longer than `capacity`,
    /// which is no more than the storage holds.
    #[inline]
    pub(crate) unsafe fn open(&self, storage: &mut Storage, keep: &[Slot], capacity: usize) {
        let slots = &storage.slots()[..capacity];
        if keep.as_ptr() != slots.as_ptr() {
            slots.iter().zip(keep).for_each(|(to, from)| to.set(from.get()));
        }
        storage.taken = 0;
        // Derived from the whole storage, since `push` reads the guards.
        self.top
            .store(storage.slots.unwrap_or_default().as_ptr().wrapping_add(GUARDS + keep.len()).cast_mut(), Relaxed);
        self.floor.store(slots.as_ptr().addr(), Relaxed);
        self.limit.store(slots.as_ptr_range().end.addr(), Relaxed);
    }
}
